"""`StyleError`, for a number or date style that cannot be read."""

from scoutdi.diagnostics.errors import ScoutError


class StyleError(ScoutError):
    """The style of a placeholder is wrong. The parser turns this into a problem with a position."""

    def __init__(self, message: str, hint: str) -> None:
        super().__init__(message)
        self.hint = hint
