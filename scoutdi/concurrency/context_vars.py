"""Resets a context variable safely, even from another `contextvars` context."""

from contextvars import ContextVar, Token
from typing import Any


def reset(variable: ContextVar[Any], token: Token[Any] | None) -> None:
    """Reset the variable, unless there is no token or the token belongs to another context.

    Frameworks may run the start and the end of a `with` block in different copies of the context.
    """
    if token is not None:
        try:  # noqa: SIM105  (`suppress` would take longer than all the rest.)
            variable.reset(token)
        except ValueError:
            pass
