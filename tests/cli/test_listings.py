import json

import pytest

SHOP = """
    from scoutdi import Lazy
    class Service: ...
    class Impl(Service): ...
    class Mod(Impl): ...
    class Special(Impl): ...
    class Another(Special): ...
    class User:
        def __init__(self, impl: Impl, later: Lazy[Mod]): raise AssertionError("listings construct nothing")
        def work(self): ...
"""
MANIFEST = """
    config:
      files: [app.properties]
      properties:
        port: {type: int, default: 80, description: Where to listen}
        wait: {type: duration, default: 90s}
        note: "[bold]x[/bold]"
    texts: {bundles: [Texts]}
    beans:
      impl: shop:Impl
      mod: {class: "shop:Mod", order: 4500}
      special: {class: "shop:Special", order: 4000}
      another: {class: "shop:Another", replaces: special}
      end: shop:User
    jobs:
      nightly: {run: end.work, cron: "0 3 * * *", timezone: Asia/Kolkata}
    profiles:
      prod: {beans: {impl: "absent_sdk:Client"}}
      odd: {config: {properties: {user: x}}}
"""


@pytest.fixture(autouse=True)
def files(project):
    project.write("shop.py", SHOP)
    project.write("app.yaml", MANIFEST)
    project.write("app.properties", "port=8080")
    project.write("Texts.properties", "hello=Hello {name}\nbye=Bye")
    project.write("Texts_de.properties", "hello=Hallo {name}")


def test_check(project):
    assert (
        done := project.cli("check")
    ).stdout == "app.yaml is fine: 4 beans, 3 properties, 1 job\n" and done.status == 0
    done = project.cli("check", "--all-profiles", "--json")
    assert done.status == 1
    assert done.json()["problems"][0] == {
        "code": "import-failed",
        "severity": "error",
        "file": "app.yaml",
        "line": 17,
        "column": 24,
        "message": "there is no module 'absent_sdk' (with profile 'prod')",
        "hint": "install it, or add the folder that holds it to `paths`",
    }
    assert [project.cli("check", "--profile", "odd", *strict).status for strict in ([], ["--strict"])] == [
        0,
        1,
    ]


@pytest.mark.parametrize(
    ("command", "status", "told"),
    [
        ("check ap.yaml", 1, "did you mean 'app.yaml'?"),
        ("beans --set port=x", 1, "--> --set port"),
        ("run --profile prod", 1, "absent_sdk"),
        ("config app.yaml prot", 1, "did you mean 'port'?"),
        ("beans --why Servise", 1, "did you mean 'Service'?"),
        ("check --set port", 2, "KEY=VALUE"),
        ("run --for soon", 2, "not a duration"),
        ("chek", 2, "No such command"),
        ("init .", 1, "nothing was written"),
    ],
)
def test_mistakes(project, command, status, told):
    done = project.cli(*command.split())
    assert (done.status, told in done.output, "Traceback" in done.output) == (status, True, False)


def test_beans(project):
    listed = project.cli("beans", "--json").json()["beans"]
    assert [(bean["id"], bean["order"], bean["line"], bean["replaces"]) for bean in listed[2:4]] == [
        ("special", 4000, 11, []),
        ("another", 4000, 12, ["special"]),
    ]
    assert project.cli("beans", "--why", "Impl").stdout.splitlines() == [
        "Impl gives 'impl'",
        "bean     type     order  declared     why",
        "another  Another  4000   app.yaml:12  only a subtype of Impl",
        "mod      Mod      4500   app.yaml:10  only a subtype of Impl",
        "impl     Impl     5000   app.yaml:9   exactly an Impl",
        "special  Special  4000   app.yaml:11  replaced by 'another'",
    ]
    for asked in ("shop:Service", "special"):
        assert project.cli("beans", "--why", asked, "--json").json()["winner"] == "another"


def test_config(project):
    listed = project.cli("config", "--json", env={"WAIT": "5 min"}).json()
    assert {key: (each["value"], each["source"]) for key, each in listed.items()} == {
        "port": (8080, "app.properties:1"),
        "wait": ("5m", "environment variable WAIT"),
        "note": ("[bold]x[/bold]", "default (app.yaml:6)"),
    }
    assert "[bold]x[/bold]" in project.cli("config").stdout
    assert project.cli("config", "port", "--set", "port=1").stdout.splitlines() == [
        "port = 1",
        "Where to listen",
        "source, strongest first  says",
        "--set                    1",
        "app.properties:1         8080",
        "default (app.yaml:4)     80",
    ]


def test_texts(project):
    project.write("Texts_de.properties", "hello=Hallo {nmae}")
    assert project.cli("texts").stdout.splitlines() == [
        "locale  texts  missing",
        "de      1/2    bye",
        "en      2/2",
        "Texts_de.properties:1: 'hello' in de has the placeholders {nmae}, not {name}",
    ]
    assert project.cli("texts", "--json").json()["locales"]["de"]["missing"] == ["bye"]
    assert project.cli("texts", "--locale", "de-AT", "--json").json() == {
        "bye": "Bye",
        "hello": "Hallo {nmae}",
    }


def test_graph(project):
    assert project.cli("graph").stdout.splitlines()[-5:] == [
        '  _3["end<br>User, transient"]',
        '  _4(["nightly<br>job"])',
        "  _4 --> _3",
        "  _3 --> impl",
        "  _3 -.->|lazy| mod",
    ]
    dot = project.cli("graph", "--format", "dot").stdout
    assert dot.startswith("digraph") and '"end" -> "impl";' in dot


def test_init_writes_an_app_with_a_schema_for_editors(project):
    assert project.cli("init", "my app").status == 0
    first_line = (project.folder / "my app/app.yaml").read_text().splitlines()[0]
    schema = project.folder / "my app" / first_line.removeprefix("# yaml-language-server: $schema=")
    assert json.loads(schema.read_text()) == project.cli("schema").json()
    assert project.cli("check", "my app/app.yaml", "--strict", "--dev").status == 0


@pytest.mark.parametrize("command", ["check --json", "beans --json", "schema app.yaml"])
def test_what_a_module_prints_stays_out_of_the_result(project, command):
    project.write("shop.py", SHOP + "    print('imported')")
    done = project.cli(*command.split())
    assert isinstance(done.json(), dict) and done.stderr == "imported\n"
