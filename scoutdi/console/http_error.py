"""The exception with which the console rejects a request."""

from http import HTTPStatus

from scoutdi.diagnostics.errors import ScoutError


class HttpError(ScoutError):
    """Rejects a request with an HTTP status. The message is the body of the response, shown to the user."""

    def __init__(self, status: HTTPStatus, message: str) -> None:
        super().__init__(message)
        self.status = status
