site_name: scoutdi
site_description: A declarative application container for Python
strict: true
hooks: [docs/hooks.py]
exclude_docs: |
  hooks.py
  __pycache__/
watch: [README.md, CONTRIBUTING.md, scoutdi]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # The site loads nothing from other hosts.
  features: [content.code.copy, navigation.sections, navigation.footer, search.highlight, toc.follow]
  palette:
    - {media: "(prefers-color-scheme: light)", scheme: default}
    - {media: "(prefers-color-scheme: dark)", scheme: slate}

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_symbol_type_heading: true
            members_order: source
            filters: ["!^_"]
            separate_signature: true
            show_signature_annotations: true
            signature_crossrefs: true
            overloads_only: true
            docstring_section_style: list
            line_length: 80

nav:
  - Home: index.md
  - Start:
      - tutorial.md
      - concepts.md
  - Beans and config:
      - manifest.md
      - app.md
      - beans.md
      - scopes.md
      - events.md
      - config.md
      - texts.md
      - reload.md
  - Jobs and services:
      - jobs.md
      - cluster.md
      - telemetry.md
      - contexts.md
      - transactions.md
      - databases.md
      - web.md
      - django.md
      - testing.md
      - health.md
      - deployment.md
      - plugins.md
  - Reference:
      - api.md
      - cli.md
      - console.md
      - problems.md
  - Background:
      - from-dependency-injector.md
      - from-scout-and-cdi.md
      - benchmarks.md
      - architecture.md
      - Contributing: contributing.md
