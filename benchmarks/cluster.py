"""Eight processes share 200 persistent jobs that each fire every second, on PostgreSQL.

It starts a PostgreSQL of its own, with the default durability. Runs are counted from what the jobs
themselves write, and not from the store. Lateness is from the scheduled instant to the job's first line.
"""

import math
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

from measuring import US, Row
from processes import JobLines, Postgres, count_starts, every_second, manifest_text, start_process

PROCESSES = 8
JOBS = 200

WARM_UP_SECONDS = 20  # For the processes to start.
DRAIN_SECONDS = 30  # After that, a firing that has not run counts as lost.

WORK = """
import os
import time

import scoutdi

LOG = open(f"runs-{os.getpid()}.txt", "ab", buffering=0)


def note():
    now, job = time.time(), scoutdi.current_job()
    LOG.write(f"{job.name} {job.scheduled_at.timestamp()} {now} {os.getpid()}\\n".encode())
"""


def figures_of(seconds):
    with Postgres() as server, tempfile.TemporaryDirectory() as name:
        folder, start = Path(name), math.ceil(time.time()) + WARM_UP_SECONDS
        _write_app(folder, server.new_schema(), start, seconds)
        runs = _run(folder, start, seconds)
    expected = {(f"job{number}", start + second) for number in range(JOBS) for second in range(seconds)}
    counts = Counter((name, due) for name, due, _, _ in runs)
    late = sorted((began - due) * 1000 for _, due, began, _ in runs)
    shares = {"p50": 0.5, "p99": 0.99}
    return {
        "lost": len(expected - counts.keys()),
        "doubled": sum(count - (firing in expected) for firing, count in counts.items()),
        "lateness_ms": {
            key: round(late[math.ceil(share * len(late)) - 1], 1) for key, share in shares.items() if late
        },
    }


def measure(quick):
    figures = figures_of(2 if quick else 60)
    yield Row(
        "8 processes, 200 firings a second for 60 s on PostgreSQL: lost", "firings", {US: figures["lost"]}, 0
    )
    yield Row("The same: run twice", "firings", {US: figures["doubled"]}, 0)
    for share in ("p50", "p99"):
        yield Row(f"The same: {share} lateness", "ms", {US: figures["lateness_ms"][share]})


def _write_app(folder, url, start, seconds):
    jobs = {f"job{number}": every_second("work:note", start, seconds) for number in range(JOBS)}
    (folder / "work.py").write_text(WORK)
    (folder / "app.yaml").write_text(manifest_text(cluster={"url": url}, jobs=jobs))


def _run(folder, start, seconds):
    log, job_lines, lines = folder / "log.txt", JobLines(folder), []
    processes = [start_process(folder / "app.yaml", log) for _ in range(PROCESSES)]
    try:
        time.sleep(max(0, start - time.time()))
        if count_starts(log) < PROCESSES:
            raise SystemExit(f"not every process had started by the first firing:\n{log.read_text()}")
        time.sleep(seconds)
        while len(lines) < JOBS * seconds and time.time() < start + seconds + DRAIN_SECONDS:
            time.sleep(1)
            lines += job_lines.read_new()
    finally:
        for process in processes:
            process.terminate()
        for process in processes:
            process.wait()
    sys.stderr.writelines(line for line in log.read_text().splitlines(True) if " INFO " not in line)
    lines += job_lines.read_new()
    return [(name, float(due), float(began), pid) for name, due, began, pid in lines]
