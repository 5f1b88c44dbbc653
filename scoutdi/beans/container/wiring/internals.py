"""What wiring uses of dependency-injector beyond its documented interface, which cannot bind a marker."""

import inspect
from types import FrameType
from typing import Any

from dependency_injector import providers, wiring

library: Any = wiring  # Its stubs describe markers for users, and not as the classes that they are.
registry: Any = vars(wiring)["_patched_registry"]  # Every wired function and attribute.

_get_root = vars(providers.ConfigurationOption)["_get_root"]


def injected_functions() -> list[Any]:
    """Return the library's record of each function that has `@inject`, or that a `wire` has wrapped."""
    return list(vars(registry)["_callables"].values())


def root_and_segments(option: Any) -> tuple[Any, tuple[Any, ...]]:
    """Return an option's `Configuration`, and the names or providers that lead from there to the option."""
    if isinstance(option, providers.Configuration):
        return option, ()
    return _get_root(option), option.get_name_segments()


def calling_frame() -> FrameType:
    """Return the frame that has called the caller of this function. The library's compiled code has none."""
    frame = inspect.currentframe()
    assert frame and frame.f_back and frame.f_back.f_back
    return frame.f_back.f_back
