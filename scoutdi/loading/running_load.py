"""Remembers which load is under way, for the modules that it imports and that read the config themselves."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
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
