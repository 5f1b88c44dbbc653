import json
import sys
import textwrap

import pytest
from click.testing import CliRunner

from scoutdi import cli

HEADER = """\
import abc, contextlib, dataclasses, functools, typing
from dataclasses import dataclass, field
from typing import *
import scoutdi
from scoutdi import App, Config, Lazy, Property, TextProvider, Texts
"""
MARK = "# <-"


class Checker:
    """Runs `scoutdi check` on a module `shop`. A line that ends in `# <-` is where the problem belongs."""

    def __init__(self, project):
        self.project = project

    def problems(self, manifest, code, *options):
        self.project.write("app.yaml", manifest)
        self.project.write("shop.py", HEADER + textwrap.dedent(code))
        sys.modules.pop("shop", None)
        result = CliRunner().invoke(cli.scoutdi, ["check", "--json", *options], catch_exceptions=False)
        return json.loads(result.stdout)["problems"]

    def finds(self, manifest, code, problem_code, hint, severity="warning"):
        problems = self.problems(manifest, code)
        marked = [
            (path.relative_to(self.project.folder).as_posix(), number)
            for path in self.project.folder.rglob("*.*")
            if path.suffix in (".py", ".yaml")
            for number, line in enumerate(path.read_text().splitlines(), 1)
            if line.endswith(MARK)
        ]
        assert [(each["file"], each["line"]) for each in problems] == marked, problems
        assert (problems[0]["code"], problems[0]["severity"]) == (problem_code, severity)
        assert hint in problems[0]["hint"]
        return problems[0]


@pytest.fixture
def checker(project, monkeypatch):
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    return Checker(project)
