"""The use of the connection pool of each entry of `databases`."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from scoutdi import App, State, StateChanged
from scoutdi.plugins.telemetry.app_meter import AppMeter, Labels

_NAME = "db.client.connection.pool.name"
_STATE = "db.client.connection.state"


class DatabaseMetrics:
    """Reads the pools' own counts, and opens no connection."""

    def __init__(self, app_meter: AppMeter, app: App, names: list[str]) -> None:
        self._app = app
        self._names = names
        self._engines: dict[str, Any] = {}
        app_meter.observe(
            "db.client.connection.count",
            "{connection}",
            "The open connections of a pool, by their state.",
            self._counts,
            is_sum=True,
        )
        app_meter.observe(
            "db.client.connection.max",
            "{connection}",
            "The most connections that a pool may open.",
            self._limits,
            is_sum=True,
        )

    def on_state_changed(self, event: StateChanged) -> None:
        """Find the engines now, since an app that stops soon is collected only when it is too late."""
        self._find_engines()

    def _find_engines(self) -> None:
        """Look each engine up again, as an override or a reload may have changed it."""
        for name in self._names:
            if self._app.state is State.STARTED:
                with suppress(Exception):  # Whoever uses the database gets this error too.
                    self._engines[name] = self._app.get(f"{name}_engine")

    def _pools(self) -> list[tuple[str, Any]]:
        """Return the pools that keep count. A `NullPool`, for example, does not."""
        self._find_engines()
        pools = [(name, getattr(engine, "pool", None)) for name, engine in self._engines.copy().items()]
        return [(name, pool) for name, pool in pools if hasattr(type(pool), "checkedout")]

    def _counts(self) -> Iterator[tuple[float, Labels]]:
        for name, pool in self._pools():
            yield pool.checkedout(), {_NAME: name, _STATE: "used"}
            yield pool.checkedin(), {_NAME: name, _STATE: "idle"}

    def _limits(self) -> Iterator[tuple[float, Labels]]:
        for name, pool in self._pools():
            overflow = getattr(pool, "_max_overflow", -1)  # SQLAlchemy has no public way to read it.
            if overflow >= 0:
                yield pool.size() + overflow, {_NAME: name}
