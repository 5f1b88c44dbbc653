"""`scoutdi KEY` prints a plugin's listing."""

import asyncio
import dataclasses
import enum
import json
import socket
import sys
from collections import namedtuple
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from pathlib import Path

import pytest
from click.testing import CliRunner

from scoutdi import State
from scoutdi.cli import scoutdi
from scoutdi.plugins import Listing, Plugin
from tests.cli.terminal import Terminal
from tests.support import ROOT


def run(*arguments):
    return CliRunner().invoke(scoutdi, arguments, catch_exceptions=False)


def json_of(done):
    assert done.exit_code == 0, done.output
    return json.loads(done.stdout, parse_constant=pytest.fail)


class Shelves(Plugin):
    """Keeps [things] on shelves.

    This line is not for the help.
    """

    def configure(self, section):
        self.rows = [(entry.name, entry.get("size", int, 1)) for entry in section.entries()]

    def listing(self, app):
        print("counting")
        return Listing(f"Shelves of {app.name}", ["shelf", "size"], self.rows, {"Empty": print})


class Quiet(Plugin):
    """Has nothing to show."""


@pytest.fixture
def listing(project, install):
    """Runs the command of a plugin whose `listing` method is the given function of the app."""
    project.write("app.yaml", "{name: shop, things: {}, config: {properties: {pin: {secret: true}}}}")

    def listing(function, *options):
        install(things=type("Things", (Plugin,), {"listing": staticmethod(function)}))
        return run("things", "--set", "pin=s3cret-pin", *options)

    return listing


def test_the_command_takes_a_manifest_profiles_and_values(project, install):
    install(shelves=Shelves)
    manifest = """
        name: shop
        config: {properties: {size: {type: int, default: 2}}}
        shelves: {top: {size: "${size}"}}
        profiles: {big: {shelves: {bottom: {size: 30}}}}
    """
    project.write("shop/app.yaml", manifest)
    done = run("shelves", "shop")
    assert (done.exit_code, done.stdout) == (0, "Shelves of shop\nshelf  size\ntop    2\n")
    assert json_of(run("shelves", "shop/app.yaml", "-p", "big", "--set", "size=7", "--json")) == {
        "title": "Shelves of shop",
        "columns": ["shelf", "size"],
        "rows": [{"shelf": "top", "size": 7}, {"shelf": "bottom", "size": 30}],
    }
    done = run("shelves", "shop", "--set", "size=many")
    assert (done.exit_code, done.stdout, "error[" in done.stderr) == (1, "", True)


def test_the_help_has_the_plugins_with_a_listing_and_survives_a_broken_one(project, install):
    install(shelves=Shelves, quiet=Quiet, broken="no_such_module:Broken")
    done = run("--help")
    text = " ".join(done.stdout.split())
    assert done.exit_code == 0
    assert "shelves Keeps [things] on shelves." in text
    assert "broken This plugin cannot be loaded: ModuleNotFoundError" in text
    assert "quiet" not in text and "not for the help" not in text
    own_help = run("shelves", "--help").stdout
    assert all(word in own_help for word in ("Keeps [things]", "[MANIFEST]", "--profile", "--set", "--json"))


def test_other_commands_import_no_plugin(project, install):
    project.write("loud.py", "raise SystemExit('imported')")
    project.write("app.yaml", "name: shop")
    env = {"PYTHONPATH": f"{install(loud='loud:Loud')}:{ROOT}", "PYTHONVERBOSE": "1"}
    done = project.cli("beans", env=env)
    assert done.status == 0
    assert "import 'scoutdi.cli.beans'" in done.stderr
    assert not any(f"import '{name}" in done.stderr for name in ("loud", "scoutdi.cli.plugin_commands"))


@pytest.mark.parametrize(
    ("manifest", "arguments", "status", "message"),
    [
        ("name: a", "shelves", 1, "app.yaml has no 'shelves' section; add 'shelves:'"),
        ("profiles: {big: {shelves: {}}}", "shelves --json", 1, "so add --profile big"),
        ("{shelves: {}, profiles: {a: {shelves: null}}}", "shelves -p a", 1, "the profile 'a' removes it"),
        ("quiet: {}", "quiet", 1, "the plugin 'quiet' has no listing"),
        ("shelves: {}", "shelvs", 2, "Did you mean 'shelves'?"),
        ("shelves: {}", "nothing", 2, "No such command 'nothing'"),
        ("broken: {}", "broken", 1, "no_such_module"),
    ],
)
def test_a_listing_that_is_not_there_is_explained(project, install, manifest, arguments, status, message):
    install(shelves=Shelves, quiet=Quiet, broken="no_such_module:Broken")
    project.write("app.yaml", manifest)
    done = run(*arguments.split())
    assert (done.exit_code, done.stdout) == (status, "")
    assert message in done.stderr


def test_a_core_command_wins_over_a_plugin_and_says_so(project, install):
    install(graph=Shelves)
    project.write("app.yaml", "graph: {}")
    done = run("graph")
    assert (done.exit_code, done.stdout.split()[0]) == (0, "flowchart")
    assert done.stderr.count("only the console shows the plugin's listing") == 1
    assert run("beans").stderr == ""
    assert "Only in the console" in " ".join(run("--help").stdout.split())


def test_the_app_is_not_started_and_no_socket_is_opened(project, install, monkeypatch):
    class States(Plugin):
        def configure(self, section):
            section.add_bean("eager", factory="m:fail", scope="application", eager=True)

        def listing(self, app):
            return Listing("", ["stopped"], [[app.state is State.STOPPED]])

    def fail(*_):
        pytest.fail("this must not be called")

    project.define(fail)
    install(states=States)
    project.write("app.yaml", "{name: a, states: {}, cluster: {url: 'sqlite:///jobs.db'}}")
    monkeypatch.setattr(socket.socket, "__init__", fail)
    assert run("states").output == "stopped\ntrue\n"
    assert not (project.folder / "jobs.db").exists()


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("the s3cret-pin", "the ***"),
        ("postgresql://ada:pw@db:5432/shop", "postgresql://ada:***@db:5432/shop"),
        ("redis://:p@ss/w:rd@cache", "redis://:***@cache"),
        ("amqp://ada@corp:two words@mq", "amqp://ada@corp:***@mq"),
        ("https://abc123@sentry.test/1", "https://***@sentry.test/1"),
        (
            "https://a.test/?access_token=abc&page=2&sig=xyz",
            "https://a.test/?access_token=***&page=2&sig=***",
        ),
        ("host=db password='a b' user=ada", "host=db password=*** user=ada"),
        ("http://a.test:8080/users/ada@a.test", "http://a.test:8080/users/ada@a.test"),
        ("postgresql://ada@[::1]:5432/shop", "postgresql://ada@[::1]:5432/shop"),
    ],
)
def test_secrets_are_masked_in_the_title_the_columns_the_cells_and_errors(listing, text, shown):
    def show(app):
        return Listing(text, [f"{text} x", "nested"], [[text, {"a": [text]}]])

    def fail(app):
        raise OSError(text)

    assert json_of(listing(show, "--json")) == {
        "title": shown,
        "columns": [f"{shown} x", "nested"],
        "rows": [{f"{shown} x": shown, "nested": {"a": [shown]}}],
    }
    assert listing(show).stdout.count(shown) == 4
    assert listing(fail).stderr == f"Error: the listing of 'things' failed: OSError: {shown}\n"


def test_columns_and_keys_with_the_name_of_a_secret_are_masked(listing):
    login = namedtuple("login", "user password")
    row = {
        "Password": 12,
        "client_secret": ["a"],
        "API token": "t0ken-text",
        "token": None,
        "tokens": 3,
        "use": "curl -u t0ken-text",
        "headers": {"Authorization": "Bearer b"},
        "login": login("ada", "pw"),
    }
    done = listing(lambda app: Listing("", list(row), [list(row.values())]), "--json")
    expected = ["***", "***", "***", None, 3, "curl -u ***", {"Authorization": "***"}]
    assert list(json_of(done)["rows"][0].values()) == [*expected, {"user": "ada", "password": "***"}]


class Unprintable:
    def __str__(self):
        raise RuntimeError


def test_cells_of_any_type_show_as_text_and_as_json(listing):
    endless = [1]
    endless.append(endless)
    cases = [
        (None, None, ""),
        (True, True, "true"),
        (1.5, 1.5, "1.5"),
        (float("nan"), "nan", "nan"),
        (Decimal("1.10"), "1.10", "1.10"),
        (timedelta(minutes=90), "1h30m", "1h30m"),
        (timedelta(seconds=-5), "-5s", "-5s"),
        (date(2030, 1, 2), "2030-01-02", "2030-01-02"),
        (datetime(2030, 1, 2, tzinfo=UTC), "2030-01-02T00:00:00+00:00", "2030-01-02T00:00:00+00:00"),
        (["a", (1, None)], ["a", [1, None]], "a, [1, null]"),
        ({"b", "a"}, ["a", "b"], "a, b"),
        ({(1, 2): Path("a")}, {"1,2": "a"}, "1,2: a"),
        (b"a\xff", "a\\xff", "a\\xff"),
        (enum.Enum("Colour", {"RED": "red"}).RED, "red", "red"),
        (dataclasses.make_dataclass("Point", ["x"])(1), {"x": 1}, "x: 1"),
        (object(), "<object object>", "<object object>"),
        (Unprintable(), "<Unprintable>", "<Unprintable>"),
        (endless, [1, "..."], "1, ..."),
    ]
    cells, data, texts = zip(*cases, strict=True)

    def show(app):
        return Listing("", ["cell"], ([cell] for cell in cells))

    assert [row["cell"] for row in json_of(listing(show, "--json"))["rows"]] == list(data)
    assert listing(show).stdout.splitlines()[1:] == list(texts)


def test_short_rows_mappings_and_repeated_columns_lose_nothing(listing):
    async def show(app):
        await asyncio.sleep(0)
        return Listing("", ["a", "a", "b"], [(1, 2), {"b": 3}])

    assert json_of(listing(show, "--json"))["rows"] == [
        {"a": 1, "a (2)": 2, "b": None},
        {"a": None, "a (2)": None, "b": 3},
    ]


def test_an_empty_listing_says_so(listing):
    done = listing(lambda app: Listing("Things", ["a"], []))
    assert (done.exit_code, done.stdout, done.stderr) == (0, "Things\n", "there is nothing to list\n")
    assert json_of(listing(lambda app: Listing("Things", ["a"], []), "--json"))["rows"] == []


def test_users_text_drives_no_terminal(listing):
    text = "[/bold] :smile: \x1b[2J\r\u202e\ud800\nnext"

    def show(app):
        return Listing(text, [text], [[text]])

    lines = listing(show).stdout.splitlines()
    assert len(lines) == 3
    assert all(line.isprintable() and "[/bold] :smile:" in line and "[2J" in line for line in lines)
    assert json_of(listing(show, "--json"))["rows"] == [{text: text}]


def test_a_real_terminal_reads_no_markup(project, install):
    source = """
        from scoutdi.plugins import Listing, Plugin

        class Odd(Plugin):
            def listing(self, app):
                return Listing("[red]title", ["[/b] :smile:"], [["[link=a]\\x1b[2J"]])
    """
    project.write("odd.py", source)
    project.write("app.yaml", "odd: {}")
    terminal = Terminal("odd", PYTHONPATH=f"{install(odd='odd:Odd')}:{ROOT}", COLUMNS="80")
    try:
        terminal.expect("[red]title", "[/b] :smile:", "[link=a]?[2J")
    finally:
        terminal.close()


def broken_rows():
    yield [1]
    raise ValueError("two\nlines \x1b[2J")


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda app: Listing("", ["a"], broken_rows()), "failed: ValueError: two lines \\x1b[2J"),
        (lambda app: sys.exit(3), "failed: SystemExit: 3"),
        (lambda app: app.get("exception_handler"), "this command does not start the app"),
        (lambda app: None, "has no listing for this app"),
        (lambda app: [[1]], "must return a Listing or None, not list"),
        (lambda app: Listing("", "name", []), "'columns' must be a list or a tuple, not str"),
        (lambda app: Listing("", ["a"], ["text"]), "each row must be a list or a tuple, not str"),
        (lambda app: Listing("", ["a"], [[1, 2]]), "a row has 2 cells"),
        (lambda app: Listing("", ["a"], [], {"Go": "go"}), "must map each label to a function"),
    ],
)
def test_a_listing_that_fails_gives_one_line(listing, function, message):
    done = listing(function, "--json")
    assert (done.exit_code, done.stdout, done.stderr.count("\n")) == (1, "", 1)
    assert message in done.stderr and "'things'" in done.stderr


def test_the_graph_has_no_arrow_from_a_hidden_bean(project, install):
    class Hiding(Plugin):
        def configure(self, section):
            section.add_bean("shown", class_=Unprintable)
            section.add_bean("hiding.helper", class_=Unprintable, needs=["shown"])

    install(hiding=Hiding)
    project.write("app.yaml", "hiding: {}")
    graph = json_of(run("graph", "--json"))
    assert ([node["id"] for node in graph["nodes"]], graph["edges"]) == (["shown"], [])
