"""The beans of a small request: a session with a cleanup, two repositories on it, and a service."""

from collections.abc import Iterator
from dataclasses import dataclass


class Settings: ...


class Session:
    commits = 0
    is_closed = False

    def commit(self):
        self.commits += 1

    def rollback(self): ...

    def query(self):
        return self


def open_session(settings: Settings) -> Iterator[Session]:
    session = Session()
    try:
        yield session
    finally:
        session.is_closed = True


@dataclass
class Stock:
    session: Session


@dataclass
class Accounts:
    session: Session
