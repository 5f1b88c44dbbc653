"""`scoutdi texts`: shows how complete each translation is, or the texts of one locale."""

from typing import Any

import click

from scoutdi.cli.options import json_option, load_blueprint, reads_manifest
from scoutdi.cli.output import show_json, show_table
from scoutdi.diagnostics.problems import display_path, printable
from scoutdi.introspection.texts import describe_texts
from scoutdi.loading.sources import LoadOptions
from scoutdi.texts.bundles import Catalog
from scoutdi.texts.texts import Texts


@click.command()
@reads_manifest
@click.option("--locale", metavar="LOCALE", help="Show this locale's texts.")
@click.option(
    "--as",
    "as_format",
    type=click.Choice(["icu"], case_sensitive=False),
    help="List the texts whose output would change in this format.",
)
@json_option
def texts(options: LoadOptions, locale: str | None, as_format: str | None, as_json: bool) -> None:
    """Show how complete each translation is, and placeholders that do not match."""
    catalog = load_blueprint(options).sources.catalog
    if as_format:
        _show_changes(catalog, locale, as_json)
        return
    if locale is not None:
        locale_texts = Texts(catalog).all(locale)
        if as_json:
            show_json(locale_texts)
        else:
            show_table(("key", "text"), locale_texts.items())
        return
    locales = describe_texts(catalog)
    if as_json:
        show_json({"locales": locales})
        return
    rows = [
        (name, f"{coverage['translated']}/{coverage['total']}", ", ".join(coverage["missing"]))
        for name, coverage in locales.items()
    ]
    show_table(("locale", "texts", "missing"), rows)
    for name, coverage in locales.items():
        for mismatch in coverage["mismatched"]:
            click.echo(printable(_describe_mismatch(name, mismatch)))


def _show_changes(catalog: Catalog, locale: str | None, as_json: bool) -> None:
    """List the plain texts that ICU would show differently: in all files, or in those that `locale` uses."""
    from scoutdi.texts.icu_switch import changes_as_icu

    changes = sorted(changes_as_icu(catalog, locale), key=lambda change: (not change.is_certain, change.key))
    if as_json:
        described = [
            {
                "key": key,
                "locale": name,
                "file": display_path(where.file),
                "line": where.line,
                "change": description,
                "certain": is_certain,
            }
            for key, name, where, description, is_certain in changes
        ]
        show_json({"changes": described})
    elif changes:
        rows = [(change.key, change.locale, str(change.where), change.description) for change in changes]
        show_table(("key", "locale", "where", "change"), rows)
    else:
        click.echo("No text would change.")


def _describe_mismatch(locale: str, mismatch: dict[str, Any]) -> str:
    location = f"{mismatch['file']}:{mismatch['line']}"
    actual = _format_placeholders(mismatch["found"])
    expected = _format_placeholders(mismatch["expected"])
    return f"{location}: '{mismatch['key']}' in {locale} has the placeholders {actual}, not {expected}"


def _format_placeholders(names: list[str]) -> str:
    return " ".join(f"{{{name}}}" for name in names) or "none"
