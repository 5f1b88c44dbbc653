"""Four processes on PostgreSQL run jobs with retries and follow-ups, while they suffer seeded faults.

`soak_jobs` has the jobs, `soak_faults` the faults, and `soak_verdict` the counting. The seed fixes what each
firing does and the plan of faults. Which runs a fault meets is still a matter of timing.
"""

import asyncio
import math
import random
import shutil
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import NamedTuple

import psycopg
import soak_jobs
from measuring import US, Row
from processes import JobLines, Postgres, Proxy, every_second, instant, manifest_text
from soak_faults import KINDS, MISHAPS, REPLACEMENT, STOP, Fleet, Node, plan_faults
from soak_verdict import ALLOWANCE_SECONDS, Verdict, clock_time, describe_fault

_SECONDS_PER_FAULT = 4
_PHASES = 4  # The jobs are due at this many instants in each second.
_SHOWN = 5  # Firings printed for each kind of miss. The kept report has all.
_YEAR = 365 * 86400


class Setup(NamedTuple):
    """The soak's shape. All but the first two are in seconds."""

    processes: int
    jobs: int
    lease: float
    warm_up: float  # For the processes to start.
    patience: float  # For a start, for a stop, and at the end for the next completion.
    drain: float  # After the last fault and firing. What has not completed by then counts as lost.


FULL = Setup(processes=4, jobs=200, lease=6, warm_up=10, patience=40, drain=120)
QUICK = Setup(processes=2, jobs=10, lease=0.3, warm_up=2, patience=1, drain=0.5)


def measure(quick, seed, firings):
    setup = QUICK if quick else FULL
    seconds = 2 if quick else math.ceil(firings / setup.jobs)
    expected = _expected_firings(seed, setup.jobs, seconds)
    folder = Path(tempfile.mkdtemp(prefix="scoutdi-soak-"))
    try:
        lines, faults = _run(folder, setup, seed, seconds, expected)
    except BaseException:
        print(f"The soak broke off. Its logs are in {folder}", file=sys.stderr)
        raise
    verdict = Verdict(expected, lines, faults)
    rows = _rows(verdict, faults, len(expected), seed)
    _print_coverage(lines, faults)
    if quick or all(row.is_met for row in rows):
        shutil.rmtree(folder)
    else:
        _report_misses(folder, verdict, faults)
    yield from rows


def _expected_firings(seed, jobs, seconds):
    recurring = {(f"job{job}", number) for job in range(jobs) for number in range(seconds)}
    follow_ups = (soak_jobs.script_of(seed, *firing).follow_up for firing in recurring)
    return recurring | {(name, 0) for name in follow_ups if name}


def _write_manifest(folder, setup, seed, start, seconds, release):
    jobs = {}
    for number in range(setup.jobs):
        first = start + number % _PHASES / _PHASES
        kind = soak_jobs.kind_of_job(random.Random(f"{seed} {number}"), seed)
        job = every_second(kind["run"], first, seconds) | kind
        job["args"]["start"] = first
        job["hints"] = [f"release-{release}"]
        if number % 3 == 0:  # Each release gives these jobs another schedule, with the same firings.
            job["end_at"] = instant(start + _YEAR + release)
        jobs[f"job{number}"] = job
    path = folder / f"release-{release}.yaml"
    path.write_text(manifest_text(cluster={"url": "${SOAK_STORE}", "lease": f"{setup.lease}s"}, jobs=jobs))
    return path


def _run(folder, setup, seed, seconds, expected):
    """Returns the lines that the jobs wrote, and the faults."""
    shutil.copy(soak_jobs.__file__, folder)
    count = max(len(KINDS), seconds // _SECONDS_PER_FAULT)
    plan = plan_faults(seed, setup.processes, seconds, setup.lease, count)
    job_lines = JobLines(folder)
    with ExitStack() as stack:
        server = stack.enter_context(Postgres())
        _allow_connections(server, 100 + 5 * count)  # A swallowed connection keeps its place to the end.
        url = server.new_schema()
        nodes = [Node(stack.enter_context(Proxy.to_postgres(server)), url) for _ in range(setup.processes)]
        start = math.ceil(time.time() + setup.warm_up)
        write_manifest = partial(_write_manifest, folder, setup, seed, start, seconds)
        fleet = stack.enter_context(Fleet(nodes, write_manifest, setup.patience))

        async def drive():
            await fleet.start()
            if setup is FULL and time.time() > start:
                raise SystemExit("not every process had started by the first firing")
            await fleet.suffer(plan, start)
            await asyncio.sleep(start + seconds - time.time())
            lines = await _drain(job_lines, expected, setup)
            await fleet.stop()
            return lines

        lines = asyncio.run(drive())
        _save_server_state(server, url, folder)
    return lines + job_lines.read_new(), fleet.faults


def _allow_connections(server, count):
    server.stop()
    with (server.folder / "data" / "postgresql.conf").open("a") as settings:
        settings.write(f"max_connections = {count}\n")
    server.start()


def _save_server_state(server, url, folder):
    """Saves the server's log, and the transactions that swallowed connections have left open."""
    query = (
        "SELECT pid, xact_start, state, wait_event, query FROM pg_stat_activity WHERE backend_xid IS NOT NULL"
    )
    with psycopg.connect(url, connect_timeout=10) as connection:
        still_open = [f"STILL OPEN: {' | '.join(map(str, row))}\n" for row in connection.execute(query)]
    (folder / "log-postgres.txt").write_text((server.folder / "log").read_text() + "".join(still_open))


async def _drain(job_lines, expected, setup):
    """Reads lines until all firings have completed, or until there is no more hope of that."""
    lines, missing = [], set(expected)
    began = progressed = time.monotonic()
    while missing and time.monotonic() < min(began + setup.drain, progressed + setup.patience):
        await asyncio.sleep(0.5)
        new = job_lines.read_new()
        lines += new
        completed = {(job, int(number)) for _, _, job, number, _, event, *_ in new if event == "completed"}
        if completed & missing:
            missing -= completed
            progressed = time.monotonic()
    if not missing:  # A completion that was never recorded is repeated only once its lease has run out.
        await asyncio.sleep(setup.lease * 1.5)
    return lines


def _rows(verdict, faults, firings, seed):
    counts = Counter(fault.kind for fault in faults)
    case = f"Soak of {firings:,} firings on PostgreSQL under faults, seed {seed}"
    gap = f"longest from a completion to such a kill or freeze, of {ALLOWANCE_SECONDS * 1000:,.0f} ms allowed"
    mishaps = sum(counts[kind] for kind in MISHAPS)
    return [
        Row(f"{case}: lost", "firings", {US: len(verdict.lost)}, 0),
        Row("The same: completed twice without a kill or freeze", "firings", {US: len(verdict.doubled)}, 0),
        Row("The same: completed twice after a kill or freeze", "firings", {US: len(verdict.excused)}),
        Row(f"The same: {gap}", "ms", {US: round(verdict.largest_gap * 1000)}),
        Row("The same: retried before the backoff was over", "firings", {US: len(verdict.early)}, 0),
        Row("The same: hung at a start or stop, or crashed", "processes", {US: mishaps}, 0),
        *(Row(f"The same: {kind}", "times", {US: counts[kind]}) for kind in KINDS),
    ]


def _print_coverage(lines, faults):
    """Says what the jobs went through, since a soak whose faults meet no run proves nothing."""
    events = Counter(" ".join(line[5:]) for line in lines)
    ended = sum(line[5] in ("completed", "failed", "raised") for line in lines)
    events["ended without a last line"] = events["began"] - ended
    stops = [fault for fault in faults if fault.kind in (STOP, REPLACEMENT)]
    events["scheduled during a stop"] = sum(
        any(stop.pid == int(pid) and stop.began <= float(at) <= stop.ended for stop in stops)
        for at, pid, _, _, _, event, *_ in lines
        if event == "scheduled"
    )
    counts = ", ".join(f"{count:,} {event}" for event, count in events.most_common())
    print(f"Attempts in the soak: {counts}", file=sys.stderr)


def _report_misses(folder, verdict, faults):
    misses = {"Lost": verdict.lost, "Completed twice": verdict.doubled, "Retried early": verdict.early}
    with (folder / "misses.txt").open("w") as report:
        for title, firings in misses.items():
            # Firings that have lines explain more than those that never began.
            stories = sorted(
                ((firing, verdict.describe(firing)) for firing in firings), key=lambda each: len(each[1]) == 1
            )
            for position, ((job, number), story) in enumerate(stories):
                text = "\n    ".join([f"{title}: {job}, firing {number}", *story])
                print(text, file=report)
                if position < _SHOWN:
                    print(text, file=sys.stderr)
    record = [f"{clock_time(fault.began)} {describe_fault(fault)}\n" for fault in faults]
    (folder / "faults.txt").write_text("".join(record))
    sys.stderr.writelines(line for line, fault in zip(record, faults, strict=True) if fault.kind in MISHAPS)
    print(f"All misses, the faults and the logs are in {folder}", file=sys.stderr)
