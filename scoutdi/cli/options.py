"""The options that the commands share, and the loading of the manifest that those options name."""

import functools
import sys
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, redirect_stdout
from dataclasses import replace
from typing import Any

import click

from scoutdi.app import check
from scoutdi.cli.output import show_message, show_problems
from scoutdi.context.run_context import ContextChanges
from scoutdi.diagnostics.errors import ManifestError
from scoutdi.diagnostics.problems import closest_match
from scoutdi.loading.blueprint import Blueprint, load_options
from scoutdi.loading.sources import LoadOptions
from scoutdi.manifest.file_tracker import FileTracker

json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON.")


def reads_manifest(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command MANIFEST, --profile and --set, and pass them to it as one `LoadOptions`.

    The command's own --dev, if it has one, goes into the `LoadOptions` too.
    """

    @click.argument("manifest", required=False, type=click.Path())
    @click.option(
        "--profile", "-p", multiple=True, metavar="NAME", help="Activate a profile; may be repeated."
    )
    @click.option(
        "--set", "settings", multiple=True, metavar="KEY=VALUE", help="Set a property; may be repeated."
    )
    @functools.wraps(command)
    def with_options(
        manifest: str | None,
        profile: tuple[str, ...],
        settings: tuple[str, ...],
        dev: bool = False,
        **kwargs: Any,
    ) -> None:
        values = {}
        for setting in settings:
            key, separator, value = setting.partition("=")
            if not separator:
                raise click.BadParameter("write it as KEY=VALUE", param_hint="--set")
            values[key.strip()] = value
        meta = click.get_current_context().meta
        meta["manifest"] = manifest
        path = manifest or "app.yaml"
        options = load_options(path, ",".join(profile), values, env=None, dev=dev, label="--set")
        command(replace(options, words=meta.get("words", ())), **kwargs)

    return with_options


def context_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command --subject and --role, for the permission checks of guarded methods."""
    subject = click.option("--subject", metavar="NAME", help="Act as this subject, such as a user.")
    role = click.option(
        "--role", "roles", multiple=True, metavar="NAME", help="Have a role; may be repeated."
    )
    return subject(role(command))


def context_changes(blueprint: Blueprint, subject: str | None, roles: Sequence[str]) -> ContextChanges:
    """Return the run context for --subject and --role. Warn of a role that seems to be misspelt."""
    declared = blueprint.plan.roles.grants
    for role in roles:
        # The app's own code may know roles that grant no permission.
        if role not in declared and (match := closest_match(role, declared)):
            show_message(f"warning: the manifest has no role '{role}'; did you mean '{match}'?")
    return {"subject": subject, "roles": roles}


def stdout_to_stderr() -> AbstractContextManager[object]:
    """Redirect standard output, so that what the app's modules print on import is not in the result."""
    return redirect_stdout(sys.stderr)


def check_with_routes(options: LoadOptions, files: FileTracker | None = None) -> Blueprint:
    """Check the app and the routes of its web app. Return the blueprint, or raise `ManifestError`."""
    blueprint = check(options, files=files)
    _note_hidden_listing(blueprint)
    if options.words and blueprint.main is None:
        raise click.UsageError("the words after -- are for the app's 'main', and the manifest has none")
    if blueprint.settings.web:
        from scoutdi.web.setup import route_problems

        if problems := route_problems(blueprint):
            raise ManifestError([*problems, *blueprint.warnings])
        if options.reads_source:
            from scoutdi.web.warnings import web_warnings

            return replace(blueprint, warnings=[*blueprint.warnings, *web_warnings(blueprint)])
    return blueprint


def load_blueprint(options: LoadOptions) -> Blueprint:
    """Check the app and print its warnings. Return the blueprint, or raise `ManifestError`."""
    with stdout_to_stderr():
        blueprint = check(options)
    if blueprint.warnings:
        show_problems(blueprint.warnings, to_stderr=True)
    _note_hidden_listing(blueprint)
    return blueprint


def _note_hidden_listing(blueprint: Blueprint) -> None:
    """Say so, once, if the user may have meant the listing of a plugin whose key is this core command."""
    context = click.get_current_context(silent=True)
    if not (blueprint.plugins and context and context.parent):
        return
    name = context.info_name or ""
    plugin = blueprint.plugins.by_key.get(name)
    if plugin and name in getattr(context.parent.command, "commands", ()) and "noted" not in context.meta:
        from scoutdi.introspection.listings import has_listing

        context.meta["noted"] = True
        if has_listing(type(plugin)):
            show_message(f"note: this is scoutdi's own '{name}'; only the console shows the plugin's listing")
