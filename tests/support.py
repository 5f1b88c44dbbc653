"""What tests of every part use: an app's folder, and real processes."""

import json
import os
import subprocess
import sys
import textwrap
import threading
import time
from pathlib import Path

import pytest

import scoutdi

ROOT = Path(__file__).parents[1]
PATIENCE = 30


def eventually(condition, what="the condition"):
    """Waits for something that another thread or process does, and returns it."""
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < deadline, f"{what() if callable(what) else what} never came about"
        time.sleep(0.005)
    return result


def unavailable(reason):
    """For a server or browser that this machine lacks."""
    (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)


class Process:
    """A running command whose output is gathered as it comes."""

    def __init__(self, command, cwd, env=None):
        self.popen = subprocess.Popen(
            [str(part) for part in command],
            cwd=cwd,
            env={**os.environ, **(env or {})},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            encoding="utf-8",
            errors="replace",
        )
        self.stdout = self.stderr = ""
        self._readers = [
            threading.Thread(target=self._read, args=(name,), daemon=True) for name in ("stdout", "stderr")
        ]
        for reader in self._readers:
            reader.start()

    def _read(self, name):
        with getattr(self.popen, name) as stream:
            for line in stream:
                setattr(self, name, getattr(self, name) + line)

    @property
    def output(self):
        return self.stdout + self.stderr

    def expect(self, text, times=1):
        eventually(lambda: self.output.count(text) >= times, lambda: f"{text!r} in:\n{self.output}\n")

    def wait(self):
        self.popen.wait(PATIENCE)
        for reader in self._readers:
            reader.join(PATIENCE)
        return self.popen.returncode

    def stop(self, signal_number=15):
        self.popen.send_signal(signal_number)
        return self.wait()

    @property
    def status(self):
        return self.popen.returncode

    def json(self):
        return json.loads(self.stdout)


class Project:
    def __init__(self, folder):
        self.folder = folder
        self._apps, self._processes = [], []

    def write(self, name, content):
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        if isinstance(content, str):
            content = textwrap.dedent(content).removeprefix("\n").encode()
        path.write_bytes(content)
        return path

    def define(self, *objects, **named):
        """Makes them importable as `m:Name`."""
        vars(sys.modules["m"]).update({each.__name__: each for each in objects}, **named)

    def load(self, manifest=None, *objects, **options):
        """Writes app.yaml if a text is given, and loads it in an empty environment."""
        if manifest is not None:
            self.write("app.yaml", manifest)
        self.define(*objects)
        self._apps.append(scoutdi.load(self.folder / "app.yaml", **{"env": {}, **options}))
        return self._apps[-1]

    def start(self, manifest=None, *objects, **options):
        """A started app, which is stopped after the test."""
        app = self.load(manifest, *objects, **options)
        app.start()
        return app

    def problems(self, manifest=None, *objects, **options):
        with pytest.raises(scoutdi.ManifestError) as raised:
            self.load(manifest, *objects, **options)
        return raised.value.problems

    def problem(self, manifest=None, *objects, **options):
        """The only one."""
        problems = self.problems(manifest, *objects, **options)
        assert len(problems) == 1, "\n".join(map(str, problems))
        return problems[0]

    def spawn(self, *arguments, env=None, module="scoutdi"):
        self._processes.append(Process([sys.executable, "-m", module, *arguments], self.folder, env))
        return self._processes[-1]

    def cli(self, *arguments, env=None):
        """Runs `scoutdi` to its end."""
        process = self.spawn(*arguments, env=env)
        process.wait()
        assert "Traceback" not in process.stdout
        return process

    def close(self):
        for process in self._processes:
            if process.popen.poll() is None:
                process.popen.kill()
                process.popen.wait()
        for app in self._apps:
            app.stop()
