"""The events that scoutdi fires about the app's lifecycle and about reloads."""

from dataclasses import dataclass
from enum import StrEnum

from scoutdi.diagnostics.problems import Problem


class State(StrEnum):
    """A state of the app's lifecycle. See `App.state`.

    An app goes from `STOPPED` through `BEANS_PREPARED`, `BEANS_VALID`, `STARTED` and `STOPPING`, and back to
    `STOPPED`.
    """

    STOPPED = "STOPPED"
    """The app is loaded and has not started, or it has stopped. It can be started."""
    BEANS_PREPARED = "BEANS_PREPARED"
    """The app is starting, and beans can be looked up from now on."""
    BEANS_VALID = "BEANS_VALID"
    """The app is starting, and creates its eager beans next."""
    STARTED = "STARTED"
    """The app is running. Its eager beans exist, and its schedules begin just after it enters this state."""
    STOPPING = "STOPPING"
    """The app is stopping its jobs and destroying its beans."""
    INVALID = "INVALID"
    """The start failed, and the beans created so far were destroyed. The app can be started again."""


@dataclass(frozen=True)
class StateChanged:
    """The event for each state that the app enters.

    When it is fired for `STOPPED` or `INVALID`, the app's beans have already been destroyed.

    Attributes:
        state: The state that the app has entered.
    """

    state: State


@dataclass(frozen=True)
class ConfigChanged:
    """The event for a reload that has changed the values of properties.

    Attributes:
        keys: The keys of the properties that changed.
    """

    keys: frozenset[str]


@dataclass(frozen=True)
class TextsChanged:
    """The event for a reload that has changed texts."""


@dataclass(frozen=True)
class ReloadFailed:
    """The event for a reload that has found errors, and has changed nothing.

    Attributes:
        problems: The problems that the reload found.
    """

    problems: list[Problem]
