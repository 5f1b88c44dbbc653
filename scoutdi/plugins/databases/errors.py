"""The errors of a database. Each is a `ScoutError`, and also the error that SQLAlchemy would raise."""

from sqlalchemy import exc

from scoutdi import ScoutError


class DatabaseUnavailableError(ScoutError, exc.OperationalError):
    """The database cannot be reached, has stopped answering, or cannot be locked."""

    def __init__(self, message: str, cause: BaseException, is_disconnect: bool = False) -> None:
        exc.OperationalError.__init__(self, None, None, cause, connection_invalidated=is_disconnect)
        self.args = (message,)

    def __str__(self) -> str:
        return str(self.args[0])


class PoolExhaustedError(ScoutError, exc.TimeoutError):
    """No connection of the pool became free in time."""
