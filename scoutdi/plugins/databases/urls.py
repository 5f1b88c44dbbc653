"""Reads a database's URL, chooses its driver, and checks that the driver is installed and suits `async`."""

import re
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from sqlalchemy import URL, exc, make_url

from scoutdi.plugins import Section, inspect_signature, suggest

_HINT = "write postgresql://user:password@host/database, or sqlite:///path/to/file.db"
_MALFORMED_HINT = f"{_HINT}; in a password, write @ as %40"
_BACKENDS = ("postgresql", "sqlite", "mysql", "mariadb", "mssql", "oracle")
# The drivers to try for a URL that names none, by backend and `async`. The first is the one to install.
_DRIVERS = {
    ("sqlite", False): ("",),  # SQLAlchemy's default.
    ("sqlite", True): ("aiosqlite",),
    ("postgresql", False): ("psycopg", "psycopg2"),
    ("postgresql", True): ("psycopg", "asyncpg"),
    ("mysql", False): ("mysqldb", "pymysql"),
    ("mysql", True): ("asyncmy", "aiomysql"),
    ("mariadb", False): ("mysqldb", "pymysql"),
    ("mariadb", True): ("asyncmy", "aiomysql"),
}
_MODULES = {"": "sqlite3", "mysqldb": "MySQLdb"}
_PACKAGES = {
    "aiosqlite": "'scoutdi[databases]'",
    "psycopg": "'scoutdi[postgres]'",
    "psycopg_async": "'scoutdi[postgres]'",
    "psycopg2": "psycopg2-binary",
    "mysqldb": "mysqlclient",
    "mysqlconnector": "mysql-connector-python",
    "mariadbconnector": "mariadb",
}
_SECRET_NAME = re.compile(r"(?i)passw|pwd|secret|token|api_?key|odbc_connect")
_MASK = "MASKED"  # Three stars would be quoted.
# SQLite's settings that a URL may change, with their values.
PRAGMAS = {
    "foreign_keys": ("on", "off"),
    "journal_mode": ("wal", "delete", "truncate", "persist", "memory", "off"),
    "synchronous": ("off", "normal", "full", "extra"),
}
_SQLITE_PARAMETERS = (
    "uri",
    "timeout",
    "isolation_level",
    "detect_types",
    "check_same_thread",
    "cached_statements",
)
# Those of SQLAlchemy's adapter, and those of libpq that are translated.
_ASYNCPG_PARAMETERS = (
    "prepared_statement_cache_size",
    "application_name",
    "options",
    "sslmode",
    "connect_timeout",
)


class MaskedUrl(URL):
    """A URL whose text hides the secrets in its query too."""

    __slots__ = ()

    def render_as_string(self, hide_password: bool = True) -> str:
        masks = {key: _MASK for key in self.query if hide_password and _SECRET_NAME.search(key)}
        text = URL.render_as_string(self.update_query_dict(masks), hide_password)
        return text.replace(f"={_MASK}", "=***") if masks else text


def read_url(entry: Section, is_async: bool) -> URL | None:
    """Return the entry's URL, with a driver and an absolute path. Report a problem and return None."""
    text = entry.require("url")
    if text is None or (url := _parse(entry, text.strip())) is None:
        return None
    for key, values in url.normalized_query.items():
        for value in values if _SECRET_NAME.search(key) else ():
            entry.secret(value)
    url = _with_driver(url, is_async)
    if not _has_usable_driver(entry, url, is_async):
        return None
    if problem := _parameter_problem(url) or _dialect_problem(url, is_async):
        entry.error("url", "bad-url", *problem)
        return None
    if url.get_backend_name() == "sqlite" and not is_in_memory(url):
        url = url.set(database=_absolute(url, entry.folder_of("url")))
    return MaskedUrl(*url)


def dialect_class(url: URL, is_async: bool) -> Any:
    dialect = url.get_dialect()
    return dialect.get_async_dialect_cls(url) if is_async else dialect


def is_in_memory(url: URL) -> bool:
    names = (None, "", ":memory:", "file::memory:")
    return url.get_backend_name() == "sqlite" and (url.database in names or url.query.get("mode") == "memory")


def _parse(entry: Section, text: str) -> URL | None:
    if not re.match(r"[\w+]+://", text):
        entry.error("url", "bad-url", "'url' is not a database URL", _HINT)
        return None
    try:
        url = make_url(text)
    except (exc.ArgumentError, ValueError):
        url = None
    if url is None or re.search(r"[@\s]", url.host or "") or not 0 <= (url.port or 0) < 2**16:
        entry.error("url", "bad-url", "'url' is malformed", _MALFORMED_HINT)
        return None
    return url


def _with_driver(url: URL, is_async: bool) -> URL:
    backend, _, driver = url.drivername.lower().partition("+")
    backend = "postgresql" if backend == "postgres" else backend
    if not driver and (drivers := _DRIVERS.get((backend, is_async))):
        driver = next((each for each in drivers if _is_installed(_MODULES.get(each, each))), drivers[0])
    return url.set(drivername=f"{backend}+{driver}" if driver else backend)


def _is_installed(module: str) -> bool:
    try:
        return find_spec(module) is not None
    except ValueError:  # It was imported without a spec.
        return True


def _has_usable_driver(entry: Section, url: URL, is_async: bool) -> bool:
    backend = url.get_backend_name()
    if is_async and not entry.require_extra("databases", "greenlet", key="async"):
        return False
    try:
        dialect = dialect_class(url, is_async)
    except (exc.NoSuchModuleError, ValueError):
        hint = f"write {backend}://" if backend in _BACKENDS else suggest(backend, _BACKENDS, _HINT)
        entry.error("url", "bad-url", f"SQLAlchemy knows no database or driver '{url.drivername}'", hint)
        return False
    driver = url.get_driver_name()
    if dialect.is_async != is_async:
        message = f"the driver '{driver}' is {'async' if dialect.is_async else 'not async'}"
        message += ", but 'async' is true" if is_async else ", but 'async' is not set to true"
        hint = "remove 'async: true'" if is_async else "add 'async: true'"
        if (backend, is_async) in _DRIVERS:
            hint += f", or write {backend}://, which chooses a driver that suits"
        entry.error("url", "driver-mismatch", message, hint)
        return False
    try:
        dialect.import_dbapi()
    except ImportError:
        message = f"database '{entry.name}' needs the driver '{driver}', which is not installed"
        entry.error("url", "missing-extra", message, f"pip install {_PACKAGES.get(driver, driver)}")
        return False
    return True


def _parameter_problem(url: URL) -> tuple[str, str] | None:
    """Return the message and hint for what the driver would refuse at the first connection."""
    known: list[str] | None = None
    if url.get_backend_name() == "sqlite":
        if url.host or url.username or url.password or url.port:
            return (
                "a SQLite URL has no host or user",
                "write sqlite:///file.db, or sqlite:////absolute/file.db",
            )
        for name, values in PRAGMAS.items():
            if str(url.query.get(name, values[0])).lower() not in values:
                return f"'url' has a value for '{name}' that SQLite does not know", f"use {', '.join(values)}"
        if "uri" not in url.query and not is_in_memory(url):
            known = [*_SQLITE_PARAMETERS, *PRAGMAS]
    elif url.get_driver_name() in ("psycopg", "psycopg_async"):
        from psycopg import pq

        known = [option.keyword.decode() for option in pq.Conninfo.get_defaults()] + ["plugin"]
    elif url.get_driver_name() == "asyncpg":
        known = [*inspect_signature(import_module("asyncpg").connect).parameters, *_ASYNCPG_PARAMETERS]
    for key in url.query:
        if known is not None and key not in known:
            hint = suggest(key, known, "remove it, or put it in 'engine.connect_args'")
            return f"'url' has the parameter '{key}', which the driver does not know", hint
    if not re.fullmatch(r"\d+", str(url.query.get("connect_timeout", 0))):
        return "'connect_timeout' in 'url' is not a whole number", "write the seconds, such as 10"
    return None


def _dialect_problem(url: URL, is_async: bool) -> tuple[str, str] | None:
    if url.get_backend_name() in ("sqlite", "postgresql") and not is_in_memory(url):
        try:
            dialect_class(url, is_async)().create_connect_args(url.difference_update_query(PRAGMAS))
        except (exc.ArgumentError, ValueError, TypeError):  # Its text may quote a secret.
            return "'url' has a parameter with a value that the driver cannot use", _HINT
    return None


def _absolute(url: URL, folder: Path) -> str:
    path = url.database or ""
    prefix = "file:" if "uri" in url.query and path.startswith("file:") else ""
    return prefix + str(folder / path.removeprefix(prefix))
