"""Adds notes to exceptions that name the bean being created or destroyed, and reads them back."""

from typing import Any

from scoutdi.beans.definitions import BeanDefinition

_MAX_NOTES = 10


class BeanNote(str):
    """A note on an exception that names a bean. It also carries the bean's id, for code to read."""

    bean_id: str

    def __reduce__(self) -> tuple[Any, ...]:
        return str, (str(self),)  # The process that unpickles the exception may not have scoutdi.


def failed_bean_ids(error: BaseException) -> list[str]:
    """Return the ids of the beans that were being created or destroyed at `error`, innermost first."""
    return [note.bean_id for note in getattr(error, "__notes__", ()) if isinstance(note, BeanNote)]


def add_bean_note(error: BaseException, action: str, definition: BeanDefinition) -> BaseException:
    """Add a note such as "While creating bean 'x'" to `error`, and return `error`."""
    notes = getattr(error, "__notes__", ())
    note = BeanNote(f"While {action} bean {definition}")
    note.bean_id = definition.id
    if len(notes) < _MAX_NOTES and note not in notes:
        try:  # noqa: SIM105
            error.add_note(note)
        except (AttributeError, TypeError):  # A frozen exception.
            pass
    return error
