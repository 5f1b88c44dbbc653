"""`scoutdi schema`: prints the JSON Schema of the manifest, for editors."""

import click

from scoutdi.app import App
from scoutdi.bootstrap.components import SERVICES
from scoutdi.cli.options import reads_manifest, stdout_to_stderr
from scoutdi.cli.output import show_json, show_message
from scoutdi.context.exception_handler import describe_error
from scoutdi.diagnostics.report import Report
from scoutdi.introspection.schema import app_schema
from scoutdi.loading.sources import LoadOptions, read_sources
from scoutdi.manifest.file_tracker import FileTracker
from scoutdi.manifest.plugin_schemas import full_schema


@click.command()
@reads_manifest
@click.option("--json", is_flag=True, hidden=True, expose_value=False)
def schema(options: LoadOptions) -> None:
    """Print the JSON Schema; with MANIFEST, one that knows its bean ids, arguments and property keys."""
    with stdout_to_stderr():
        result, failures = full_schema()
        if click.get_current_context().meta["manifest"] is not None:
            result = app_schema(result, read_sources(options, FileTracker(Report())), (App, *SERVICES))
    for key, error in failures.items():
        show_message(f"The schema lacks '{key}', because its plugin failed with {describe_error(error)}")
    show_json(result)
