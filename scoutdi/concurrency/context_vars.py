"""Context variables."""

from contextlib import suppress
from contextvars import ContextVar, Token
from typing import Any


def reset(variable: ContextVar[Any], token: Token[Any] | None) -> None:
    """Frameworks may run the two halves of a block in different copies of the variables."""
    if token is not None:
        with suppress(ValueError):
            variable.reset(token)
