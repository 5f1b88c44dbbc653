"""Lets the app serve dependency-injector's markers under a command, without a call of `wire`."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from scoutdi.app import App, components_of

_LIBRARY = "dependency_injector.wiring"


@contextmanager
def serving_unwired_markers(app: App) -> Iterator[None]:
    """During the block, the app serves the parameters of `@inject` functions that no container has wired."""
    with ExitStack() as undo:
        if _LIBRARY in sys.modules:
            from scoutdi.beans.container.wiring.binding import Binder
            from scoutdi.beans.container.wiring.sites import unwired_sites

            if sites := unwired_sites():
                modules = {sys.modules.get(site.owner.__module__) for site in sites}
                container = components_of(app).container
                binder = Binder(app.container, container, app.config, list(filter(None, modules)))
                binder.bind_for_now(sites, undo)
        yield


def explain_unserved_marker(error: BaseException) -> None:
    """Add a hint to the error of code that has used a marker in place of its bean."""
    library = sys.modules.get(_LIBRARY)
    if library and isinstance(error, AttributeError) and issubclass(type(error.obj), library.Provide):
        error.add_note(
            "hint: nothing has served this marker; its function needs @inject, "
            "and the app needs a bean with the provider's name"
        )
