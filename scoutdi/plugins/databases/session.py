"""A session that only its transaction may end, and that one caller may use at a time."""

import sys
import threading
from collections.abc import Callable
from functools import cache, wraps
from typing import Any

from sqlalchemy import Connection, event, exc
from sqlalchemy.orm import Session

from scoutdi import TransactionError
from scoutdi.plugins.databases.guard import GUARDS, ConnectionGuard

# All that runs SQL, or that disturbs a flush, goes through one of these.
_EXCLUSIVE = ("execute", "scalar", "scalars", "flush", "connection", "add", "add_all", "delete", "merge")


class SessionMember:
    """Takes part in the transaction on behalf of a session, whose own `commit` refuses.

    Attributes:
        turn: Held by the thread or task that is using the session.
        is_ending: The transaction is committing or rolling back the session, or has done so.
        is_abandoned: The transaction has failed, and waits for another thread or task to leave the session.
    """

    is_ending = is_abandoned = has_ended = False
    _doom: tuple[str, BaseException | None] | None = None

    def __init__(self, name: str, session: Any, turn: Any = None) -> None:
        self.name = name
        self.turn = turn or threading.RLock()
        self.guards: list[ConnectionGuard] = []
        self._session = session
        session.scoutdi_member = self

    def doom(self, reason: str, cause: BaseException | None = None) -> None:
        """Keep the transaction from committing, since the database has lost some of its work."""
        self._doom = self._doom or (reason, cause or sys.exception())

    def verify(self) -> None:
        """Raise if a commit would not commit all that was done."""
        if not self.turn.acquire(False):
            raise TransactionError(
                f"the transaction was rolled back, because a task or thread is still using the session "
                f"'{self.name}'; wait for it, or give it a transaction with the mode 'requires_new'"
            )
        self.turn.release()
        if self._doom:
            reason, cause = self._doom
            raise TransactionError(
                f"the transaction was rolled back in database '{self.name}', because {reason}; to go on "
                "after an SQL error, use a savepoint: 'with session.begin_nested():'"
            ) from cause

    def commit(self) -> None:
        session = self._session
        with self.turn:
            self.is_ending = True
            session.scoutdi_base.commit(session)
            self.has_ended, self._session = True, None  # A cycle would leave it to the garbage collector.
            if session.identity_map:  # Otherwise the commit has left nothing to close.
                session.scoutdi_base.close(session)

    def rollback(self) -> None:
        if not self.turn.acquire(False):
            self.abandon()
            self.turn.acquire()
        session, self._session = self._session, None
        self.is_abandoned, self.is_ending = False, True
        try:
            if session is not None:
                _roll_back_and_close(session)
        finally:
            self.has_ended = True
            self.turn.release()

    def abandon(self) -> None:
        """Make the thread or task that is using the session leave it."""
        self.is_abandoned = True
        for guard in self.guards:
            if guard.owner is self:
                guard.interrupt()

    def refuse_commit(self) -> TransactionError:
        return TransactionError(
            f"the session '{self.name}' commits when its transaction ends, so code must not call commit() or "
            "begin() on it; use flush() to send changes, begin_nested() for a savepoint, or the mode "
            "'requires_new' to commit separately"
        )

    def ended_error(self) -> TransactionError:
        return TransactionError(
            f"the transaction of the session '{self.name}' has ended; wait for the work before the "
            "transaction ends, or give it a transaction of its own with the mode 'requires_new'"
        )

    def shared_error(self) -> TransactionError:
        return TransactionError(
            f"two tasks or threads are using the session '{self.name}' at once, as with asyncio.gather; run "
            "them one after the other, or give each a transaction of its own with the mode 'requires_new'"
        )


def _roll_back_and_close(session: Any) -> None:
    try:
        session.scoutdi_base.rollback(session)
    except exc.DBAPIError as error:
        if not error.connection_invalidated:  # Otherwise the server rolls back by itself.
            raise
    finally:
        session.scoutdi_base.close(session)


@cache
def owned_class(base: Any) -> Any:
    """Return the subclass of a session class whose instances belong to a `SessionMember`."""

    class Owned(base):  # type: ignore[misc]
        scoutdi_base = base
        scoutdi_member: SessionMember

        def __transaction_member__(self) -> SessionMember:
            return self.scoutdi_member

        def commit(self) -> None:
            raise self.scoutdi_member.refuse_commit()

        def begin(self, nested: bool = False) -> Any:
            if not nested:
                raise self.scoutdi_member.refuse_commit()
            return begin_savepoint(self, True)

        def rollback(self) -> None:
            if self.in_transaction():
                self.scoutdi_member.doom("a call of rollback() has undone its work")
                roll_back(self)

        def reset(self) -> None:
            self.rollback()
            self.expunge_all()

        def invalidate(self) -> None:
            self.scoutdi_member.doom("a call of invalidate() has undone its work")
            base.invalidate(self)

        def close(self) -> None:
            """Do nothing, as closing would discard the work. The transaction closes the session."""

    begin_savepoint, roll_back = _exclusive(base.begin), _exclusive(base.rollback)
    for name in _EXCLUSIVE + (("exec",) if hasattr(base, "exec") else ()):  # SQLModel's passes by `execute`.
        setattr(Owned, name, _exclusive(getattr(base, name)))
    Owned.__name__ = Owned.__qualname__ = base.__name__
    event.listen(Owned, "after_begin", _own_connection)
    return Owned


def _exclusive(method: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(method)
    def exclusive(session: Any, /, *args: Any, **kwargs: Any) -> Any:
        member = session.scoutdi_member
        if member.has_ended or member.is_abandoned:
            raise member.ended_error()
        if not member.turn.acquire(False):
            raise member.shared_error()
        try:
            return method(session, *args, **kwargs)
        finally:
            member.turn.release()

    return exclusive


def _own_connection(session: Session, transaction: object, connection: Connection) -> None:
    known = GUARDS.get(id(connection.connection.dbapi_connection))
    if known and (guard := known()):  # An engine that replaces the database's own has none.
        guard.owner = member = session.scoutdi_member  # type: ignore[attr-defined]
        member.guards.append(guard)
