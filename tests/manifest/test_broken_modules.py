"""A module of the app's that raises while it is imported."""

import pytest


@pytest.mark.parametrize("line", ["import json; json.loads('')", "def broken(:", "eval('1 +')"])
def test_the_mistake_is_reported_once_at_the_apps_own_line(project, line):
    project.write("common.py", f"import os\n{line}\n")
    for name in ("tills", "doors"):
        project.write(f"{name}.py", "import common\nclass Part: ...\n")
    problem = project.problem("beans:\n  till: tills:Part\n  door: doors:Part\n")
    assert (problem.code, problem.line, problem.hint) == ("import-failed", 2, "mend common.py:2")


def test_a_misspelt_import_gets_its_line_and_a_suggestion(project):
    project.write("models.py", "")
    project.write("tills.py", "import os\nimport modles\n")
    problem = project.problem("beans: {till: 'tills:Till'}")
    assert "tills.py:2" in problem.message and "did you mean 'models'?" in problem.hint


@pytest.mark.parametrize(
    ("line", "hint"),
    [
        ("import absent_library", "install it"),
        ("from os import getcdw", "did you mean 'getcwd'?"),
        ("def broken()", "expected ':'"),
        ("dataclass", "add 'from dataclasses import dataclass'"),
        ("os.environ['ABSENT_KEY']", "set the environment variable ABSENT_KEY"),
        ("from tills import Till", "import each other"),
    ],
)
def test_nothing_follows_from_it(project, line, hint):
    project.write("ports.py", "class Port: ...\nclass Desk:\n    def __init__(self, port: Port): ...")
    project.write("common.py", f"import os\n\n{line}\n")
    project.write("tills.py", "import common, ports\nclass Till(ports.Port): ...")
    project.write("doors.py", "import common\ndef lock(): ...")
    problem = project.problem("""
        beans: {one: tills.Till, two: {factory: "doors:lock"}, desk: ports.Desk}
        jobs: {lock: {run: "doors:lock"}, open: {run: one.open}}
    """)
    assert (problem.file, problem.line) == ("common.py", 3) and hint in problem.hint
