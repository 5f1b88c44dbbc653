"""Keeps a call of `logging.basicConfig` during the imports from leaving a second handler for the console."""

import functools
import logging
import sys
from contextlib import ExitStack
from typing import Any
from weakref import WeakSet

from scoutdi.cli.ownership import replace

HANDLER_NAME = "scoutdi"

_from_basic_config: WeakSet[logging.Handler] = WeakSet()


def guard_basic_config(undo: ExitStack) -> None:
    """Note the handlers of `logging.basicConfig`, which `logging.info` also calls, until `undo` is closed."""
    basic_config = logging.basicConfig

    @functools.wraps(basic_config)
    def guarded(**options: Any) -> None:
        root = logging.getLogger()
        before = list(root.handlers)
        basic_config(**options)
        _from_basic_config.update(handler for handler in root.handlers if handler not in before)

    replace(undo, logging, "basicConfig", guarded)


def install_handler(handler: logging.Handler) -> None:
    """Add the command's handler to the root logger, in place of those that would repeat its records."""
    root = logging.getLogger()
    root.handlers = [*(other for other in root.handlers if not _repeats_records(other)), handler]


def _repeats_records(handler: logging.Handler) -> bool:
    if handler.name == HANDLER_NAME:
        return True
    # The handler of the library rich has a `console` in place of a stream.
    stream = getattr(handler, "stream", None) or getattr(getattr(handler, "console", None), "file", None)
    if stream is None:
        return False
    if stream in (sys.stderr, sys.__stderr__):
        return True
    return stream in (sys.stdout, sys.__stdout__) and handler in _from_basic_config
