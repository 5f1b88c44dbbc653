beans:
  pool:
    class: lending.storage:Pool
    scope: application
    args:
      url: ${db.url}
      password: ${db.password}
      size: 4
      timeout: 30s
    init: open
    destroy: close
  connection:
    factory: pool.connect
    scope: transaction
    proxy: true
    destroy: release
  loan_store:
    class: lending.storage:LoanStore
    stereotypes: [service]
  members:
    factory: lending.storage:load_members
    scope: application
  workspace:
    factory: lending.storage:open_workspace
    scope: request
  sample_books:
    value: [Emma, Ulysses]
  catalog:
    class: lending.catalog:Catalog
    stereotypes: [audited]
    permissions:
      add: catalog.edit
  memory_index:
    class: lending.catalog:MemoryIndex
    scope: application
    when: {property: search.engine, equals: memory}
    args:
      fuzziness: ${search.fuzziness}
      stopwords: ${search.stopwords}
  remote_index:
    class: lending.catalog:RemoteIndex
    scope: application
    when: {property: search.engine, equals: remote}
    args:
      url: ${search.url}
  covers:
    class: lending.catalog:Covers
    scope: application
    args:
      website: ${library.website}
  cached_covers:
    class: lending.catalog:CachedCovers
    decorates: covers
  exporter:
    factory: lending.catalog:make_exporter
    args:
      delimiter: ";"
      encode: json:dumps
