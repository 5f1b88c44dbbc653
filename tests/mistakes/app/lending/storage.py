from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date, timedelta


@dataclass
class Loan:
    member: str
    title: str
    due: date


class Connection:
    def __init__(self, pool: "Pool") -> None:
        self.pool = pool
        self.rows = list(pool.rows)

    def commit(self) -> None:
        self.pool.rows = self.rows

    def rollback(self) -> None:
        self.rows = list(self.pool.rows)

    def release(self) -> None:
        self.rows = []


class Pool:
    def __init__(self, url: str, password: str, size: int, timeout: timedelta = timedelta(seconds=5)) -> None:
        self.url, self.password, self.size, self.timeout = url, password, size, timeout
        self.rows = []
        self.is_open = False

    def open(self) -> None:
        self.is_open = True

    def connect(self) -> Connection:
        return Connection(self)

    def close(self) -> None:
        self.is_open = False


@dataclass
class LoanStore:
    connection: Connection

    def add(self, loan: Loan) -> None:
        self.connection.rows.append(loan)

    def find(self) -> list[Loan]:
        return list(self.connection.rows)

    def remove(self, loan: Loan) -> None:
        self.connection.rows.remove(loan)


@dataclass
class Members:
    kinds: dict[str, str] = field(default_factory=dict)


def load_members(pool: Pool) -> Members:
    members = Members()
    if pool.is_open:
        members.kinds.update(ada="adult", tim="child")
    return members


class Workspace:
    def __init__(self) -> None:
        self.lines = []


def open_workspace() -> Iterator[Workspace]:
    workspace = Workspace()
    try:
        yield workspace
    finally:
        workspace.lines.clear()


@dataclass
class Backup:
    pool: Pool
    bucket: str

    def upload(self) -> str:
        return f"{len(self.pool.rows)} rows to {self.bucket}"
