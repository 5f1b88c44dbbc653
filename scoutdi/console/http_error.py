"""A request that the console will not carry out."""

from http import HTTPStatus

from scoutdi.diagnostics.errors import ScoutError


class HttpError(ScoutError):
    """Its message is the reply, and is shown to whoever asked."""

    def __init__(self, status: HTTPStatus, message: str) -> None:
        super().__init__(message)
        self.status = status
