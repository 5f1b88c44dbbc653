"""Finds the SQLAlchemy session behind a bean, and notices when one of its savepoints rolls back."""

from collections.abc import Callable

from sqlalchemy import event
from sqlalchemy.orm import Session, SessionTransaction

_INFO_KEY = "scoutdi.savepoints"


def session_of(bean: object) -> Session | None:
    """Return the bean if it is a `Session`, or the one inside an `AsyncSession`."""
    session = getattr(bean, "sync_session", bean)
    return session if issubclass(type(session), Session) and isinstance(session, Session) else None


def on_savepoint_rollback(session: Session, undo: Callable[[], object]) -> None:
    """Call `undo` if a savepoint that is open at present ends without being released."""
    if savepoint := session.get_nested_transaction():
        if _INFO_KEY not in session.info:
            session.info[_INFO_KEY] = {}
            event.listen(session, "after_commit", _on_release)
            event.listen(session, "after_transaction_end", _on_end)
        session.info[_INFO_KEY].setdefault(savepoint, []).append(undo)


def _on_release(session: Session) -> None:
    """Hand what a released savepoint holds to the savepoint around it, if there is one."""
    pending, savepoint = session.info[_INFO_KEY], session.get_nested_transaction()
    if savepoint and (undos := pending.pop(savepoint, None)):
        outer = savepoint.parent
        while outer and not outer.nested:
            outer = outer.parent
        if outer:
            pending.setdefault(outer, []).extend(undos)


def _on_end(session: Session, transaction: SessionTransaction) -> None:
    for undo in session.info[_INFO_KEY].pop(transaction, ()):
        undo()
