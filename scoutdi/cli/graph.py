"""`scoutdi graph`: prints the dependency graph."""

import click

from scoutdi.cli.options import json_option, load_blueprint, reads_manifest
from scoutdi.cli.output import show_json
from scoutdi.introspection.graph import as_dot, as_mermaid, dependency_graph
from scoutdi.loading.blueprint import Blueprint
from scoutdi.loading.sources import LoadOptions


def _as_html(blueprint: Blueprint) -> bytes:
    """Return the graph as an HTML page.

    It is bytes, as another encoding or line ending would break the hashes in its content security policy.
    """
    from scoutdi.console.page import graph_page

    return graph_page(blueprint)


_FORMATS = {"mermaid": as_mermaid, "dot": as_dot, "html": _as_html}


@click.command()
@reads_manifest
@click.option(
    "--format", "format_name", type=click.Choice(list(_FORMATS)), default="mermaid", show_default=True
)
@json_option
def graph(options: LoadOptions, format_name: str, as_json: bool) -> None:
    """Print the dependency graph. As html, it is one file that a browser can search and zoom."""
    blueprint = load_blueprint(options)
    if as_json:
        nodes, edges = dependency_graph(blueprint)
        show_json({"nodes": [node._asdict() for node in nodes], "edges": [edge._asdict() for edge in edges]})
    else:
        click.echo(_FORMATS[format_name](blueprint))
