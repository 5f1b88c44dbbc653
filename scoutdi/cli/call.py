"""`scoutdi call`: starts the app without its schedules, and calls one function or method."""

import os
import re
from collections.abc import Sequence
from contextlib import nullcontext
from typing import NamedTuple

import click

from scoutdi.app import App, components_of
from scoutdi.beans.arguments import InjectedCall
from scoutdi.bootstrap.job_host import ContainerJobHost, InjectedRunnable
from scoutdi.cli.call_arguments import plan_command_call
from scoutdi.cli.call_result import collected, collected_async, format_result
from scoutdi.cli.main_call import MainCall, needs_main_loop
from scoutdi.cli.one_off import prepare_app, show_app_failure
from scoutdi.cli.options import (
    context_changes,
    context_options,
    json_option,
    load_blueprint,
    reads_manifest,
    stdout_to_stderr,
)
from scoutdi.cli.output import show_message
from scoutdi.cli.process_control import ProcessControl
from scoutdi.cli.words import CommandWithWords, existing_manifest, looks_like_manifest
from scoutdi.diagnostics.errors import AccessDeniedError
from scoutdi.diagnostics.problems import quoted
from scoutdi.loading.sources import LoadOptions

_VALUE_REMEDY = "pass each argument of TARGET as --arg NAME=VALUE"
_TARGET = re.compile(r"[\w.-]+[.:][\w.]+")


def _is_value_after_target(first: str, second: str) -> bool:
    """Return whether the two words are TARGET and a value for it, as neither is a manifest."""
    if looks_like_manifest(first) or looks_like_manifest(second) or not _TARGET.fullmatch(first):
        return False
    # Otherwise the first word may be a misspelt package, and the second TARGET.
    return not (_TARGET.fullmatch(second) and second[0].isidentifier()) and not os.path.lexists(first)


class _CallCommand(CommandWithWords):
    """Takes TARGET alone, or with MANIFEST before or after it."""

    stray_word_remedy = _VALUE_REMEDY

    def place_arguments(self, ctx: click.Context) -> None:
        manifest, target = ctx.params["manifest"], ctx.params["target"]
        if manifest is None and ctx.meta["words"]:  # The `--` has only ended the options.
            manifest, ctx.meta["words"] = ctx.meta["words"][0], ctx.meta["words"][1:]
        if target and not ctx.resilient_parsing and _is_value_after_target(manifest, target):
            raise click.UsageError(_VALUE_REMEDY, ctx)
        if target is None or (not existing_manifest(manifest) and looks_like_manifest(target)):
            manifest, target = target, manifest
        if not ctx.resilient_parsing and (target is None or target.endswith((".yaml", ".yml"))):
            raise click.UsageError("name the TARGET to call, as module:function or bean_id.method", ctx)
        ctx.params.update(manifest=manifest, target=target)

    def collect_usage_pieces(self, ctx: click.Context) -> list[str]:
        return [piece.replace("[TARGET]", "TARGET") for piece in super().collect_usage_pieces(ctx)]


class _CallRequest(NamedTuple):
    target: str
    arguments: Sequence[tuple[str, str]]
    subject: str | None
    roles: Sequence[str]
    in_transaction: bool
    as_json: bool


def _split_arguments(
    context: click.Context, option: click.Parameter, texts: Sequence[str]
) -> list[tuple[str, str]]:
    parts = [text.partition("=") for text in texts]
    if not all(name.strip() and separator for name, separator, _ in parts):
        raise click.BadParameter("write it as NAME=VALUE")
    return [(name.strip(), value) for name, _, value in parts]


@click.command(cls=_CallCommand)
@reads_manifest
@click.argument("target", required=False)
@click.option(
    "--arg",
    "arguments",
    multiple=True,
    metavar="NAME=VALUE",
    callback=_split_arguments,
    help="Pass an argument, converted by its type hint; may be repeated.",
)
@context_options
@click.option("--transaction", "in_transaction", is_flag=True, help="Make the call in a transaction.")
@json_option
def call(
    options: LoadOptions,
    target: str,
    arguments: Sequence[tuple[str, str]],
    subject: str | None,
    roles: Sequence[str],
    in_transaction: bool,
    as_json: bool,
) -> None:
    """Call TARGET, a module:function or a bean_id.method, and print its result. No schedule runs."""
    request = _CallRequest(target, arguments, subject, roles, in_transaction, as_json)
    control = ProcessControl(on_interrupted=lambda: _report_cut_short(target))
    control.run(lambda: _call(control, options, request))


def _call(control: ProcessControl, options: LoadOptions, request: _CallRequest) -> int:
    """Check the call, make it in the started app, print the result and return the exit status."""
    blueprint = control.load(lambda: load_blueprint(options))
    changes = context_changes(blueprint, request.subject, request.roles)
    with stdout_to_stderr():
        planned = control.load(
            lambda: plan_command_call(blueprint, request.target, request.arguments, request.in_transaction)
        )
    app = prepare_app(blueprint)
    if needs_main_loop(planned):
        control.run_loop_here(app)
    command_call = _CommandCall(app, planned, control, request)
    redirection = stdout_to_stderr() if request.as_json else nullcontext()
    try:
        with redirection, control.running(app), app.context(**changes):
            return command_call.run()
    except Exception as error:
        show_app_failure(app, error)
        return 1
    finally:
        if command_call.output is not None:  # Even if the stop fails, as the work is done.
            click.echo(command_call.output)


def _report_cut_short(target: str) -> int:
    show_message(f"error: '{target}' was cancelled before its end")
    return 1


class _FormattingRunnable(InjectedRunnable):
    """Makes the result text inside the call's scope, as it may be lazy, like a generator or an ORM's row."""

    def __init__(self, host: ContainerJobHost, call: InjectedCall, request: _CallRequest) -> None:
        super().__init__(host, call, "required" if request.in_transaction else None)
        self._as_json = request.as_json

    def invoke(self) -> object:
        return format_result(collected(super().invoke(), self._host.wait_if_pending), self._as_json)

    async def ainvoke(self) -> object:
        return format_result(await collected_async(await super().ainvoke()), self._as_json)


class _CommandCall(MainCall):
    """A call that runs as `main` does, but whose result is for printing and not an exit status."""

    def __init__(self, app: App, call: InjectedCall, control: ProcessControl, request: _CallRequest) -> None:
        super().__init__(app, call, control)
        self._runnable = _FormattingRunnable(components_of(app).host, call, request)
        self._request = request
        self.name = f"'{request.target}'"
        self.output: object = None

    def on_result(self, result: object) -> int:
        self.output = result
        return 0

    def on_cancelled(self) -> int:
        return _report_cut_short(self._request.target)

    def on_error(self, error: Exception) -> int:
        if isinstance(error, AccessDeniedError):
            roles = components_of(self._app).blueprint.plan.roles
            granting = [role for role in roles.grants if roles.role_grants(role, error.permission or "")]
            choice = f"; the permission comes with {quoted(granting)}" if granting else ""
            error.add_note(f"hint: pass --subject NAME and --role NAME{choice}")
        return super().on_error(error)
