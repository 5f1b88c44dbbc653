"""`Stage`, which says how a stop ends a call of user code."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field

UNWIND_SECONDS = 2.0  # The least time that interrupted code gets to return, and a thread to end.


@dataclass(slots=True)
class Stage:
    """A call of user code on the main thread, which a stop has to end.

    Attributes:
        name: The stage's name in the log.
        grace: The seconds from the request to stop until the stage gets `Interrupted`.
        patience: The further seconds until it is left behind, and the control thread stops the app.
        cancel: Asks the code to return. It is called at the request, on a thread of its own.
        is_quiet: Whether `Interrupted` is the usual way for the stage to end, and so needs no warning.
    """

    name: str
    grace: float
    patience: float = UNWIND_SECONDS
    cancel: Callable[[], None] | None = None
    is_quiet: bool = False
    ended: threading.Event = field(default_factory=threading.Event)
