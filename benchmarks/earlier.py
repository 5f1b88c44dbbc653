"""An app without plugin sections, on this checkout and on an earlier commit, each in processes of its own."""

import io
import os
import statistics
import subprocess
import sys
import tarfile
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from measuring import US, Row, folder_with, interleaved
from starting import app_with, run_process

ROOT = Path(__file__).parents[1]
BEFORE_PLUGINS = "4a6f018"
TARGET = 1.03  # As fast as before, within the difference between two runs of the same code.
REQUESTS = {"async": "FastAPI, async route", "sync": "FastAPI, sync route", "flask": "Flask view"}


def checkout_of(commit):
    command = ["git", "-C", ROOT, "archive", commit, "scoutdi", "schemas"]
    folder = folder_with({})
    with tarfile.open(fileobj=io.BytesIO(subprocess.check_output(command))) as archive:
        archive.extractall(folder, filter="data")
    return folder


def time_requests():
    """In a child: for each kind of request on standard input, prints the microseconds of the best batch."""
    import web

    import scoutdi

    assert Path(scoutdi.__file__).is_relative_to(os.environ["PYTHONPATH"])
    for kind in map(str.strip, sys.stdin):
        times = web.time_flask(15, [US]) if kind == "flask" else web.time_fastapi(kind, 15, [US])
        print(times[US], flush=True)


def ask(child, kind):
    print(kind, file=child.stdin, flush=True)
    return float(child.stdout.readline())


def measure(quick, commit=BEFORE_PLUGINS):
    trees = {US: ROOT, f"commit {commit}": checkout_of(commit)}
    folder = app_with(20 if quick else 1000)
    starts = {name: partial(run_process, folder, US, PYTHONPATH=str(tree)) for name, tree in trees.items()}
    # The first round fills Python's caches of bytecode.
    runs = {name: results[1:] for name, results in interleaved(starts, 2 if quick else 32).items()}
    times = {name: statistics.median(took for took, _ in results) for name, results in runs.items()}
    yield Row("Without plugin sections: a process with 1,000 beans", "ms", times, TARGET)

    with ExitStack() as stack:
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        children = {
            name: stack.enter_context(
                subprocess.Popen(
                    [sys.executable, __file__], env=os.environ | {"PYTHONPATH": str(tree)}, **pipes
                )
            )
            for name, tree in trees.items()
        }
        for kind, case in REQUESTS.items():
            turns = {name: partial(ask, child, kind) for name, child in children.items()}
            least = {name: min(each) for name, each in interleaved(turns, 1 if quick else 60).items()}
            yield Row(f"The same: {case}", "µs", least, TARGET)


if __name__ == "__main__":
    time_requests()
