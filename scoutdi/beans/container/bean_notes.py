"""Adds a note that names the bean to an exception, and finds the failed bean from such notes."""

from collections.abc import Iterable
from typing import Literal, get_args

from scoutdi.beans.definitions import BeanDefinition

Action = Literal["creating", "destroying"]

_MAX_NOTES = 10


def add_bean_note(error: BaseException, action: Action, definition: BeanDefinition) -> BaseException:
    """Add a note such as "While creating bean 'x'" to `error`, and return `error`."""
    notes = getattr(error, "__notes__", ())
    note = _note(action, definition)
    if len(notes) < _MAX_NOTES and note not in notes:
        try:  # noqa: SIM105
            error.add_note(note)
        except (AttributeError, TypeError):  # A frozen exception.
            pass
    return error


def failed_bean(error: BaseException, definitions: Iterable[BeanDefinition]) -> BeanDefinition | None:
    """Return the innermost of these beans that `add_bean_note` has noted on `error`, if any.

    Notes are compared whole with what `add_bean_note` writes, so their wording is free to change.
    """
    by_note = {_note(action, bean): bean for bean in definitions for action in get_args(Action)}
    for note in getattr(error, "__notes__", ()):
        if note in by_note:
            return by_note[note]
    return None


def _note(action: Action, definition: BeanDefinition) -> str:
    return f"While {action} bean {definition}"
