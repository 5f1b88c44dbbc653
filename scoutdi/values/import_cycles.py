"""Recognises an import that fails because its module is still waiting for `load` to return."""

import inspect
import traceback
from collections.abc import Iterable
from types import FrameType, ModuleType
from typing import NamedTuple

from scoutdi.diagnostics.problems import Location


class ImportCycle(NamedTuple):
    """The message and the hint of the problem."""

    message: str
    hint: str


class _Step(NamedTuple):
    """A module that is being imported, and the line that it has reached."""

    frame: FrameType
    line: int

    @property
    def name(self) -> str:
        return str(self.frame.f_globals["__name__"])

    @property
    def where(self) -> Location:
        return Location(self.frame.f_code.co_filename, self.line)

    def __str__(self) -> str:
        return f"{self.name} ({self.where})"


def find_import_cycle(error: BaseException) -> ImportCycle | None:
    """Describe the cycle, if `error` comes from using a module whose import has led to this load."""
    waiting = _steps(traceback.walk_stack(inspect.currentframe()))[::-1]
    start = next((index for index, step in enumerate(waiting) if _is_needed(step, error)), None)
    if start is None:
        return None
    waiting = waiting[start:]
    failed = _steps(traceback.walk_tb(error.__traceback__))
    needed, caller = waiting[0], waiting[-1]
    chain = " -> ".join(map(str, [*waiting, "the manifest", *failed, needed.name]))
    if failed:
        hint = (
            f"{failed[-1].where} needs '{needed.name}' before its load has returned; move what it needs to a "
            "module of its own, have it injected, or import it inside a function"
        )
    elif needed is caller:
        hint = f"move what the manifest names out of '{needed.name}', or above the line that loads it"
    else:
        hint = (
            f"{needed.where} leads to the load before '{needed.name}' is complete; remove that import and "
            "have what it needs injected, or move the import into a function"
        )
    return ImportCycle(f"there is an import cycle through the load of the manifest: {chain}", hint)


def _steps(frames: Iterable[tuple[FrameType, int]]) -> list[_Step]:
    return [
        _Step(frame, line)
        for frame, line in frames
        if frame.f_code.co_name == "<module>" and "__spec__" in frame.f_globals
    ]


def _is_needed(step: _Step, error: BaseException) -> bool:
    """Return whether `error` is about a name that the module of `step` has yet to define."""
    if isinstance(error, ImportError):
        return error.name == step.name and not isinstance(error, ModuleNotFoundError)
    if not isinstance(error, AttributeError) or not isinstance(error.obj, ModuleType):
        return False
    if step.name == f"{error.obj.__name__}.{error.name}":  # A package gets this attribute last.
        return True
    code = step.frame.f_code
    may_define_it = error.name in code.co_names or ("*",) in code.co_consts  # If not, it is a misspelling.
    return vars(error.obj) is step.frame.f_globals and may_define_it
