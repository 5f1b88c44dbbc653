"""The store's database schema. Any change to it needs a new `VERSION`, and a migration from the last one.

Times are microseconds since 1970, which both databases compare exactly.
"""

from sqlalchemy import BigInteger, Boolean, Column, Index, Integer, MetaData, Table, Text

VERSION = 1

# SQLite auto-increments a column only if its type is exactly INTEGER.
_SERIAL = BigInteger().with_variant(Integer, "sqlite")

metadata = MetaData()

schema = Table("scoutdi_schema", metadata, Column("version", Integer, primary_key=True, autoincrement=False))

# `JobRow` explains the columns. A job's row must be locked to change the job or its open firing.
jobs = Table(
    "scoutdi_jobs",
    metadata,
    Column("app", Text, primary_key=True),
    Column("name", Text, primary_key=True),
    Column("changed_at", BigInteger, nullable=False),
    Column("definition", Text),
    Column("context", Text),
    Column("timing", Text, nullable=False),
    Column("contested_at", BigInteger),
    Column("origin", BigInteger, nullable=False),
    Column("due", BigInteger),
    Column("runs", BigInteger, nullable=False),
    Column("last_due", BigInteger),
    Column("halt", Text),
    Column("held_until", BigInteger),
    Column("firing", BigInteger),
    Column("is_aside", Boolean, nullable=False),
    Column("claim", BigInteger, nullable=False),
    Column("attempt", Integer, nullable=False),
    Column("owner", Text),
    Column("claimed_at", BigInteger),
    Column("lease_until", BigInteger),
    Column("outcome", Text),
    Column("result", Text),
    Index("scoutdi_jobs_changes", "app", "changed_at"),
)


def _history_table(name: str, attempts_are_key: bool) -> Table:
    """Define a table of runs. `firings` and `losses` differ only in their primary key."""
    return Table(
        name,
        metadata,
        Column("app", Text, primary_key=True),
        Column("name", Text, primary_key=True),
        Column("scheduled_at", BigInteger, primary_key=True),
        Column("attempts", Integer, primary_key=attempts_are_key, nullable=False),
        Column("node", Text),
        Column("started_at", BigInteger),
        Column("ended_at", BigInteger),
        Column("outcome", Text, nullable=False),
        Column("error", Text),
        Column("changed_at", BigInteger, nullable=False),
        Index(f"{name}_changes", "app", "changed_at"),
    )


# One row for each firing. The primary key keeps a firing from being claimed twice.
firings = _history_table("scoutdi_firings", attempts_are_key=False)

# One row for each attempt that crashed or was interrupted, and was then retried.
losses = _history_table("scoutdi_losses", attempts_are_key=True)

# Published events, which each process reads in the order of their ids.
events = Table(
    "scoutdi_events",
    metadata,
    Column("id", _SERIAL, primary_key=True),
    Column("app", Text, nullable=False),
    Column("sender", Text, nullable=False),
    Column("published_at", BigInteger, nullable=False),
    Column("message", Text, nullable=False),
    Index("scoutdi_events_order", "app", "id"),
    sqlite_autoincrement=True,  # An id must never be reused, even when all rows have been pruned.
)
