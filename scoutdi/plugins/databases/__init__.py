"""The `databases` section: SQLAlchemy engines, and sessions that belong to the transaction."""

from typing import Any

from scoutdi.plugins import Section

__all__: list[str] = []


def entry_url(entry: Section, is_async: bool) -> Any:
    """Return the checked SQLAlchemy `URL` of an entry, or None if it is wrong. The store uses this."""
    from scoutdi.plugins.databases.urls import read_url

    return read_url(entry, is_async)
