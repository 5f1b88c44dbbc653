"""Judges the soak from the lines that the jobs wrote and the record of the faults. It reads no store."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import datetime
from itertools import combinations, pairwise

from soak_faults import FREEZE, KILL
from soak_jobs import BACKOFF_SECONDS

# How long a process may take to record an attempt's end, or to reach the first line of one that it claimed.
ALLOWANCE_SECONDS = 1.0
# The process that takes over a retry reads the end of the backoff through the database's clock.
CLOCK_TOLERANCE_SECONDS = 0.1
_NEARBY_SECONDS = 10


@dataclass
class Attempt:
    pid: int
    number: int
    run_began: float  # When the first of the process's consecutive attempts began.
    began: float
    ended: float  # The time of its last line.
    outcome: str  # The event of its last line.


class Verdict:
    """Sorts the firings, which are pairs of a job and a number, by what went wrong.

    Attributes:
        lost: The expected firings that never completed.
        doubled: The firings that completed again without an excuse, or completed but were not expected.
        excused: The firings that completed again, because an earlier owner was killed or frozen.
        early: The firings with a retry that began before its backoff was over, without that excuse.
        largest_gap: The most seconds from a completion to the kill or freeze that excused it.
    """

    def __init__(self, expected, lines, faults):
        self._faults = faults
        self._kills_and_freezes = [fault for fault in faults if fault.kind in (KILL, FREEZE)]
        self._lines = defaultdict(list)
        for at, pid, job, number, attempt, *event in sorted(lines, key=lambda line: float(line[0])):
            self._lines[job, int(number)].append((float(at), int(pid), int(attempt), " ".join(event)))
        self.lost, self.doubled, self.excused, self.early = [], [], [], []
        self.largest_gap = 0.0
        for firing in sorted(expected | self._lines.keys()):
            attempts = _attempts_in(self._lines[firing])
            self._judge_completions(firing, attempts, firing in expected)
            if self._has_early_retry(attempts):
                self.early.append(firing)

    def describe(self, firing):
        """Returns the firing's lines, merged with the faults that its processes had about then."""
        job, _ = firing
        lines = self._lines[firing]
        if not lines and job.startswith("after-"):  # A follow-up that never began: show what scheduled it.
            parent, number = job.removeprefix("after-").rsplit("-", 1)
            lines = self._lines[parent, int(number)]
            job = parent
        entries = [(at, f"{pid} {job}, attempt {attempt}: {event}") for at, pid, attempt, event in lines]
        entries += [
            (fault.began, describe_fault(fault))
            for fault in self._faults
            if any(
                fault.pid in (pid, None)
                and fault.began - _NEARBY_SECONDS <= at <= fault.ended + _NEARBY_SECONDS
                for at, pid, _, _ in lines
            )
        ]
        entries.sort(key=lambda entry: entry[0])
        return [f"{clock_time(at)} {text}" for at, text in entries] or ["It never began."]

    def _judge_completions(self, firing, attempts, is_expected):
        completed = [attempt for attempt in attempts if attempt.outcome == "completed"]
        gaps = [self._gap_to_excuse(*pair) for pair in combinations(completed, 2)]
        if is_expected and not completed:
            self.lost.append(firing)
        elif None in gaps or (completed and not is_expected):
            self.doubled.append(firing)
        elif gaps:
            self.excused.append(firing)
            self.largest_gap = max(self.largest_gap, *gaps)

    def _gap_to_excuse(self, first, second):
        """Returns the seconds from one attempt's end to a fault that explains the other, or else None.

        Either may be the earlier owner's, since a frozen owner may go on after its successor.
        """
        gaps = [
            max(0.0, fault.began - attempt.ended)
            for attempt, other in ((first, second), (second, first))
            for fault in self._kills_and_freezes
            if _explains(fault, attempt, other)
        ]
        return min(gaps, default=None)

    def _has_early_retry(self, attempts):
        failed_numbers = set()
        for attempt, retry in pairwise(attempts):
            if attempt.outcome != "failed":
                continue
            failed_numbers.add(attempt.number)
            backoff = BACKOFF_SECONDS * 2 ** (len(failed_numbers) - 1)
            is_early = retry.began < attempt.ended + backoff - CLOCK_TOLERANCE_SECONDS
            if is_early and self._gap_to_excuse(attempt, retry) is None:
                return True
        return False


def _explains(fault, attempt, other):
    """Returns whether the fault hit the attempt's process during its run, and before the other attempt."""
    if fault.pid != attempt.pid or fault.began > min(attempt.ended + ALLOWANCE_SECONDS, other.began):
        return False
    # A freeze between the claim and the first line shows as two attempts that have begun by the thaw.
    have_both_begun = max(attempt.run_began, other.began) <= fault.ended + ALLOWANCE_SECONDS
    return fault.ended >= attempt.run_began or have_both_begun


def _attempts_in(lines):
    """Groups one firing's lines into attempts, in the order in which those began."""
    attempts, latest = [], {}
    for at, pid, number, event in lines:
        if event == "began":
            previous = latest.get((pid, number - 1))
            is_retry = previous is not None and previous.outcome != "completed"
            attempts.append(Attempt(pid, number, previous.run_began if is_retry else at, at, at, event))
            latest[pid, number] = attempts[-1]
        else:
            latest[pid, number].ended, latest[pid, number].outcome = at, event
    return attempts


def clock_time(timestamp):
    """Returns the local time, as the logs of the processes have it."""
    return datetime.fromtimestamp(timestamp).time().isoformat("milliseconds")


def describe_fault(fault):
    return f"{fault.pid or 'all'} FAULT: {fault.kind}, until {clock_time(fault.ended)}"
