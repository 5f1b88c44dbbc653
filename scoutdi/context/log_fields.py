"""The fields that plugins add to each record which the command line logs."""

from collections.abc import Callable, Mapping

LOG_FIELD_SOURCES: list[Callable[[], Mapping[str, str]]] = []


def add_log_fields(source: Callable[[], Mapping[str, str]]) -> None:
    """Give each record that the command line logs the fields that `source` returns where it is logged.

    JSON shows every field, and text only the first. The apps of a process share one log, so this holds for
    all of them, and for good. Adding the same function again does nothing.
    """
    if source not in LOG_FIELD_SOURCES:
        LOG_FIELD_SOURCES.append(source)
