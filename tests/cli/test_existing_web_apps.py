"""What the command line tells someone who brings an existing web app, and uvicorn's habits."""

import os

import pytest

from tests.support import ROOT

DEEP_LIBRARY = """
def fail(depth=20):
    return fail(depth - 1) if depth else 1 / 0
"""


@pytest.mark.parametrize("folder", ["", "site-packages/"])
def test_a_failure_deep_in_a_library_shows_the_apps_own_lines(project, folder):
    project.write("site-packages/deep.py", DEEP_LIBRARY)
    project.write(f"{folder}shop/__init__.py", "")
    project.write(f"{folder}shop/tasks.py", "import deep\ndef fix():\n    deep.fail()\n")
    manifest = project.write(f"{folder}shop/app.yaml", "main: shop.tasks:fix")
    done = project.cli("run", manifest, env={"PYTHONPATH": search_path(project)})
    assert done.status == 1 and "shop/tasks.py:3, in fix" in done.stderr and "deep.py" not in done.stderr


def test_a_failure_without_a_line_of_the_app_shows_those_of_the_library(project):
    project.write("site-packages/deep.py", DEEP_LIBRARY)
    project.write("app.yaml", "main: deep:fail")
    assert "deep.py:2, in fail" in project.cli("run", env={"PYTHONPATH": search_path(project)}).stderr


def search_path(project):
    return os.pathsep.join([str(ROOT), str(project.folder / "site-packages")])


@pytest.mark.parametrize(
    ("line", "shown"), [("1 / 0", "ZeroDivisionError"), ("import absent_one", "absent_one")]
)
def test_a_broken_module_is_not_blamed_for_what_its_second_run_trips_over(project, line, shown):
    project.write("registry.py", "tables = []")
    project.write(
        "tables.py", f"from registry import tables\nassert not tables, 'twice'\ntables += [1]\n{line}"
    )
    for name in ("first", "second"):
        project.write(f"{name}.py", "import tables\nclass Bean: ...")
    project.write("app.yaml", "beans: {a: 'first:Bean', b: 'second:Bean'}")
    done = project.cli("check")
    assert done.status == 1 and shown in done.output and "twice" not in done.output


@pytest.mark.parametrize(
    ("arguments", "shown"),
    [
        (["run", "--reload"], "use --dev"),
        (["run", "--port=80"], "set 'port' under 'web'"),
        (["run", "--workers", "4"], "set 'workers' under 'web'"),
        (["run", "shop.web:api"], 'write web: {app: "shop.web:api"}'),
        (["call", "shop/web.py"], "such as 'shop.web:main'"),
    ],
)
def test_a_habit_from_other_tools_gets_its_remedy(project, arguments, shown):
    project.write("app.yaml", "name: shop")
    project.write("shop/__init__.py", "")
    project.write("shop/web.py", "")
    done = project.cli(*arguments)
    assert done.status != 0 and shown in done.output


def test_a_servers_option_after_the_dashes_is_for_main(project):
    project.write("tool.py", "def main(argv): print(*argv)")
    project.write("app.yaml", "main: tool:main")
    assert project.cli("run", "--", "--port", "80").stdout == "--port 80\n"
