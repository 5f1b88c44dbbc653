"""Remembers which load is under way, for the modules that it imports and that read the config themselves."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from pathlib import Path

from scoutdi.loading.sources import LoadOptions
from scoutdi.manifest.file_tracker import real_path

_running: ContextVar[tuple[LoadOptions, ...]] = ContextVar("scoutdi.loads", default=())


@contextmanager
def loading(options: LoadOptions) -> Iterator[None]:
    """Mark the `with` block as the load that `options` describe."""
    token = _running.set((*_running.get(), options))
    try:
        yield
    finally:
        _running.reset(token)


def running_load(manifest: Path) -> LoadOptions | None:
    """Return the options of the innermost load of `manifest` that has led to this call, if there is one."""
    for options in reversed(_running.get()):
        if real_path(options.path) == real_path(manifest):
            return options
    return None


def inherit(
    options: LoadOptions, outer: LoadOptions, *, profiles: bool, values: bool, env: bool
) -> LoadOptions:
    """Return `options`, with the parts that are true here taken from the load `outer`."""
    external = replace((outer if values else options).external, env=(outer if env else options).external.env)
    chosen = outer if profiles else options
    return LoadOptions(options.path, chosen.profiles, external, chosen.dev or options.dev)
