"""`scoutdi shell`: opens a Python prompt with the app started, and without its schedules."""

import builtins
import signal
import sys
import threading
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from types import FrameType
from typing import Any

import click

import scoutdi
from scoutdi.app import App, components_of
from scoutdi.cli.one_off import prepare_app, show_app_failure
from scoutdi.cli.options import context_changes, context_options, load_blueprint, reads_manifest
from scoutdi.cli.output import show_message
from scoutdi.cli.process_control import ProcessControl
from scoutdi.cli.repl import Repl
from scoutdi.cli.repl_input import line_editing, read_piped, read_terminal
from scoutdi.cli.stage import Stage
from scoutdi.concurrency.process_exit import report_exit
from scoutdi.concurrency.signals import Interrupted
from scoutdi.loading.sources import LoadOptions
from scoutdi.values.hints import origin_class

_STAND_IN_SECONDS = 0.05  # The prompt has the main thread most of the time, and async jobs must go on.


@click.command()
@reads_manifest
@context_options
def shell(options: LoadOptions, subject: str | None, roles: Sequence[str]) -> None:
    """Open a Python prompt in which `app` is the started app. No schedule runs."""
    control = ProcessControl(reloads=False)
    control.run(lambda: _run_shell(control, options, subject, roles))


def _run_shell(
    control: ProcessControl, options: LoadOptions, subject: str | None, roles: Sequence[str]
) -> int:
    blueprint = control.load(lambda: load_blueprint(options))
    changes = context_changes(blueprint, subject, roles)
    app = prepare_app(blueprint)
    control.run_loop_here(app, _STAND_IN_SECONDS)
    try:
        with control.running(app), app.context(**changes) as context, app.scope():
            stage = Stage("the shell", 0, cancel=context.monitor.cancel, is_quiet=True)
            return control.call(stage, lambda: _interact(control, app))
    except Exception as error:
        show_app_failure(app, error)
        return 1


def _interact(control: ProcessControl, app: App) -> int:
    """Run what is typed or piped in, until it ends or exits. Return the exit status."""
    names = _names_for(app)
    repl = Repl(app, names)
    is_terminal = sys.stdin is not None and sys.stdin.isatty()

    def on_sigint(number: int, frame: FrameType | None) -> None:
        if control.is_stop_requested:
            raise Interrupted
        repl.interrupt()

    handlers: dict[int, Callable[[int, FrameType | None], None]] = {}
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) is not signal.SIG_IGN:
        handlers[signal.SIGHUP] = lambda *_: control.request_stop()  # The terminal has gone.
    if is_terminal:
        handlers[signal.SIGINT] = on_sigint
    try:
        with _handling(handlers):
            if not is_terminal:
                read_piped(repl)
                return 0
            show_message(f"{app.name} has started as `app`, with its schedules paused. Ctrl-D stops it.")
            with line_editing(names):
                read_terminal(repl)
    except SystemExit as system_exit:  # Not an error, so the request's beans must not see it as one.
        return report_exit(system_exit)
    return 0


def _names_for(app: App) -> dict[str, Any]:
    """Return the prompt's globals: the app, its services, and each bean class whose name is unambiguous."""
    beans = components_of(app).blueprint.plan.beans.values()
    classes = {origin_class(hint) for bean in beans for hint in (bean.type, *bean.provides)}
    counts = Counter(cls.__name__ for cls in classes if cls)
    names: dict[str, Any] = {
        cls.__name__: cls
        for cls in classes
        if cls and counts[cls.__name__] == 1 and not hasattr(builtins, cls.__name__)
    }
    services = {"config": app.config, "texts": app.texts, "events": app.events, "jobs": app.jobs}
    return {**names, **services, "app": app, "scoutdi": scoutdi, "__name__": "__main__"}


@contextmanager
def _handling(handlers: dict[int, Callable[[int, FrameType | None], None]]) -> Iterator[None]:
    with ExitStack() as undo:
        if threading.current_thread() is threading.main_thread():
            for number, handler in handlers.items():
                undo.callback(signal.signal, number, signal.signal(number, handler))
        yield
