"""The mistakes of someone who tries the commands before reading their page, and the remedy for each."""

import pytest
from click.testing import CliRunner

from scoutdi.cli import scoutdi as command_line

TOOLS = """
    from collections.abc import Callable

    TABLE = {"a": 1}

    class Repo:
        def get(self, key: int): return key
        @property
        def size(self): return 3

    class Unlisted:
        def get(self): ...

    def apply(function: Callable, n: int = 1): return function(n)
    def either(function: Callable | str): return function
    def pay(amount: "Decimal"): return type(amount).__name__
    def look_up(table: dict[str, int]): return table
"""


@pytest.fixture(autouse=True)
def files(project, monkeypatch):
    project.write("tools.py", TOOLS)
    project.write("app.yaml", "beans: {repo: 'tools:Repo'}")
    monkeypatch.setattr("scoutdi.cli.one_off.configure_logging", lambda _: None)


def run(line):
    return CliRunner().invoke(command_line, line.split(), catch_exceptions=False)


@pytest.mark.parametrize(
    ("line", "status", "remedy"),
    [
        ("call repo.get 1", 2, "--arg NAME=VALUE"),
        ("call repo.get 1.5", 2, "--arg NAME=VALUE"),
        ("call tools:pay amount=canary", 2, "--arg NAME=VALUE"),
        ("call app.yaml repo.get 1", 2, "--arg NAME=VALUE"),
        ("call repo.get --key 1", 2, "--arg NAME=VALUE"),
        ("call absent.package repo.get", 1, "no file, folder or package 'absent.package'"),
        ("run --loud", 2, "go after --"),
        ("run app.yaml Ada", 2, "go after --"),
        ("call tools:Repo.get --arg key=1", 1, "name the method by its bean: repo.get"),
        ("call tools:Unlisted.get", 1, "declare a bean of class tools:Unlisted"),
        ("call repo:get", 1, "for the bean's method, write repo.get"),
        ("call repo.size", 1, "'repo.size' is an int, which cannot be called"),
        ("call tools.py:pay", 1, "not its file: 'tools'"),
        ("call ./shop/tools.py:pay", 1, "not its file: 'shop.tools:pay'"),
        ("call tools:pay", 1, "or pass it: --arg amount=..."),
        ("check tools.py", 1, "a Python file is not a manifest"),
    ],
)
def test_the_remedy(line, status, remedy):
    done = run(line)
    assert done.exit_code == status and remedy in done.output and "canary" not in done.output, done.output


def test_code_comes_from_a_bean_and_never_from_an_argument():
    assert run("call tools:apply --arg function={ref:repo.get}").stdout == "1\n"
    assert run("call tools:either --arg function=os:abort").stdout == "os:abort\n"
    refused = run("call tools:apply --arg function=os:abort --arg n=x").output
    assert "no --arg is imported as code" in refused and "2 errors" in refused


def test_an_argument_whose_hint_cannot_be_resolved():
    done = run("call tools:pay --arg amount=1.5")
    assert done.stdout == "str\n" and "warning[unresolved-hint]: 'amount' gets text" in done.stderr
    assert run("call tools:pay --arg amount={ref:repo}").output == "Repo\n"


def test_the_manifest_is_one_folder_down(project):
    (project.folder / "app.yaml").unlink()
    project.write("shop/app.yaml", "")
    assert "did you mean 'shop/app.yaml'?" in run("check").output


def test_a_table_in_a_module_is_passed_as_the_remedy_says(project):
    manifest = "beans: {table: {value: {import: 'tools:TABLE'}}, a: {factory: 'tools:look_up', args: [ARG]}}"
    assert "value: {import: module:name}" in project.problem(manifest.replace("ARG", "'tools:TABLE'")).hint
    assert project.start(manifest.replace("ARG", "{ref: table}")).get("a") == {"a": 1}


@pytest.mark.parametrize(("path", "remedy"), [("provided.get", "leave out"), ("provider", "Lazy")])
def test_a_provider_s_attribute_in_a_ref(project, path, remedy):
    assert (
        remedy in project.problem(f"beans: {{repo: 'tools:Repo', a: {{value: {{ref: repo.{path}}}}}}}").hint
    )
