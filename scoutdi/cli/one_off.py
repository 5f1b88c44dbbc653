"""What `call`, `shell` and `jobs --run` share: an app for one piece of work, in which no schedule runs."""

from scoutdi.app import App, components_of
from scoutdi.cli.logs import configure_logging
from scoutdi.cli.output import show_failure
from scoutdi.concurrency.clock import SYSTEM_CLOCK
from scoutdi.events.builtin import State
from scoutdi.loading.blueprint import Blueprint


def prepare_app(blueprint: Blueprint) -> App:
    """Set up logging, and return the app, which will start with its schedules paused."""
    configure_logging(blueprint.settings)
    app = App(blueprint, SYSTEM_CLOCK)
    components_of(app).scheduler.start_pause.make_permanent()
    return app


def show_app_failure(app: App, error: Exception) -> None:
    show_failure("the app could not start" if app.state is State.INVALID else "the app failed", error)
