"""The data of the console's Reloads panel: recent starts and reloads, and their problems."""

import logging
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import count
from typing import Any

from scoutdi.bootstrap.components import AppComponents
from scoutdi.diagnostics.problems import Problem
from scoutdi.diagnostics.secrets import get_logger, scrub, unescaped_texts
from scoutdi.events.builtin import ConfigChanged, ReloadFailed, TextsChanged
from scoutdi.loading.sources import LoadedSources

_MAX_ENTRIES = 50
_MAX_PROBLEMS = 20
_EXCERPT_BEFORE = 80
_EXCERPT_WIDTH = 240


class ReloadLog:
    """Records starts, reloads and their warnings. It goes on from the `history` of an earlier process."""

    def __init__(self, history: Sequence[dict[str, Any]] = ()) -> None:
        self._entries = deque(history, maxlen=_MAX_ENTRIES)
        self._ids = count(history[-1]["id"] + 1 if history else 1)
        self._failure: tuple[int, LoadedSources] | None = None

    @contextmanager
    def recording(self, components: AppComponents) -> Iterator[None]:
        """Record that this app has started, and record its reloads during the block."""
        self._add(components, "restarted" if self._entries else "started", components.blueprint.warnings)
        listeners = [
            (event_type, partial(self._on_event, components))
            for event_type in (ConfigChanged, TextsChanged, ReloadFailed)
        ]
        # Only the log, and no event, says that an edit needs a restart or that a bean has an old value.
        log = get_logger("scoutdi.reload")
        handler = _WarningHandler(self, components)
        components.dispatcher.listeners.extend(listeners)
        log.addHandler(handler)
        try:
            yield
        finally:
            log.removeHandler(handler)
            for listener in listeners:
                components.dispatcher.listeners.remove(listener)
            self._failure = None

    def entries(self, components: AppComponents) -> list[dict[str, Any]]:
        """Return the entries, newest first. A rejected edit that is not yet corrected is marked `standing`.

        Undoing a bad edit fires no event. But each successful reload replaces the blueprint's sources, so a
        failure stands for as long as the sources are the same object.
        """
        failure = self._failure
        unresolved_id = None
        if failure is not None:
            failure_id, sources_at_failure = failure
            if sources_at_failure is components.blueprint.sources:
                unresolved_id = failure_id
        return [
            {**entry, "standing": entry["id"] == unresolved_id} for entry in reversed(self._entries.copy())
        ]

    def history(self) -> list[dict[str, Any]]:
        return list(self._entries.copy())

    def warn(self, components: AppComponents, message: str) -> None:
        self._add(components, "warning", message=scrub(message))

    def _on_event(self, components: AppComponents, event: object) -> None:
        if isinstance(event, ReloadFailed):
            entry_id = self._add(components, "failed", event.problems)
            self._failure = entry_id, components.blueprint.sources
        elif isinstance(event, ConfigChanged):
            self._add(components, "config", message=", ".join(sorted(event.keys)))
        else:
            self._add(components, "texts")

    def _add(
        self, components: AppComponents, kind: str, problems: Sequence[Problem] = (), message: str = ""
    ) -> int:
        """Add an entry, and return its id."""
        entry_id = next(self._ids)
        errors_first = sorted(problems, key=lambda problem: problem.severity != "error")
        self._entries.append(
            {
                "id": entry_id,
                "at": components.clock.now().isoformat(),
                "kind": kind,
                "message": message,
                "problems": [_describe_problem(problem) for problem in errors_first[:_MAX_PROBLEMS]],
                "more": max(0, len(problems) - _MAX_PROBLEMS),
            }
        )
        return entry_id


class _WarningHandler(logging.Handler):
    """A logging handler that copies warnings into a `ReloadLog`."""

    def __init__(self, reload_log: ReloadLog, components: AppComponents) -> None:
        super().__init__()
        self._warn = partial(reload_log.warn, components)

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno == logging.WARNING:
            message, _ = unescaped_texts(record)
            self._warn(message)


def _describe_problem(problem: Problem) -> dict[str, Any]:
    return {
        **problem.as_json(),
        "message": scrub(problem.message),
        "hint": scrub(problem.hint),
        "excerpt": _excerpt(scrub(problem.excerpt), *problem.marked) if problem.excerpt else None,
    }


def _excerpt(line: str, start: int, length: int) -> list[str]:
    """Split `line` into the text before, in and after the marked span, and shorten a long line.

    The page cannot do this itself, as JavaScript counts characters differently.
    """
    first = max(0, min(start, len(line)) - _EXCERPT_BEFORE)
    last = first + _EXCERPT_WIDTH
    end = min(start + length, last)
    prefix = "…" if first > 0 else ""
    suffix = "…" if len(line) > last else ""
    return [prefix + line[first:start], line[start:end], line[end:last] + suffix]
