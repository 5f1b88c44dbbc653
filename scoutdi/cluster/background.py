"""Makes a call that may hang on a daemon thread, so that its caller can give up and the process can exit."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

T = TypeVar("T")


def call_in_background(function: Callable[[], T], thread_name: str) -> Future[T]:
    """Start the call, and return the future of its result."""
    future: Future[T] = Future()

    def call() -> None:
        try:
            future.set_result(function())
        except Exception as error:
            future.set_exception(error)

    try:
        threading.Thread(target=call, name=thread_name, daemon=True).start()
    except RuntimeError:  # Python is exiting, and starts no more threads.
        call()
    return future
