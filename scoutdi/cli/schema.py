"""`scoutdi schema`: prints the JSON Schema of the manifest, for editors."""

import click

from scoutdi.app import App
from scoutdi.bootstrap.components import SERVICES
from scoutdi.cli.options import reads_manifest, stdout_to_stderr
from scoutdi.cli.output import show_json
from scoutdi.diagnostics.report import Report
from scoutdi.introspection.schema import app_schema
from scoutdi.loading.sources import LoadOptions, read_sources
from scoutdi.manifest.file_tracker import FileTracker
from scoutdi.manifest.schema_shapes import manifest_schema


@click.command()
@reads_manifest
@click.option("--json", is_flag=True, hidden=True, expose_value=False)
def schema(options: LoadOptions) -> None:
    """Print the JSON Schema; with MANIFEST, one that knows its bean ids, arguments and property keys."""
    if click.get_current_context().meta["manifest"] is None:
        show_json(manifest_schema())
    else:
        with stdout_to_stderr():
            specific_schema = app_schema(read_sources(options, FileTracker(Report())), (App, *SERVICES))
        show_json(specific_schema)
