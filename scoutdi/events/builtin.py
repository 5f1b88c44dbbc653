"""The events that scoutdi fires."""

from dataclasses import dataclass
from enum import StrEnum

from scoutdi.diagnostics.problems import Problem


class State(StrEnum):
    STOPPED = "STOPPED"
    BEANS_PREPARED = "BEANS_PREPARED"
    BEANS_VALID = "BEANS_VALID"
    STARTED = "STARTED"
    STOPPING = "STOPPING"
    INVALID = "INVALID"


@dataclass(frozen=True)
class StateChanged:
    """The app has entered `state`."""

    state: State


@dataclass(frozen=True)
class ConfigChanged:
    """A reload gave these properties other values."""

    keys: frozenset[str]


@dataclass(frozen=True)
class TextsChanged:
    """A reload changed texts."""


@dataclass(frozen=True)
class ReloadFailed:
    """A reload found these problems, and changed nothing."""

    problems: list[Problem]
