"""From saving a Python file to the first response of the new code, against `uvicorn --reload`."""

import os
import random
import socket
import statistics
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager, suppress
from http.client import HTTPConnection, HTTPException
from itertools import count

from measuring import US, Row, folder_with, interleaved

PATIENCE = 60
PEER = "uvicorn --reload"
WORDS = "class Words:\n    def first(self) -> str:\n        return 'edit {}'\n"
# The peer's app does without scoutdi, and so imports less.
SITES = {
    US: ("from scoutdi.integrations.fastapi import Injected", "Injected[Words]"),
    PEER: ("from typing import Annotated", "Annotated[Words, fastapi.Depends()]"),
}
SITE = """
import fastapi
{}
from words import Words

api = fastapi.FastAPI()

@api.get("/")
async def first(words: {}) -> str:
    return words.first()
"""


def wait_for(port, number):
    deadline = time.monotonic() + PATIENCE
    while time.monotonic() < deadline:
        connection = HTTPConnection("127.0.0.1", port, timeout=PATIENCE)
        with suppress(OSError, HTTPException):
            connection.request("GET", "/")
            if connection.getresponse().read() == f'"edit {number}"'.encode():
                return connection.close()
        connection.close()
        time.sleep(0.01)
    raise TimeoutError(f"edit {number} was never served")


@contextmanager
def server(name):
    """Gives a function that makes one edit, and returns the milliseconds until it is served."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    manifest = f"beans: {{words: 'words:Words'}}\nweb: {{app: 'api:api', port: {port}}}\n"
    folder = folder_with(
        {"app.yaml": manifest, "api.py": SITE.format(*SITES[name]), "words.py": WORDS.format(0)}
    )
    command = (
        ["scoutdi", "run", "--dev"] if name == US else ["uvicorn", "api:api", "--reload", f"--port={port}"]
    )
    env = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    numbers, jitter = count(1), random.Random(0)

    def edit():
        time.sleep(1 + jitter.random() / 4)  # Both poll, and an edit may come at any moment.
        number = next(numbers)
        began = time.perf_counter()
        # Each edit has another length, as Python would take bytecode of the same second for current.
        (folder / "words.py").write_text(WORDS.format(number) + "#" * number + "\n")
        wait_for(port, number)
        return (time.perf_counter() - began) * 1000

    quiet = {"stdin": subprocess.DEVNULL, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, "-m", *command], cwd=folder, env=env, **quiet) as process:
        try:
            wait_for(port, 0)
            yield edit
        finally:
            process.terminate()


def measure(quick):
    with ExitStack() as stack:
        contenders = {name: stack.enter_context(server(name)) for name in SITES}
        times = interleaved(contenders, 1 if quick else 21)
    medians = {name: statistics.median(results) for name, results in times.items()}
    yield Row("Dev mode: from saving a module to serving it", "ms", medians, 1.0)
