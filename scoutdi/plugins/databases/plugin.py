"""Turns each entry of `databases` into an engine and a session."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from scoutdi.plugins import Listing, Plugin, Section
from scoutdi.plugins.databases.schema import SCHEMA

if TYPE_CHECKING:
    from scoutdi.plugins.databases.settings import DatabaseSettings

_COLUMNS = ("name", "url", "async", "size", "max", "in use", "idle")


class DatabasesPlugin(Plugin):
    """The SQL databases, each with its engine, pool and sessions."""

    schema = SCHEMA

    def __init__(self) -> None:
        self._databases: list[DatabaseSettings] = []

    def configure(self, section: Section) -> None:
        if not section.keys() or not section.require_extra("databases", "sqlalchemy"):
            return
        from scoutdi.plugins.databases.settings import read_settings

        for entry in section.entries():
            if settings := read_settings(entry):
                self._databases.append(settings)
                _add_beans(entry, settings)
                _check_shared_file(section.other("cluster"), settings)

    def listing(self, app: Any) -> Listing:
        return Listing("Databases", _COLUMNS, [_row(settings) for settings in self._databases])


def _add_beans(entry: Section, settings: "DatabaseSettings") -> None:
    from scoutdi.plugins.databases.factories import engine_factory, session_factory
    from scoutdi.plugins.databases.open_database import OpenDatabase

    name = entry.name
    qualifiers = entry.get("qualifiers", list[str] | str, [])
    selection: dict[str, Any] = {
        "qualifiers": [name, *([qualifiers] if isinstance(qualifiers, str) else qualifiers)],
        "order": entry.get("order", float, 5000),
    }
    entry.add_bean(
        f"databases.{name}",
        class_=OpenDatabase,
        args={"settings": settings, "options": settings.engine_options},
        scope="application",
        destroy="aclose" if settings.is_async else "close",
    )
    entry.add_bean(
        f"{name}_engine",
        factory=engine_factory(settings),
        args={"database": {"ref": f"databases.{name}"}},
        scope="application",
        **selection,
    )
    entry.add_bean(
        name,
        factory=session_factory(settings),
        args={"engine": {"ref": f"{name}_engine"}, **settings.session_options},
        provides=settings.session_class,
        scope="transaction",
        proxy=True,
        **selection,
    )


def _check_shared_file(cluster: Section | None, settings: "DatabaseSettings") -> None:
    """Warn of a store that would wait for the write lock of the very transaction that calls it."""
    url = settings.url
    if cluster is None or "url" not in cluster or url.get_backend_name() != "sqlite" or not url.database:
        return
    scheme, _, path = cluster.get("url", str, "").partition("?")[0].partition(":///")
    if (
        scheme.startswith("sqlite")
        and (cluster.folder_of("url") / path).resolve() == Path(url.database).resolve()
    ):
        message = f"the store shares the file of database '{settings.name}', whose transactions lock it out"
        cluster.warning("url", "bad-url", message, f"write 'database: {settings.name}' in place of 'url'")


def _row(settings: "DatabaseSettings") -> tuple[object, ...]:
    pool: Any = settings.engine.pool if settings.engine else None
    use = (pool.checkedout(), pool.checkedin()) if hasattr(pool, "checkedout") else (None, None)
    return settings.name, str(settings.url), settings.is_async, settings.size, settings.max, *use
