"""What happens to a job's locked row when it is registered, claimed, reported on or cancelled."""

from collections.abc import Iterable
from typing import NamedTuple

from scoutdi.cluster import job_row
from scoutdi.cluster.job_json import result_text
from scoutdi.cluster.job_row import JobRow, micros
from scoutdi.cluster.unit_of_work import Books
from scoutdi.jobs.history import RunRecord
from scoutdi.jobs.spec import JobSpec

_LEFT = 0
_ANSWER_TIME = job_row.SECOND  # For the processes that share the keys of one that has left. A few polls.


class Version(NamedTuple):
    """A job as one process knows it. In a rolling deploy, others know it differently."""

    spec: JobSpec
    timing: str
    definition: str | None = None

    def matches(self, row: JobRow) -> bool:
        return row.timing == self.timing and row.definition == self.definition


class Ending(NamedTuple):
    """How a claim ended. Without a record, its run was never made."""

    record: RunRecord | None = None
    result: object = None
    is_interrupted: bool = False


def register(books: Books, row: JobRow, version: Version, insist: bool) -> None:
    """A declared job's keys. A process that has just got them insists; any other first asks.

    It asks by marking the row. Whoever has the row's keys clears the mark, so one that stays for a lease
    shows that they have all gone.
    """
    if version.matches(row):
        if row.contested_at is None:
            return
        row.contested_at = None
    elif row.definition is not None:
        _set_aside(books, row)
        row.definition = row.context = None
        job_row.begin_schedule(row, version.spec, version.timing, books.now)
    elif insist or is_deserted(row, books.real_now, books.lease) or not row.timing:
        job_row.change_schedule(row, version.spec, version.timing, books.now)
    elif row.contested_at is None:
        row.contested_at = books.real_now
    else:
        return
    books.save(row)


def leave(books: Books, row: JobRow, version: Version) -> None:
    """A process that stops asks on behalf of those with other keys, which spares them the long wait."""
    if version.matches(row):
        row.contested_at = _LEFT
        books.save(row)


def is_deserted(row: JobRow, real_now: int, lease: int) -> bool:
    if row.contested_at == _LEFT:
        return real_now - row.changed_at >= _ANSWER_TIME
    return row.contested_at is not None and real_now - row.contested_at >= patience(lease)


def patience(lease: int) -> int:
    return max(lease, 2 * job_row.SECOND)


def define(books: Books, row: JobRow, version: Version, context: str | None, afresh: bool) -> None:
    """A job from Python. The same again changes nothing, as every worker may schedule it at its start."""
    afresh = afresh or row.halt == "cancelled" or row.definition is None
    if version.matches(row) and not afresh:
        return
    if afresh or row.is_over or not version.spec.repeats:
        _set_aside(books, row)
        job_row.begin_schedule(row, version.spec, version.timing, books.now)
    elif row.timing != version.timing:
        job_row.change_schedule(row, version.spec, version.timing, books.now)
    row.definition, row.context = version.definition, context
    books.save(row)


def cancel(books: Books, row: JobRow) -> None:
    _set_aside(books, row)
    row.halt, row.due = "cancelled", None
    books.save(row)


def recover(books: Books, row: JobRow, spec: JobSpec) -> None:
    """Deals with an owner whose lease has run out."""
    if row.owner and row.lease_until is not None and row.lease_until <= books.real_now:
        reason = f"{row.owner} stopped renewing its lease"
        books.lose(row, "crashed", reason, again=spec.on_crash == "retry")


def claim(books: Books, due: Iterable[tuple[JobRow, JobSpec, int]]) -> list[JobRow]:
    """Takes each row, with its keys and since when this process is ready for it. Returns those claimed."""
    claimed, wanted, specs = [], [], {}
    for row, spec, ready_since in due:
        specs[row.name] = spec
        recover(books, row, spec)
        books.save(row)
        if row.firing is not None:
            claimed.append(row)
        elif row.is_held(books.real_now):
            continue
        elif (firing := job_row.catch_up(row, spec, books.now, ready_since)) is not None:
            job_row.take(row, spec, firing, books.now)
            wanted.append((row, firing))
    claimed += books.open_firings(wanted)
    for row in claimed:
        (books.queue if specs[row.name].queue else books.own)(row)
    return claimed


def claim_by_hand(books: Books, row: JobRow, spec: JobSpec) -> bool:
    """False while another run is in flight."""
    recover(books, row, spec)
    if row.firing is not None:
        row.held_until = books.real_now + job_row.SECOND
        books.save(row)
        return False
    # A test's clock may stand still, and the schedule may have a firing at this very instant.
    instant = books.now + 1
    while instant == row.due or not books.open_firings([(row, instant)]):
        instant += 1
    row.is_aside, row.held_until = True, None
    books.own(row)
    return True


def settle(books: Books, row: JobRow, version: Version, ending: Ending, skew: int, by_hand: bool) -> None:
    """Writes down how the owner's run ended. `skew` turns its clock's times into the store's."""
    record, spec, is_aside = ending.record, version.spec, row.is_aside
    if record is None or (ending.is_interrupted and record.started_at is None):
        if is_aside:
            books.close(row, "cancelled", None, books.now, None)
        else:
            books.release(row)
        return
    row.attempt = record.attempts
    if ending.is_interrupted:
        books.lose(row, "interrupted", record.error or "", again=spec.on_crash == "retry")
        return
    started = micros(record.started_at) + skew if record.started_at else None
    ended = micros(record.ended_at) + skew
    books.close(row, record.outcome, started, ended, record.error)
    if by_hand and version.matches(row):
        if row.halt == "stopped" and record.outcome == "succeeded":
            job_row.resume_schedule(row, spec, ended)
        elif spec.cron or spec.every:
            job_row.after_run(row, spec, ended)
    if is_aside:
        return
    if record.outcome == "failed" and spec.on_error == "stop" and spec.repeats:
        row.halt, row.due = "stopped", None
    elif row.timing == version.timing:
        job_row.after_run(row, spec, ended)
    if record.outcome == "succeeded" and row.due is None:
        row.result = result_text(ending.result)


def _set_aside(books: Books, row: JobRow) -> None:
    if row.firing is not None:
        row.is_aside = True
        if row.owner is None:
            books.close(row, "cancelled", None, books.now, None)
