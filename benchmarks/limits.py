"""How long the slowest of the format's limits takes to be refused, in a process with 1 GiB of memory."""

import runpy
import subprocess
import sys
import time
from pathlib import Path

from measuring import US, Row, folder_with


def measure(quick):
    tests = runpy.run_path(Path(__file__).parents[1] / "tests" / "manifest" / "test_limits.py")
    times = []
    for files, limit in list(tests["CASES"].values())[: 1 if quick else None]:
        folder, began = folder_with(files()), time.perf_counter()
        done = subprocess.run(
            [sys.executable, "-c", tests["CAPPED"], "check"], cwd=folder, capture_output=True, text=True
        )
        times.append((time.perf_counter() - began) * 1000)
        if limit not in done.stdout:
            raise AssertionError(f"the limit {limit} was not named: {done.stdout}{done.stderr}")
    yield Row("Refusing a file past a limit: whole process, the slowest case", "ms", {US: max(times)}, 2000)
