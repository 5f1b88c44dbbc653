import enum
import json
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from pathlib import Path

import pydantic
import pytest


class Level(enum.Enum):
    LOW = 1
    HIGH = 2


class Database(pydantic.BaseModel):
    host: str
    name: str = "main"
    port: int = 5432
    replicas: list[str] = []


def declaring(declaration, files=""):
    return f"config: {{files: [{files}], properties: {{my.key: {declaration}}}}}"


@pytest.mark.parametrize(
    ("declaration", "text", "expected"),
    [
        ("{}", " as is ${x} #y ", " as is ${x} #y "),
        ("text", "1.10", "1.10"),
        ("1", " 1_000 ", 1000),
        ("1", "1e3", 1000),
        ("1.5", "2", 2.0),
        ("true", "OFF", False),
        ("{type: decimal}", "0.10", Decimal("0.10")),
        *(
            ("{type: duration}", text, timedelta(seconds=seconds))
            for text, seconds in {
                "250ms": 0.25,
                "30s": 30,
                "5 min": 300,
                "1h30m": 5400,
                "2d": 172800,
                "PT30S": 30,
                "P1DT1M": 86460,
                "1.5": 1.5,
            }.items()
        ),
        ("{type: path}", "data/x", Path("data/x")),
        ("{type: url}", "https://example.com", "https://example.com"),
        ("{type: url}", "postgresql+psycopg_async://u:p@h/db", "postgresql+psycopg_async://u:p@h/db"),
        ("{type: url}", "sqlite:///x.db", "sqlite:///x.db"),
        ("{type: url}", "postgresql://u:p@a:1,b:2/d", "postgresql://u:p@a:1,b:2/d"),
        ("{type: list}", "[::1]:80, [::2]:80", ["[::1]:80", "[::2]:80"]),
        ("{type: date}", "2027-04-03", date(2027, 4, 3)),
        ("{type: datetime}", "2027-04-03 14:30Z", datetime(2027, 4, 3, 14, 30, tzinfo=UTC)),
        ("{type: list}", "NO, 1.10,", ["NO", "1.10"]),
        ("{type: list}", '["a,b", 1.10]', ["a,b", "1.10"]),
        ("[1]", "2,3", [2, 3]),
        ("{type: map, of: bool}", '{"a": true, "b": "no"}', {"a": True, "b": False}),
        ("{type: 'm:Level'}", "high", Level.HIGH),
        ("{type: list, of: 'm:Level'}", "1, HIGH", [Level.LOW, Level.HIGH]),
        ("{type: 'm:Database'}", '{"host": "h", "port": "1"}', Database(host="h", port=1)),
        ("{type: int, min: 1, max: 1, choices: [1, 2]}", "1", 1),
        ("{pattern: '^http'}", "https", "https"),
    ],
)
def test_types(project, declaration, text, expected):
    value = project.load(declaring(declaration), Level, Database, env={"MY_KEY": text}).config["my.key"]
    assert value == expected and isinstance(value, type(expected))


@pytest.mark.parametrize(
    ("declaration", "text", "told"),
    [
        ("1.5", "1,5", "comma"),
        ("1.5", "nan", "not a number"),
        ("1", "\u0661", "not a whole number"),
        ("true", "maybe", "not a boolean"),
        ("{type: date}", "03/04/2027", "order of day and month"),
        ("{type: date}", "20000", "not a date"),
        ("{type: duration}", "12:30", "not a duration"),
        ("{type: duration}", "-1", "negative"),
        ("{type: duration}", "1M", "minutes or months"),
        ("{type: url}", "http://[oops", "not a URL"),
        ("{type: list}", "[" * 400 + "]" * 400, "deeper than 64"),
        ("{type: duration}", "P1M", "not a duration"),
        ("{type: url}", "localhost:8080", "not a URL"),
        ("{type: url}", "example.com", "not a URL"),
        ("{type: list, of: int}", "1,x", "at [1]"),
        ("{type: list}", "[a, b]", "not valid JSON"),
        ("{type: map}", "a=b", "must be a mapping"),
        ("{type: int, min: 2}", "1", "greater than or equal to 2"),
        ("{type: duration, max: 1m}", "61", "less than or equal to 1 minute"),
        ("{min: 3}", "ab", "at least 3"),
        ("{type: list, max: 1}", "a,b", "at most 1"),
        ("{pattern: '[a-z]+'}", "abc1", "pattern"),
        ("{type: list, choices: [red, green]}", "red,gren", "did you mean 'green'"),
    ],
)
def test_wrong_values(project, declaration, text, told):
    problem = project.problem(declaring(declaration), env={"MY_KEY": text})
    assert (problem.code, problem.file, problem.line) == ("bad-value", "environment variable MY_KEY", None)
    assert told in str(problem)


def test_the_first_source_wins_and_explain_lists_all(project):
    project.write("a.properties", "my.key=a")
    project.write("b.yaml", "my: {key: b}")
    project.write("c.json", '{"my.key": "c"}')
    project.write("d.toml", '# note\n[my]\nkey = "d"')
    project.write(".env", "MY_KEY=e\nUNRELATED=1")
    project.write("mount/my.key", "f\n")
    manifest = """
        config:
          files: [a.properties, b.yaml, c.json, d.toml, .env, {dir: mount}, {dir: absent, optional: true}]
          properties: {my.key: default}
          values: {my: {key: manifest}}
    """
    config = project.load(manifest, env={"MY_KEY": "env"}, values={"my.key": "given"}).config
    assert config["my.key"] == "given"
    assert list(map(str, config.explain("my.key"))) == [
        "values=: given",
        "environment variable MY_KEY: env",
        "mount/my.key: f",
        ".env:1 (MY_KEY): e",
        "d.toml:3: d",
        "c.json:1: c",
        "b.yaml:1: b",
        "a.properties:1: a",
        "app.yaml:4: manifest",
        "default (app.yaml:3): default",
    ]
    with pytest.raises(KeyError, match=r"did you mean 'my\.key'"):
        config["my.kye"]


def test_names_in_the_environment(project):
    names = ["my.big.key", "my_big_key", "MY.BIG.KEY", "MY_BIG_KEY", "OLD_NAME"]
    manifest = "config: {%s properties: {my.big-key: {default: unset, aliases: old.name}}}"
    for at, name in enumerate(names):
        env = {each: each for each in names[at:]} | dict.fromkeys(names[:at], " ")
        assert project.load(manifest % "", env=env).config["my.big-key"] == name
    env = {each: each for each in names}
    assert project.load(manifest % "env_prefix: SHOP,", env=env).config["my.big-key"] == "unset"
    assert project.load(env={"SHOP_MY_BIG_KEY": "x"}).config["old.name"] == "x"


def test_the_process_environment_is_the_default(project, monkeypatch):
    monkeypatch.setenv("MY_KEY", "from the process")
    assert project.load(declaring("unset"), env=None).config["my.key"] == "from the process"
    assert project.load(env={}).config["my.key"] == "unset"


def test_maps_merge_and_lists_are_replaced(project):
    project.write("a.properties", "map[b]=2\nmap[x.y]=3\nlist[10]=k\nlist[2]=j\nlist[0]=i")
    project.write("b.properties", "list[0]=only")
    project.write("c.yaml", "map: {x.y: null, c: 4}")
    manifest = "config: {files: [%s], properties: {map: {default: {a: 1, b: 1}}, list: [a, b, c, d]}}"
    assert dict(project.load(manifest % "a.properties").config) == {
        "map": {"a": 1, "b": 2, "x.y": 3},
        "list": ["i", "j", "k"],
    }
    config = project.load(
        manifest % "a.properties, b.properties, c.yaml", env={"MAP": json.dumps({"a": None, "d": 5})}
    ).config
    assert dict(config) == {"map": {"b": 2, "c": 4, "d": 5}, "list": ["only"]}
    with pytest.raises(TypeError):
        config.snapshot()["list"].append("x")


@pytest.mark.parametrize(
    "properties", ["db: {type: 'm:Database'}", "db.host: , db.name: , db.port: 1, db.replicas: []"]
)
def test_an_overlay_leaves_the_other_fields(project, properties):
    project.write("a.properties", "db.replicas=x,y")
    config = project.load(
        f"""
        config: {{files: a.properties, properties: {{{properties}}},
                 values: {{db: {{host: h, name: first}}}}}}
        profiles: {{one: {{config: {{values: {{db.name: second}}}}}},
                   two: {{config: {{values: {{db: {{name: third}}}}}}}}}}
        """,
        Database,
        profiles=["one", "two"],
        env={"DB_PORT": "7"},
    ).config
    assert list(vars(config["db"]).values() if "db" in config else config.values()) == [
        "h",
        "third",
        7,
        ["x", "y"],
    ]


def test_imports_in_properties_files(project):
    project.write(
        "conf/main.properties",
        "a=main\nb=main\nimport=sub/one.properties\nb=last\nimport[2]=classpath:/two.properties",
    )
    project.write("conf/sub/one.properties", "a=one\nb=one\ndata=../data\nimport=file:../main.properties")
    project.write("two.properties", f"c=two\nimport={(project.folder / 'conf/sub/one.properties').as_uri()}")
    config = project.load(
        "config: {files: conf/main.properties, properties: {a: , b: , c: , data: {type: path}}}"
    ).config
    assert [config[key] for key in "abc"] == ["one", "last", "two"]
    assert config["data"].resolve() == project.folder / "conf/data"


def test_variables(project):
    project.write(
        "a.properties",
        "_host=${HOST:${ALTERNATIVE:localhost}}\nurl=http://${_host}:${port}/$${x}/${version}\nport=${base}",
    )
    project.write(".env", "DB_PASS='abc #def'")
    manifest = """
        config:
          files: [a.properties, .env]
          properties:
            url:
            port: {type: int, default: "${OVERRIDDEN_AND_UNSET}"}
            base: 80
            version: 1.10
            password: ${DB_PASS}
            nothing: {optional: true}
            something: ${nothing:}x
    """
    config = project.load(manifest).config
    assert list(config.values()) == ["http://localhost:80/${x}/1.10", 80, 80, 1.1, "abc #def", None, "x"]
    assert project.load(env={"DB_PASS": "${port} $${"}).config["password"] == "${port} $${"


@pytest.mark.parametrize(
    ("line", "code", "told"),
    [
        ("a=${DB_PASS}", "unset-variable", "${DB_PASS} is not set"),
        ("a=${bb}", "unset-variable", "did you mean 'b'"),
        ("a=${b", "bad-placeholder", "never closed"),
        ("a=${b}", "circular-variable", "a -> b -> a"),
        ("aa=1", "unknown-property", "did you mean 'a'"),
        ("a[x]=1", "unknown-property", "only a list or a map"),
        ("import=absent.properties", "missing-file", "absent.properties"),
    ],
)
def test_mistakes_in_a_file(project, line, code, told):
    project.write("a.properties", f"b=${{a}}\n{line}" if "circular" in code else f"b=1\n{line}")
    problem = project.problem("config: {files: a.properties, properties: {a: x, b: x}}")
    assert (problem.code, problem.file) == (code, "a.properties") and told in str(problem)


def test_a_key_without_a_default_must_be_set(project):
    problem = project.problem("config: {env_prefix: SHOP, properties: {db.host: , other: '${db.host}'}}")
    assert problem.code == "missing-property" and "SHOP_DB_HOST" in problem.hint


def test_warnings(project, caplog):
    project.load(
        "config: {env_prefix: SHOP, properties: {db.port: 1, user: '${SHOP_USED}'}}",
        env={"SHOP_DBPORT": "2", "SHOP_USED": "x"},
    )
    project.load("config: {properties: {home: x, size: 1}, values: {size: 1}}")
    project.load("config: {properties: {size: 1}, values: {size: 1}}", dev=True)
    warnings = [record.getMessage() for record in caplog.records]
    assert [each.split("]")[0] for each in warnings] == [
        "warning[unknown-variable",
        "warning[shell-variable",
        "warning[same-as-default",
    ]
    assert "did you mean SHOP_DB_PORT?" in warnings[0]


def test_values_from_python_keep_or_get_their_type(project):
    values = {
        "a": timedelta(seconds=2),
        "b": 5,
        "c": ("1", 2),
        "d": Database(host="h"),
        "e": 1.5,
        "f": {"x": 1},
    }
    manifest = (
        "config: {properties: {a: {type: duration}, b: text, c: [0], d: {type: 'm:Database'}, "
        "e: {type: duration}, f: {type: map}}}"
    )
    config = project.load(manifest, Database, values=values).config
    assert dict(config) == values | {"b": "5", "c": [1, 2], "e": timedelta(seconds=1.5), "f": {"x": "1"}}
    assert project.problem(values=values | {"aa": 1}).code == "unknown-property"


def test_a_file_is_chosen_by_the_value_that_the_property_really_has(project):
    project.write("dev.properties", "a=dev"), project.write("sub/prod.properties", "a=prod")
    project.write("main.properties", "stage=prod\n_folder=sub\nimport=${_folder}/${stage}.properties")
    project.write(".env", "FOLDER=sub")
    manifest = "config: {properties: {stage: dev, a: }, files: [%s]}"
    for files in ("main.properties", ".env, '${FOLDER:.}/prod.properties'"):
        assert project.load(manifest % files).config["a"] == "prod"
    assert project.problem(manifest % "'${stage}.properties', main.properties").code == "set-too-late"


def test_an_import_stands_at_its_line_for_list_items_too(project):
    (
        project.write("a.properties", "l[0]=x\nl[1]=x\nimport=b.properties\nl[2]=z"),
        project.write("b.properties", "l[1]=y"),
    )
    assert project.load("config: {files: a.properties, properties: {l: []}}").config["l"] == ["x", "y", "z"]


def test_spellings_of_names(project):
    class Outer(pydantic.BaseModel):
        inner: Database

    project.write("a.properties", "new=own\nold=alias")
    manifest = """
        config:
          env_prefix: my-app
          files: a.properties
          properties: {new: {aliases: old}, PORT: "${PORT:80}", outer: {type: "m:Outer"}}
    """
    config = project.load(manifest, Outer, env={"PORT": 81, "MY_APP_OUTER_INNER_HOST": "h"}).config
    assert (config["new"], config["PORT"], config["outer"].inner.host) == ("own", "81", "h")
    assert (
        project.problem("config: {properties: {a.b: 1}, values: {a.b: 1, a: {b: 2}}}").code == "duplicate-key"
    )


@pytest.mark.parametrize(
    "declaration",
    ["{type: int, default: abc}", "{optional: true, pattern: '('}", "{optional: true, min: few}"],
)
def test_a_wrong_declaration_is_found_whatever_the_value(project, declaration):
    assert (
        project.problem(declaring(declaration), env={"MY_KEY": "1"} if "default" in declaration else {}).code
        == "bad-value"
    )


def test_plain_properties_import_nothing_for_merging_or_for_hints(project):
    project.write("app.yaml", "config: {files: [c.properties], properties: {a: 1, b: 'x${a}${X}'}}")
    project.write("c.properties", "a=2")
    project.write(
        "probe.py", "import sys, scoutdi; scoutdi.load('app.yaml', env={'X': 'y'}); print(*sys.modules)"
    )
    process = project.spawn(module="probe")
    process.wait()
    loaded = {name.rpartition(".")[2] for name in process.stdout.split() if name.startswith("scoutdi.")}
    assert "resolver" in loaded
    assert not loaded & {"merged_values", "dotenv_reader", "stray_characters", "service_links", "known_names"}
