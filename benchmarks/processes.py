"""What the cases with a store share: a PostgreSQL, `scoutdi run` processes, and the lines that jobs write."""

import json
import runpy
import subprocess
import sys
from datetime import UTC, datetime
from pathlib import Path

_HELPERS = Path(__file__).parents[1] / "tests" / "cluster"

Postgres = runpy.run_path(_HELPERS / "servers.py")["Postgres"]
Proxy = runpy.run_path(_HELPERS / "proxy.py")["Proxy"]


def instant(timestamp):
    return datetime.fromtimestamp(timestamp, UTC).isoformat()


def every_second(run, start, count):
    """Returns the keys of a persistent job whose firings are all known beforehand."""
    return {
        "run": run,
        "every": "1s",
        "start_at": instant(start),
        "count": count,
        "misfire": "run_all",
        "persistent": True,
    }


def manifest_text(**sections):
    return json.dumps({"name": "bench", **sections}, indent=1)


def start_process(manifest, log, env=None):
    with log.open("a") as output:
        command = [sys.executable, "-m", "scoutdi", "run", manifest.name]
        return subprocess.Popen(command, cwd=manifest.parent, stderr=output, env=env)


def count_starts(log):
    return log.read_text().count("Started bench")


class JobLines:
    """Follows the files `runs-PID.txt`, to which the jobs of each process append their lines."""

    def __init__(self, folder):
        self._folder, self._offsets = folder, {}

    def read_new(self):
        """Returns the words of each whole line that has been added since the last call."""
        lines = []
        for path in self._folder.glob("runs-*.txt"):
            with path.open("rb") as file:
                file.seek(self._offsets.get(path, 0))
                *whole, unfinished = file.read().split(b"\n")
                self._offsets[path] = file.tell() - len(unfinished)
            lines += [line.decode().split() for line in whole]
        return lines
