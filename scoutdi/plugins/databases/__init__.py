"""The `databases` section: SQLAlchemy engines, and sessions that belong to the transaction."""

from importlib.util import find_spec
from typing import TYPE_CHECKING

from scoutdi.plugins import Section

if TYPE_CHECKING:
    from sqlalchemy import URL

__all__ = ["database_url"]


def database_url(entry: Section) -> "URL | None":
    """Return the URL that an entry's engine will have, for a plugin that keeps its data in that database.

    It names the driver. A SQLite path is absolute, and a database in memory has none. The result is None
    if the entry has a problem, which is reported once.

    Args:
        entry: An entry of the section `databases`.
    """
    if entry.has_errors or not find_spec("sqlalchemy"):
        return None
    from scoutdi.plugins.databases.urls import is_in_memory, read_url

    url = read_url(entry, entry.get("async", bool, False))
    return url.set(database="") if url and is_in_memory(url) else url
