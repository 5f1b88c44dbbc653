"""`scoutdi graph`."""

import click

from scoutdi.cli.options import checked, json_option, reads_manifest
from scoutdi.cli.output import show_json
from scoutdi.describing.graph import as_dot, as_mermaid, dependency_graph
from scoutdi.loading.reading import Request

_FORMATS = {"mermaid": as_mermaid, "dot": as_dot}


@click.command()
@reads_manifest
@click.option("--format", "form", type=click.Choice(list(_FORMATS)), default="mermaid", show_default=True)
@json_option
def graph(request: Request, form: str, as_json: bool) -> None:
    """Print the dependency graph."""
    blueprint = checked(request)
    if as_json:
        nodes, edges = dependency_graph(blueprint)
        show_json({"nodes": [node._asdict() for node in nodes], "edges": [edge._asdict() for edge in edges]})
    else:
        click.echo(_FORMATS[form](blueprint))
