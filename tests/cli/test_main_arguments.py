"""What `main` gets: the manifest's `args`, and the words after `--`."""

import sys

import pytest
from click.testing import CliRunner

from scoutdi.cli import scoutdi as command_line

TOOL = """
    import sys
    from collections.abc import Sequence
    import click

    class Pool:
        def sweep(self, days: int, argv: list[str]): print(days, argv)

    def mail(email: str, pool: Pool, times: int = 1, note: str | None = "-"): print(email, times, note)
    def other(): print("other")
    def listed(pool: Pool, argv: list[str], /): print(argv)
    def optional(argv: Sequence[str] | None = None): print(argv)
    def bare(argv=None): print(argv)
    def named_args(args: list[str]): print(args)
    def named_words(words: list[str]): print(words)
    def preset(argv: Sequence[str] = ("x",)): print(list(argv))
    def starred(pool: Pool, size: int = 1, *words: str): print(list(words))
    def numbers(*numbers: int): print(sum(numbers))
    async def awaited(argv: list[str]): print(argv)
    def plain(): print(sys.argv[1:])

    @click.command(context_settings={"ignore_unknown_options": True})
    @click.argument("words", nargs=-1)
    def clicked(words): print(list(words))
"""
BEANS = "beans: {pool: 'tool:Pool'}\nconfig: {properties: {who: ada}}\n"


@pytest.fixture
def run(project, monkeypatch):
    project.write("tool.py", TOOL)
    monkeypatch.setattr("scoutdi.cli.supervisor.configure_logging", lambda *_, **__: None, raising=False)

    def run(main, *arguments):
        project.write("app.yaml", BEANS + main)
        return CliRunner().invoke(command_line, ["run", *arguments])

    return run


@pytest.mark.parametrize(
    ("main", "printed"),
    [
        ("{run: 'tool:mail', args: {email: '${who}@x', times: '2', note: null}}", "ada@x 2 None"),
        ("{run: 'tool:mail', args: [{literal: '${who}'}, {ref: pool}]}", "${who} 1 -"),
        ("{run: pool.sweep, args: [3]}", "3 []"),
        ("{run: pool.sweep, args: {days: 3, argv: [a]}}", "3 ['a']"),
        ("{run: 'tool:other', args: }", "other"),
    ],
)
def test_main_takes_args(run, main, printed):
    assert run(f"main: {main}").stdout == printed + "\n"


@pytest.mark.parametrize(
    ("overlay", "printed"),
    [
        ("{args: {email: b}}", "b 2 -"),
        ("{args: {email: {literal: b}, times: null}}", "b 1 -"),
        ("'tool:mail'", "a 2 -"),
        ("'tool:other'", "other"),
        ("{run: pool.sweep, args: {days: 1}}", "1 []"),
    ],
)
def test_a_profile_merges_arguments_unless_it_names_another_function(run, overlay, printed):
    main = "main: {run: 'tool:mail', args: {email: a, times: 2}}\n"
    assert run(f"{main}profiles: {{p: {{main: {overlay}}}}}", "-p", "p").stdout == printed + "\n"


def test_a_profile_adds_arguments_to_the_short_form(run):
    assert run("main: tool:mail\nprofiles: {p: {main: {args: {email: b}}}}", "-p", "p").stdout == "b 1 -\n"


@pytest.mark.parametrize(
    ("main", "code", "words"),
    [
        ("tool:mail", "missing-argument", "{run: 'tool:mail', args: ...}, and set it in 'args'"),
        ("{args: {email: a}}", "missing-key", "run: module:function"),
        ("{rn: 'tool:other'}", "unknown-key", "'run'"),
        ("{run: 'tool:mail', args: {emial: a}}", "unknown-argument", "'email'"),
        ("{run: 'tool:mail', args: 3}", "wrong-type", "arguments"),
        ("{run: 'tool:mail', args: {email: '${woh}'}}", "unset-variable", "who"),
    ],
)
def test_mistakes_in_main(project, main, code, words):
    project.write("tool.py", TOOL)
    problem = project.problem(f"{BEANS}main: {main}")
    assert (problem.code, problem.line, words in problem.hint) == (code, 3, True)


@pytest.mark.parametrize(
    "main",
    ["listed", "named_args", "named_words", "starred", "awaited", "plain", "clicked"],
)
@pytest.mark.parametrize("words", [[], ["1", "--b", "${who}", "a,b", "--set"]])
def test_main_gets_the_words(run, main, words):
    before = list(sys.argv)
    done = run(f"main: tool:{main}", "--set", "who=x", *(["--", *words] if words else []))
    assert (done.exit_code, done.stdout, sys.argv) == (0, f"{words}\n", before)


@pytest.mark.parametrize("main", ["optional", "bare"])
def test_a_default_of_none_stays_unless_there_are_words(run, main):
    assert run(f"main: tool:{main}").stdout == "None\n"
    assert run(f"main: tool:{main}", "--", "1", "--b").stdout == "['1', '--b']\n"


def test_words_are_converted_and_replace_a_default(run):
    assert run("main: tool:numbers", "--", "1", "2").stdout == "3\n"
    assert "whole number" in run("main: tool:numbers", "--", "one").stderr
    assert run("main: tool:preset").stdout == "['x']\n"
    assert run("main: tool:preset", "--", "y").stdout == "['y']\n"


@pytest.mark.parametrize(
    ("arguments", "printed"),
    [
        ("-- word", "['word']"),
        ("-- data.yaml", "['data.yaml']"),
        ("-- absent.json", "['absent.json']"),
        ("-- app.yaml", "[]"),
        ("-- second.yaml", "other"),
        ("app.yaml -- second.yaml", "['second.yaml']"),
        ("-- a -- b", "['a', '--', 'b']"),
    ],
)
def test_a_lone_word_is_the_manifest_only_if_it_is_one(project, run, arguments, printed):
    project.write("data.yaml", "name: Ada\njobs: [baker]\nage: 3")
    project.write("second.yaml", "main: tool:other")
    assert run("main: tool:plain", *arguments.split()).stdout == printed + "\n"


def test_words_need_a_main(run):
    done = run("", "--", "word")
    assert (done.exit_code, "manifest has none" in done.stderr) == (2, True)


def test_the_words_are_there_from_the_first_import_to_the_exit(project):
    code = "import atexit, sys\nprint(sys.argv[1:])\ndef main(): atexit.register(lambda: print(sys.argv[1:]))"
    project.write("early.py", code)
    project.write("app.yaml", "main: {run: 'early:main'}")
    assert project.cli("run", "--", "-h").stdout == "['-h']\n" * 2
    assert "early:main" in project.cli("graph", "--format", "html").stdout
