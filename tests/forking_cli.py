"""Runs many `scoutdi` commands quickly, each in a fork of a process that has imported scoutdi and no app."""

import contextlib
import importlib
import json
import os
import pkgutil
import subprocess
import sys
import traceback
from tempfile import TemporaryFile


class ForkingCli(contextlib.AbstractContextManager):
    def __init__(self):
        env = {name: value for name, value in os.environ.items() if not name.startswith("SCOUTDI_")}
        command = [sys.executable, "-B", "-P", __file__]
        self._server = subprocess.Popen(
            command, env=env, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
        )

    def run(self, folder, *arguments, env=None):
        """Returns the command's exit status, standard output and standard error."""
        print(json.dumps([str(folder), arguments, env or {}]), file=self._server.stdin, flush=True)
        return json.loads(self._server.stdout.readline())

    def problems(self, folder, *arguments, env=None):
        status, output, errors = self.run(folder, "check", "--strict", "--json", *arguments, env=env)
        assert output, errors
        problems = json.loads(output)["problems"]
        assert status == (1 if problems else 0), errors
        return problems

    def __exit__(self, *_):
        self._server.communicate()


def import_scoutdi():
    package = importlib.import_module("scoutdi")
    for module in pkgutil.walk_packages(package.__path__, "scoutdi."):
        if not any(part in module.name for part in ("__main__", "integrations", "cluster", "templates")):
            importlib.import_module(module.name)
    for library in ("jsonschema", "pydantic"):
        importlib.import_module(library)


def run_command(folder, arguments, env):
    os.chdir(folder)
    os.environ.update(env)
    sys.argv = ["scoutdi", *arguments]
    try:
        importlib.import_module("scoutdi.cli").main()
    except SystemExit as ending:
        return ending.code or 0
    except BaseException:
        traceback.print_exc()
        return 70
    return 0


def serve():
    import_scoutdi()
    for request in sys.stdin:
        with TemporaryFile("w+", encoding="utf-8") as output, TemporaryFile("w+", encoding="utf-8") as errors:
            if (child := os.fork()) == 0:
                os.dup2(output.fileno(), 1)
                os.dup2(errors.fileno(), 2)
                status = run_command(*json.loads(request))
                sys.stdout.flush()
                sys.stderr.flush()
                os._exit(status)
            status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
            output.seek(0)
            errors.seek(0)
            print(json.dumps([status, output.read(), errors.read()]), flush=True)


if __name__ == "__main__":
    serve()
