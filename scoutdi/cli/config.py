"""`scoutdi config`: shows the values of the properties, and where they come from."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from scoutdi.cli.options import json_option, load_blueprint, reads_manifest
from scoutdi.cli.output import show_json, show_table
from scoutdi.diagnostics.problems import printable
from scoutdi.introspection.config import describe_config, describe_property
from scoutdi.loading.sources import LoadOptions
from scoutdi.manifest.locating import manifest_path


@click.command()
@reads_manifest
@click.argument("key", required=False)
@json_option
def config(options: LoadOptions, key: str | None, as_json: bool) -> None:
    """Show each property's value and what set it; for KEY, every source that sets it."""
    # In `scoutdi config KEY`, click has taken the key for MANIFEST.
    first_argument = click.get_current_context().meta["manifest"]
    if key is None and first_argument and _is_key(first_argument, options.path):
        key = first_argument
        options = replace(options, path=manifest_path("app.yaml"))
    snapshot = load_blueprint(options).sources.snapshot
    try:
        described = describe_config(snapshot) if key is None else {key: describe_property(snapshot, key)}
    except KeyError as error:
        raise click.ClickException(error.args[0]) from None
    if as_json:
        show_json(described)
    elif key is None:
        rows = [
            (name, _format_value(details["value"]), details["source"]) for name, details in described.items()
        ]
        show_table(("key", "value", "source"), rows)
    else:
        _show_sources(key, described[key])


def _is_key(text: str, manifest: Path) -> bool:
    """Return whether a lone argument is a key. Beside an `app.yaml`, a key wins over a package's name."""
    if "/" in text or ":" in text or text.endswith((".yaml", ".yml", ".json")):
        return False
    return not manifest.exists() or (not Path(text).exists() and manifest_path("app.yaml").exists())


def _format_value(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, str):
        return value
    return json.dumps(value, ensure_ascii=False)


def _show_sources(key: str, described: dict[str, Any]) -> None:
    sources = described["sources"]
    if sources:
        click.echo(printable(f"{key} = {_format_value(described['value'])}"))
    else:
        click.echo(printable(f"{key} is not set"))
    if described["description"]:
        click.echo(printable(" ".join(described["description"].split())))
    if sources:
        rows = [(source["source"], source["value"]) for source in sources]
        show_table(("source, strongest first", "says"), rows)
