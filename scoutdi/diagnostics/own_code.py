"""Tells the app's own code from that of Python, scoutdi and installed libraries."""

import os
import traceback
from pathlib import Path
from types import FrameType

_INSTALLED = (f"{os.sep}site-packages{os.sep}", f"{os.sep}dist-packages{os.sep}")
_STANDARD_LIBRARY = f"{Path(os.__file__).parent}{os.sep}"
_SCOUTDI = f"{Path(__file__).parents[1]}{os.sep}"


def is_installed(path: str) -> bool:
    return any(name in path for name in _INSTALLED)


def is_scoutdi(path: str) -> bool:
    return path.startswith(_SCOUTDI)


def is_standard_library(path: str) -> bool:
    return path.startswith(_STANDARD_LIBRARY) and not is_installed(path)


def is_own_code(path: str) -> bool:
    return not (path.startswith("<") or is_scoutdi(path) or is_standard_library(path) or is_installed(path))


def failing_frame(error: BaseException) -> tuple[FrameType, int]:
    """Return the innermost frame of the app's own code in the traceback, with its line.

    If the whole app is installed, that is the innermost module that was being imported.
    """
    frames = list(traceback.walk_tb(error.__traceback__))
    own = [(frame, line) for frame, line in frames if is_own_code(frame.f_code.co_filename)]
    modules = [(frame, line) for frame, line in frames if frame.f_code.co_name == "<module>"]
    return (own or modules or frames)[-1]
