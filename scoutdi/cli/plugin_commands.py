"""`scoutdi KEY`: prints the listing of the plugin that owns this key of the manifest."""

from collections.abc import Collection
from contextlib import closing

import click

from scoutdi.app import App, components_of
from scoutdi.cli.options import json_option, load_blueprint, reads_manifest, stdout_to_stderr
from scoutdi.cli.output import show_json, show_message, show_table
from scoutdi.concurrency.clock import SYSTEM_CLOCK
from scoutdi.diagnostics.errors import ScopeError
from scoutdi.diagnostics.escaping import as_line
from scoutdi.diagnostics.problems import closest_match, display_path
from scoutdi.introspection.listing_cells import cell_text
from scoutdi.introspection.listings import (
    ListingError,
    MaskedListing,
    failing_in_one_line,
    has_listing,
    read_listing,
)
from scoutdi.loading.blueprint import Blueprint
from scoutdi.loading.sources import LoadOptions
from scoutdi.manifest.plugin_registry import installed_plugins, load_plugin
from scoutdi.sections.plugin import Plugin


def plugin_command(ctx: click.Context, key: str, core_commands: Collection[str]) -> click.Command | None:
    """Return the command of the plugin `key`, or None if no such plugin is installed."""
    installed = installed_plugins()
    if key not in installed:
        match = closest_match(key, [*core_commands, *installed])
        if match and match not in core_commands and not (ctx.resilient_parsing or key.startswith("-")):
            ctx.fail(f"No such command {key!r}. Did you mean {match!r}?")
        return None

    @click.command(key, help=_summary(key) or f"The plugin '{key}' has no listing.")
    @reads_manifest
    @json_option
    def command(options: LoadOptions, as_json: bool) -> None:
        _show(_read(load_blueprint(options), key), as_json)

    return command


def write_plugin_help(formatter: click.HelpFormatter, core_commands: Collection[str]) -> None:
    """Add the installed plugins that have a listing to `scoutdi --help`."""
    rows = []
    for key in sorted(installed_plugins()):
        if summary := _summary(key):
            is_hidden = key in core_commands
            note = " (Only in the console, since a command above has this name.)" if is_hidden else ""
            rows.append((as_line(key), summary + note))
    if rows:
        with formatter.section("Listings of plugins"):
            formatter.write_dl(rows)


def _summary(key: str) -> str | None:
    """Import a plugin, and return the first line of its docstring, or None if it has no listing."""
    try:
        with failing_in_one_line(), stdout_to_stderr():
            plugin = load_plugin(key)
    except ListingError as error:
        return f"This plugin cannot be loaded: {error}"
    if not has_listing(plugin):
        return None
    first_line = (plugin.__doc__ or "").strip().partition("\n")[0]
    return as_line(first_line or f"List what the section '{key}' has.")


def _read(blueprint: Blueprint, key: str) -> MaskedListing:
    plugin = _plugin_of(blueprint, key)
    if not has_listing(type(plugin)):
        raise click.ClickException(f"the plugin '{key}' has no listing; 'scoutdi beans' lists its beans")
    app = App(blueprint, SYSTEM_CLOCK)
    try:
        with failing_in_one_line(), stdout_to_stderr(), closing(components_of(app).loop) as loop:
            listing = read_listing(plugin, app, loop)
    except ListingError as error:
        needs_start = isinstance(error.__cause__, ScopeError)
        hint = " (this command does not start the app; try 'scoutdi run --console')" if needs_start else ""
        raise click.ClickException(f"the listing of '{key}' failed: {error}{hint}") from None
    if listing is None:
        hint = "'scoutdi run --console' may show one once it runs"
        raise click.ClickException(f"the plugin '{key}' has no listing for this app; {hint}")
    return listing


def _plugin_of(blueprint: Blueprint, key: str) -> Plugin:
    if blueprint.plugins and key in blueprint.plugins.by_key:
        return blueprint.plugins.by_key[key]
    manifest = blueprint.sources.manifest
    having = [name for name, profile in manifest.declared_profiles.mappings() if key in profile]
    if active := [name for name in manifest.profiles if name in having]:
        hint = f"the profile '{active[-1]}' removes it"
    elif having and key not in manifest.base:
        hint = f"the profile '{having[0]}' has one, so add --profile {having[0]}"
    else:
        hint = f"add '{key}:' at its top level"
    file = display_path(str(blueprint.sources.options.path))
    raise click.ClickException(f"{file} has no '{key}' section; {hint}")


def _show(listing: MaskedListing, as_json: bool) -> None:
    if as_json:
        rows = [dict(zip(listing.columns, row.data, strict=True)) for row in listing.rows]
        show_json({"title": listing.title, "columns": listing.columns, "rows": rows})
        return
    if listing.title:
        click.echo(as_line(listing.title))
    if listing.rows:
        show_table(listing.columns, ([cell_text(cell) for cell in row.data] for row in listing.rows))
    else:
        show_message("there is nothing to list")
