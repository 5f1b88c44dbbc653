"""`scoutdi config` and `scoutdi texts`."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from scoutdi.cli.options import checked, json_option, reads_manifest
from scoutdi.cli.output import show_json, show_table
from scoutdi.diagnostics.problems import printable
from scoutdi.introspection.values import describe_config, describe_property, describe_texts
from scoutdi.loading.blueprint import manifest_path
from scoutdi.loading.sources import LoadOptions
from scoutdi.texts.texts import Texts


@click.command()
@reads_manifest
@click.argument("key", required=False)
@json_option
def config(options: LoadOptions, key: str | None, as_json: bool) -> None:
    """Show each property's value and what set it; for KEY, every source that sets it."""
    first = click.get_current_context().meta["manifest"]
    if key is None and first and not options.path.exists() and not _is_path(first):
        key, options = first, replace(options, path=manifest_path(Path("app.yaml")))
    snapshot = checked(options).sources.snapshot
    try:
        described = describe_config(snapshot) if key is None else {key: describe_property(snapshot, key)}
    except KeyError as unknown:
        raise click.ClickException(unknown.args[0]) from None
    if as_json:
        show_json(described)
    elif key is None:
        show_table(
            ("key", "value", "source"),
            [(name, _text(each["value"]), each["source"]) for name, each in described.items()],
        )
    else:
        _show_sources(key, described[key])


def _is_path(text: str) -> bool:
    return "/" in text or text.endswith((".yaml", ".yml", ".json"))


def _text(value: object) -> str:
    return value if isinstance(value, str) else "" if value is None else json.dumps(value, ensure_ascii=False)


def _show_sources(key: str, described: dict[str, Any]) -> None:
    click.echo(
        printable(f"{key} = {_text(described['value'])}" if described["sources"] else f"{key} is not set")
    )
    if described["description"]:
        click.echo(printable(" ".join(described["description"].split())))
    if described["sources"]:
        show_table(
            ("source, strongest first", "says"),
            [(each["source"], each["value"]) for each in described["sources"]],
        )


@click.command()
@reads_manifest
@click.option("--locale", metavar="LOCALE", help="Show this locale's texts.")
@json_option
def texts(options: LoadOptions, locale: str | None, as_json: bool) -> None:
    """Show how complete each translation is, and placeholders that do not match."""
    catalog = checked(options).sources.catalog
    if locale is not None:
        found = Texts(catalog).all(locale)
        show_json(found) if as_json else show_table(("key", "text"), found.items())
        return
    locales = describe_texts(catalog)
    if as_json:
        show_json({"locales": locales})
        return
    rows = [
        (name, f"{each['translated']}/{each['total']}", ", ".join(each["missing"]))
        for name, each in locales.items()
    ]
    show_table(("locale", "texts", "missing"), rows)
    for name, each in locales.items():
        for odd in each["mismatched"]:
            found_names, expected = (
                " ".join(f"{{{one}}}" for one in odd[side]) or "none" for side in ("found", "expected")
            )
            place = f"{odd['file']}:{odd['line']}"
            click.echo(
                printable(
                    f"{place}: '{odd['key']}' in {name} has the placeholders {found_names}, not {expected}"
                )
            )
