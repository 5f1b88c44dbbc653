"""How the processor time to drain a backlog of due persistent jobs grows with the backlog's size.

The time is that of this process from the app's start to its stop, plus that of the PostgreSQL server. Loading
the manifest and filling the store are left out, since they would make the growth look smaller.
"""

import gc
import statistics
import threading
import time
from contextlib import suppress
from functools import partial

import psutil
from measuring import US, Row, folder_with
from processes import Postgres, instant, manifest_text

import scoutdi

TARGET = 12
ROUNDS = 3
DRAIN_SECONDS = 300


class _Tally:
    """The jobs that have run. Waiting on an event costs no processor time, unlike polling."""

    def expect(self, count):
        self.count, self.names, self.is_full = count, [], threading.Event()


_tally = _Tally()


def note():
    _tally.names.append(scoutdi.current_job().name)
    if len(_tally.names) >= _tally.count:
        _tally.is_full.set()


def declared_backlog(count, **sections):
    jobs = {f"job{number}": {"run": "backlog:note", "persistent": True} for number in range(count)}
    return folder_with({"app.yaml": manifest_text(jobs=jobs, **sections)})


def backlog_from_python(count, **sections):
    folder = folder_with({"app.yaml": manifest_text(**sections)})
    with scoutdi.load(folder, env={}) as app:
        app.jobs.pause()
        due = instant(time.time())  # A pause does not hold back a job without a time.
        for number in range(count):
            app.jobs.schedule(note, name=f"job{number}", persistent=True, start_at=due)
    return folder


def seconds_to_drain(make_backlog, server, count):
    _tally.expect(count)
    sections = {"cluster": {"url": server.new_schema()}} if server else {}
    app = scoutdi.load(make_backlog(count, **sections), env={})
    if _tally.names:
        raise AssertionError("a job ran before the backlog was whole")
    gc.collect()
    before = _processor_seconds(server)
    with app:
        _tally.is_full.wait(DRAIN_SECONDS)
    seconds = _processor_seconds(server) - before
    if sorted(_tally.names) != sorted(f"job{number}" for number in range(count)):
        raise AssertionError(f"{count} jobs had {len(_tally.names)} runs, and not one each")
    return seconds


def _processor_seconds(server):
    if server is None:
        return time.process_time()
    time.sleep(0.1)  # A closed connection's process ends, and its time then counts as its parent's.
    parent = psutil.Process(int((server.folder / "data" / "postmaster.pid").read_text().split()[0]))
    seconds = time.process_time()
    for process in [parent, *parent.children()]:
        with suppress(psutil.NoSuchProcess):
            times = process.cpu_times()
            seconds += times.user + times.system + times.children_user + times.children_system
    return seconds


def measure(quick):
    small, large = (3, 30) if quick else (1000, 10_000)
    with Postgres() as postgres:
        for store, server in {"SQLite": None, "PostgreSQL": postgres}.items():
            for kind, make in {
                "declared jobs": declared_backlog,
                "jobs from Python": backlog_from_python,
            }.items():
                drain = partial(seconds_to_drain, make, server)
                if not quick:
                    drain(100)  # Imports and caches would otherwise count against the first size.
                # The sizes take turns, as the machine's speed drifts.
                sizes = [small, large] if quick else [small, large, small] * ROUNDS
                times = {small: [], large: []}
                for size in sizes:
                    times[size].append(drain(size))
                seconds = statistics.median(times[large])
                growth = seconds / statistics.median(times[small])
                case = f"Draining 10,000 due {kind} on {store}"
                yield Row(f"{case}: processor time", "s", {US: seconds})
                yield Row("The same, against 1,000", "x", {US: growth}, TARGET)
