"""Checks the URL of the store, which is PostgreSQL or a SQLite file."""

import re
from typing import Any

from scoutdi import InvalidValueError
from scoutdi.plugins import Section
from scoutdi.plugins.cluster.extras import require_extra
from scoutdi.plugins.cluster.postgres_url import MALFORMED_HINT, URL_HINT, connection_parameters

_POSTGRES_SCHEMES = ("postgresql", "postgres", "postgresql+psycopg")
_SQLITE_SCHEMES = ("sqlite", "sqlite+pysqlite")


def store_settings(section: Section, url: str) -> dict[str, Any]:
    """Return the settings that say where the store is, or report an error and return none."""
    try:
        scheme = _scheme_of(url)
        if not require_extra(section, "postgres" if scheme in _POSTGRES_SCHEMES else "cluster", "url"):
            return {}
        if scheme in _POSTGRES_SCHEMES:
            return {"url": url, "postgres_parameters": connection_parameters(url)}
        return {"url": _absolute_sqlite_url(section, url)}
    except InvalidValueError as error:
        section.error("url", "bad-url", error.message, error.hint)
        return {}


def _scheme_of(url: str) -> str:
    scheme, separator, _ = url.partition("://")
    if not separator or not re.fullmatch(r"[\w+]+", scheme):
        raise InvalidValueError("'url' is not a database URL", URL_HINT)
    if scheme not in (*_POSTGRES_SCHEMES, *_SQLITE_SCHEMES):
        message = f"the store is SQLite, or PostgreSQL through psycopg 3, and not '{scheme}'"
        raise InvalidValueError(message, URL_HINT)
    return scheme


def _absolute_sqlite_url(section: Section, text: str) -> str:
    """Resolve a relative path against the folder of the file that names it."""
    from sqlalchemy import exc, make_url

    try:
        url = make_url(text)
    except (exc.ArgumentError, ValueError):
        url = None
    if url is None or url.host or url.username:
        raise InvalidValueError("'url' is malformed", MALFORMED_HINT)
    if not url.database or url.database == ":memory:" or "uri" in url.query:
        message = "'url' names no SQLite file, and nothing else is shared or survives a restart"
        raise InvalidValueError(message, "write sqlite:///path/to/file.db, or leave 'url' out")
    return url.set(database=str(section.folder_of("url") / url.database)).render_as_string()
