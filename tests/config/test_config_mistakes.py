"""An everyday mistake in a config source is one problem, at the line to edit, with the fix in its hint."""

import json
from dataclasses import dataclass

import pydantic
import pytest

import scoutdi


class Server(pydantic.BaseModel):
    host: str
    port: int = 80


MANIFEST = """
config:
  env_prefix: SHOP
  files: [%s]
  properties:
    db.host: {type: str}
    db.port: 1
    debug: false
    ratio: 0.5
    site: {type: url, optional: true}
    tags: {type: list, of: int, default: []}
    servers: {type: list, of: "m:Server", default: []}
"""
JSON = json.dumps({"db": {"host": "h", "port": 2}, "tags": [1, 2], "debug": True}, indent=2)
TOML = 'debug = true\ntags = [\n  1,\n  2,\n]\n[db]\nhost = "h"\nport = 2\n'
TOML += '[[servers]]\nhost = "a"\n[[servers]]\nhost = "b"\n'
YAML = "debug: true\ndb:\n  host: h\n  port: 2\n"
PROPERTIES = "db.host=h\ndb.port=2\ndebug=true\nratio=1\nsite=https://a.org\n"
FILES = {"json": JSON, "toml": TOML, "yaml": YAML, "properties": PROPERTIES}
MISTAKES = {
    "json": [
        ('"h",', '"h"', 3, "add a comma"),
        ("1,", "1", 7, "add a comma"),
        ("  },", "  }", 5, "add a comma"),
        ('"h",', '"h",,', 3, "remove the comma"),
        ("2\n  },", "2,", 2, "add the }"),
        ("2\n  ],", "2,", 6, "add the ]"),
        ("true\n}", "true", 1, "add the }"),
        ("true\n}", "true\n}\n}", 12, "remove this }"),
        ('"h",', '"h,', 3, 'end the text with "'),
        ('"port":', '"port"', 4, '"key": value'),
        ('"port":', '"port" =', 4, '"key": value'),
        ('"h",', '"h";', 3, "write a comma"),
        ('"h",', '"h", /* note', 3, "*/"),
        ('"h"', '"data\\logs"', 3, "backslash twice"),
        ('"port": 2', '"port": 1,000', 4, "1000"),
        ('"host"', '"hots"', 3, "'db.host'"),
        ('"db"', '"bd"', 2, "'db.host'"),
    ],
    "toml": [
        ('"h"', "h", 7, "double quotes"),
        ('"h"', "127.0.0.1", 7, "double quotes"),
        ('"h"', "http://a:1/b", 7, "double quotes"),
        ('"h"', '"h', 7, 'end the text with "'),
        ('"h"', '"""h', 7, 'end the text with """'),
        ('"h"', '{a = "h\n"}', 7, 'end the text with "'),
        ('"h"', '"h",', 7, "remove it"),
        ('"h"', "", 7, "give it a value"),
        ('host = "h"', 'host: "h"', 7, "write ="),
        ('host = "h"', 'host "h"', 7, "key = value"),
        ("true", "True", 1, "write true"),
        ("true", "true // yes", 1, "with #"),
        ("port = 2", 'port = "C:\\temp"', 8, "single quotes"),
        ("port = 2", "port = 1,000", 8, "1000"),
        ("port = 2", "port = 2\nport = 3", 9, "line 8"),
        ("  1,", "  1", 3, "add a comma"),
        ("  2,\n]", "  2,", 2, "add the ]"),
        ("  2,", "  two,", 4, "double quotes"),
        ("  2,", '  "x",', 4, "digits"),
        ("[db]", "[db", 6, "with ]"),
        ("[db]", "[bd]", 6, "'db.host'"),
        ("[db]\n", "", 6, "under 'db'"),
        ('[db]\nhost = "h"\nport = 2', 'db = {host = "h", port = 2', 6, "add the }"),
        ('[db]\nhost = "h"\nport = 2', 'db = {host = "h" port = 2}', 6, "add a comma"),
        ('host = "a"', 'hots = "a"', 10, "'host'"),
        ('host = "a"', "port = 1", 9, "'host'"),
        ("port = 2", "port = 2\nratio = 1.5", 9, "at the top level"),
    ],
    "yaml": [
        ("db:", "DB:", 2, "'db.host'"),
        ("db:", "database:", 2, "'db.host'"),
        ("  host: h\n  port", "host: h\nport", 3, "under 'db'"),
        ("  host: h\n  port", "  main:\n    host: h\n    port", 3, "under 'db'"),
        ("  host: h\n  port: 2", "  localhost", 2, "'db.host', 'db.port'"),
        ("host: h", "host:", 3, "after the colon"),
        ("host", "Host", 3, "'db.host'"),
        ("true", "ture", 1, "'true'"),
        ("true", "enabled", 1, "write true"),
    ],
    "properties": [
        ("db.host", "db.hots", 1, "'db.host'"),
        ("db.host", "SHOP_DB_HOST", 1, "'db.host'"),
        ("db.host", "dbHost", 1, "'db.host'"),
        ("db.host", "shop.db.host", 1, "'db.host'"),
        ("db.host=h\ndb.", "[db]\nhost=h\n", 1, "db.host=..."),
        ("debug", "; debug", 3, "with #"),
        ("=2", "=1,000", 2, "write 1000"),
        ("=2", "=8080s", 2, "write 8080 without the unit"),
        ("=2", "=10 MB", 2, "10000000"),
        ("=2", "=8O80", 2, "write 8080"),
        ("=2", "=2.5", 2, "whole number"),
        ("=1\n", "=0,5\n", 4, "write 0.5"),
        ("=1\n", "=50%\n", 4, "write 0.5"),
        ("https://a.org", "a.org", 5, "https://a.org"),
        ("https://a.org", "https//a.org", 5, "write https://a.org"),
        ("https://a.org", '"https://a.org"', 5, "remove the quotes"),
        ("https://a.org", "postgresql//a.org", 5, "write postgresql://a.org"),
        ("db.host", "export db.host", 1, "remove 'export'"),
        ("ratio=1", "tags=1,\n  2,\n  3", 4, "backslash"),
        ("ratio=1", "tags.0=1", 4, "tags[0]"),
    ],
}


@pytest.mark.parametrize(
    ("suffix", "old", "new", "line", "fix"), [(name, *row) for name, rows in MISTAKES.items() for row in rows]
)
def test_a_mistake_in_a_file(project, suffix, old, new, line, fix):
    assert old in FILES[suffix]
    project.write(f"c.{suffix}", FILES[suffix].replace(old, new, 1).encode())
    problem = project.problem(MANIFEST % f"c.{suffix}", Server)
    assert (problem.file, problem.line) == (f"c.{suffix}", line) and fix in problem.hint, str(problem)
    assert "YAML" not in str(problem)


@pytest.mark.parametrize("entry", ["absent.yaml", "c.ini", "{dir: absent}", "'${UNSET}'", "{optional: true}"])
def test_a_source_that_is_not_read_causes_no_missing_property(project, entry):
    manifest = MANIFEST % entry + "    server: {type: 'm:Server', default: {port: 1}}"
    assert project.problem(manifest, Server).line == 3


@pytest.mark.parametrize("key", ["note", "_note"])
def test_a_bare_key_below_a_comma_loads_with_a_warning(project, caplog, key):
    project.write("c.properties", f"hosts=a,\n  {key}\nport=2\n")
    app = project.load("config: {files: [c.properties], properties: {hosts: x, note: x, port: 1}}")
    assert [app.config[name] for name in ("hosts", "note", "port")] == ["a,", "" if key == "note" else "x", 2]
    assert "end this line with a backslash" in caplog.text


def test_a_misspelt_key_hides_only_its_own_property(project):
    problems = project.problems("config: {properties: {host: , token: }, values: {hots: a}}")
    assert sorted(problem.message for problem in problems) == [
        "no property is called 'hots'",
        "property 'token' is not set",
    ]


@pytest.mark.parametrize(
    ("name", "fix"),
    [
        ("string", "'str'"),
        ("Integer", "'int'"),
        ("boolean", "'bool'"),
        ("timedelta", "'duration'"),
        ("list[str]", "'type: list' and 'of: str'"),
        ("List<Integer>", "'type: list' and 'of: int'"),
        ("string[]", "'type: list' and 'of: str'"),
        ("dict[str, int]", "'type: map' and 'of: int'"),
        ("int | None", "'type: int', with 'optional: true'"),
        ("secret", "'secret: true'"),
    ],
)
def test_a_type_name_of_another_language(project, name, fix):
    problem = project.problem(f"config: {{properties: {{x: {{type: '{name}'}}}}}}")
    assert problem.code == "unknown-type" and fix in problem.hint


def test_a_misspelt_scheme_gets_a_warning(project, caplog):
    project.load("config: {properties: {a: {type: url, default: 'https://a.org'}}}")
    assert caplog.text == ""
    project.load(env={"A": "htps://a.org"})
    assert "write https://" in caplog.text


@pytest.mark.parametrize(
    ("declaration", "text", "fix"),
    [
        ("{type: PositiveInt}", "1,000", "write 1000"),
        ("{type: int, max: 10}", "11", "less than or equal to 10"),
        ("{type: list}", '{"a": 1, "b": 2', "add the }"),
        ("{type: map}", """'{"a": 1}'""", "remove the"),
    ],
)
def test_a_mistake_in_a_variable(project, declaration, text, fix):
    assert fix in project.problem(f"config: {{properties: {{x: {declaration}}}}}", env={"X": text}).hint


def test_no_correction_is_derived_from_a_secret(project):
    problem = project.problem("config: {properties: {pin: {type: int, secret: true}}}", env={"PIN": "4,711"})
    assert "711" not in str(problem)


def test_a_key_wins_over_an_alias_that_starts_with_it(project):
    project.write("c.properties", "db=own\ndb_old=alias")
    assert (
        project.load("config: {files: c.properties, properties: {db: {aliases: db_old}}}").config["db"]
        == "own"
    )


def test_a_json_manifest_may_have_comments(project):
    path = project.write("app.json", '{"config": {"properties": {"x": [\n// "a",\n"b"]}} /* end */}')
    assert scoutdi.load_config(path, env={})["x"] == ["b"]


@pytest.mark.parametrize(
    ("properties", "bean", "code"),
    [
        ("mail: {type: 'broken:Mail'}", "", "import-failed"),
        ("mail: {type: 'm:Absent'}", "", "import-failed"),
        ("mail: {type: mapp}", "", "unknown-type"),
        ("", "mailer: {class: 'broken:Mail', config_prefix: mail}", "import-failed"),
    ],
)
def test_the_keys_of_a_type_that_is_not_known_are_not_reported(project, properties, bean, code):
    project.write("broken.py", "class Mail:\n  host = 1\n   port = 2\n")
    project.write("c.properties", "mail.host=a\nmail.tls.on=true")
    project.write("c.yaml", "mail: {port: 1}")
    project.write(".env", "SHOP_MAIL_USER=x")
    text = f"""
        config:
          env_prefix: SHOP
          files: [c.properties, c.yaml, .env]
          properties: {{from: "${{mail.host}}", {properties}}}
        beans: {{{bean}}}
    """
    assert project.problem(text, env={"SHOP_MAIL_PORT": "2"}).code == code


@dataclass
class Mail:
    host: str = "localhost"
    port: int = 25


USED = """\
config:
  env_prefix: SHOP
  files: [c.properties, c.yaml, .env]
  properties:
    mail.host: {type: str}
    mail.port: 25
    relay: {type: "m:Mail"}
    site.name: {type: str}
    login.host: x
    address: ${mail.host}
beans:
  backup: {class: "m:Mail", config_prefix: backup.mail}
  sender: {class: "m:Mail", args: {host: "${login.host}", port: "${mail.port}"}}
"""


@pytest.fixture
def edit_used(project):
    def edit(old, new):
        files = {
            "app.yaml": USED,
            "c.properties": "mail.host=a\nbackup.mail.host=b\nbackup.mail.port=1\nrelay.port=2",
            "c.yaml": "mail: {host: a}\nrelay:\n  host: c\n  port: 3",
            ".env": "SHOP_MAIL_HOST=x\nSHOP_SITE_NAME=y",
        }
        for name, text in files.items():
            project.write(name, text.replace(old, new))
        return project.problem(None, Mail)

    return edit


@pytest.mark.parametrize(
    ("old", "new", "place", "fix"),
    [
        ("mail.host: {", "mail.hots: {", "app.yaml:5", "write 'mail.host' here"),
        ("mail.host: {", "mail_host: {", "app.yaml:5", "write 'mail.host' here"),
        ("relay: {", "realy: {", "app.yaml:7", "write 'relay' here"),
        ("login.host: x", "login.hots: x", "app.yaml:9", "write 'login.host' here"),
        ("prefix: backup", "prefix: bakup", "app.yaml:12", "write 'backup.mail' here"),
        ("prefix: SHOP", "prefix: SHPO", "app.yaml:2", "write 'env_prefix: SHOP'"),
        ("${login.host}", "${login.hots}", "app.yaml:13", "'login.host'"),
        ("relay:\n", "realy:\n", "c.yaml:2", "'relay.host'"),
        ("SHOP_SITE", "SHPO_SITE", ".env:2", "SHOP_SITE_NAME"),
        ("SITE_NAME", "SITE_NMAE", ".env:2", "SHOP_SITE_NAME"),
        ("    mail.host: {type: str}\n", "", "c.properties:1", "declare it"),
    ],
)
def test_a_misspelt_key_is_one_problem_where_its_spelling_is_the_odd_one(edit_used, old, new, place, fix):
    problem = edit_used(old, new)
    assert f"{problem.file}:{problem.line}" == place
    assert fix in problem.hint


def test_a_prefix_that_is_unlike_the_one_in_use_is_one_problem(project):
    @dataclass
    class Sender:
        hostname: str
        username: str
        password: str

    project.write("c.properties", "mail.hostname=a\nmail.username=b\n")
    manifest = "config: {env_prefix: SHOP, files: [c.properties]}\n"
    manifest += "beans: {sender: {class: 'm:Sender', config_prefix: smtp}}"
    problem = project.problem(manifest, Sender, env={"SHOP_MAIL_PASSWORD": "c"})
    assert (problem.file, problem.line) == ("app.yaml", 2) and "write 'mail' here" in problem.hint


@pytest.mark.parametrize(
    ("name", "text", "fix"),
    [
        ("c.toml", "[caching]\nttl = 2\nsize = 3", "'cache"),
        ("c.toml", "[memo]\nttl = 2\nsize = 3", "Write 'cache' in place of 'memo'"),
        ("c.yaml", "caching:\n  ttl: 2", "'cache"),
        ("c.yaml", "memo:\n  ttl: 2", "declare it"),
        ("c.yaml", "memo:\n  colour: 2\n  size: 3", "declare it"),
    ],
)
def test_an_unknown_group_is_told_by_its_keys(project, name, text, fix):
    project.write(name, text)
    properties = "{cache.ttl: 1, cache.size: {type: int}, login.ttl: 1}"
    env = {} if name == "c.toml" else {"CACHE_SIZE": "1"}
    problem = project.problem(f"config: {{files: [{name}], properties: {properties}}}", env=env)
    assert (problem.file, problem.line) == (name, 1) and fix in problem.hint


@pytest.mark.parametrize("name", ["plan", "OTHER"])
@pytest.mark.parametrize(
    ("use", "text"),
    [
        ("jobs: {purge: {run: 'm:purge', cron: '${%s}'}}", "0 4 * * *"),
        ("beans: {a: {class: 'm:Server', args: {host: a, port: '${%s}'}}}", "80"),
    ],
)
def test_a_quoted_variable_that_fails_at_its_use_is_one_problem(project, name, use, text):
    def purge():
        pass

    manifest = "config: {properties: {plan: x}}\n" + use % name
    project.load(manifest, Server, purge, env={name.upper(): text})
    problem = project.problem(env={name.upper(): f'"{text}"'})
    assert problem.file == f"environment variable {name.upper()}"
    assert problem.severity == "error" and "remove the quotes" in problem.hint


@pytest.mark.parametrize(
    "profile",
    [
        "{config: {db.host: x}}",
        "{config: {db: {host: x}}}",
        "{db.host: x}",
        "\n    config:\n      db.host: x\n      debug: true",
        "\n    config:\n        db.host: x\n        debug: true",
        "\n    config:\n      values:\n      db.host: x",
    ],
)
def test_a_value_of_a_profile_is_sent_under_values(project, profile):
    manifest = "config:\n  properties: {db.host: {type: str}, debug: false}\nprofiles:\n  prod: " + profile
    problem = project.problem(manifest, env={"DB_HOST": "a"})
    assert "under 'values'" in problem.hint and "properties" not in problem.hint
