"""Fallbacks, requirements, the filter `|url`, and the hints for a placeholder that is not set."""

from dataclasses import dataclass
from datetime import timedelta

import pytest


def manifest(value, kind="str", more=""):
    return f"config:\n  properties:\n    out: {{type: {kind}, default: '{value}'}}\n{more}"


@pytest.mark.parametrize(
    ("written", "kind", "value"),
    [
        ("${X:-text}", "str", "text"),
        ("${empty:-text}", "str", "text"),
        ("<${empty:text}${X:-}>", "str", "<>"),
        ("${SET:-text}", "str", "a b"),
        ("${X:-${Y:-${SET}}}", "str", "a b"),
        ("${X:-127.0.0.1}", "str", "127.0.0.1"),
        ("${X:-0 3 * * *}", "str", "0 3 * * *"),
        ("${X:-0}", "bool", False),
        ("${X:--8}", "int", -8),
        ("${X:--5s}", "str", "-5s"),
        ("${X:-5s}", "duration", timedelta(seconds=5)),
        ("${SET:?why}", "str", "a b"),
        ("${SET|url}${SET | url}", "str", "a%20ba%20b"),
        ("${X|url:é/}${X:-a@|url}${SET|url:?why}", "str", "%C3%A9%2Fa%40a%20b"),
        ("${X:a|b}", "str", "a|b"),
        ("${X:+02:00}", "str", "+02:00"),
    ],
)
def test_the_value_of_a_placeholder(check, written, kind, value):
    assert check(manifest(written, kind, "    empty: ''"), env={"SET": "a b"}).quiet()["out"] == value


@pytest.mark.parametrize(
    ("text", "kind", "value"),
    [("8", "int", -8), ("0.5", "float", -0.5), ("1e3", "float", -1000), ("5s", "str", "-5s")],
)
def test_a_minus_that_may_be_a_sign_stays_with_a_warning(check, text, kind, value):
    outcome = check(manifest(f"${{X:-{text}}}", kind))
    outcome.only("warning[ambiguous-fallback]", "app.yaml:3", f"${{X:{text}}}", f"${{X:--{text}}}")
    assert outcome.app.config["out"] == value


@dataclass
class Window:
    wait: timedelta | None = None
    pauses: tuple[timedelta, ...] = ()
    since: str = ""


def test_each_field_of_a_model_reads_a_minus_by_its_own_type(check, project):
    project.define(Window)
    outcome = check("""
        config:
          values: {window.pauses: ["${X:-2s}"]}
          properties:
            window: {type: "m:Window", default: {wait: "${X:-5s}", since: "${X:-5m}"}}
    """)
    outcome.only("warning[ambiguous-fallback]")
    assert outcome.app.config["window"] == Window(timedelta(seconds=5), (timedelta(seconds=2),), "-5m")


def test_a_sign_that_causes_an_error_is_its_hint(check):
    check("config: {properties: {n: {type: int, min: 1, default: '${X:-8}'}}}").only("error", "${X:8}")


def test_the_fallback_of_a_secret_is_not_shown(check):
    outcome = check("config: {properties: {pin: {secret: true, default: '${X:-4711}'}}}")
    assert "4711" not in outcome.only("ambiguous-fallback")


@pytest.mark.parametrize(
    ("written", "fragments"),
    [
        ("${X:?ask Ann}", ["error[unset-variable]", "${X} is not set: ask Ann"]),
        ("${empty:?ask Ann}", ["ask Ann"]),
        ("${SET|upper}", ["error", "${SET|url}"]),
        ("${SET|upper:x}", ["warning", "unknown filter"]),
        ("${SET:x|urlencode}", ["warning", "unknown filter"]),
        ("${db.hots}", ["did you mean 'db.host'"]),
        ("${db_host}", ["did you mean 'db.host'"]),
        ("${db.hots:x}", ["warning[unknown-property]", "did you mean 'db.host'"]),
        ("${db}", ["${db.host}"]),
        ("${DB_HOST}", ["write ${db.host}"]),
        ("${SMTP_PASWORD}", ["did you mean ${SMTP_PASSWORD}"]),
        ("${smtp_password}", ["did you mean ${SMTP_PASSWORD}"]),
        ("${SMTP_PORT}", ["set the environment variable SMTP_PORT"]),
        ("${db.host/x", ["never closed", "${db.host}"]),
        ('{"a": "${db.host", "b": 1}', ["bad-placeholder", "close it"]),
    ],
)
def test_a_mistake_is_one_problem_that_names_the_fix(check, written, fragments):
    env = {"SET": "a", "SMTP_PASSWORD": "b", "SMTP_HOST": "c"}
    check(manifest(written, more="    empty: ''\n    db.host: x"), env=env).only("app.yaml:3", *fragments)


@pytest.mark.parametrize("style", ["|", ">-"])
@pytest.mark.parametrize("mistake", ["${a", "${nope}", "${X:${nope}}", "{{ DB_HOST }}"])
def test_a_mistake_in_a_long_text_is_reported_at_its_own_line(check, style, mistake):
    text = (
        f"config:\n  properties:\n    a: x\n    b: {style}\n      ${{a}} $${{\n      {mistake}\n      ${{a}}"
    )
    check(text).only("app.yaml:6:")


def test_the_later_line_of_a_secret_is_masked(check):
    text = (
        "config:\n  properties:\n    a:\n      secret: true\n      default: |\n        x\n        q7${xkcd k9"
    )
    assert not any(part in check(text).only("app.yaml:7") for part in ("q7", "xkcd", "k9"))


def takes_number(number: int): ...


@pytest.mark.parametrize(
    ("dotenv", "fragments"), [("", ["${SIZE} is not set"]), ("A=1\nSIZE=x", [".env:2", "SIZE"])]
)
def test_a_variable_that_is_used_often_is_reported_once(check, project, dotenv, fragments):
    project.define(takes_number)
    text = """
        config: {files: .env, properties: {a: {type: int, default: "${SIZE}"}}}
        executor: {threads: "${SIZE}"}
        jobs:
          b: {run: m:takes_number, every: 1h, args: ["${SIZE}"]}
          c: {run: m:takes_number, every: 1h, args: ["${SIZE}"]}
    """
    check(text, {".env": dotenv}).only(*fragments)


@pytest.mark.parametrize(
    ("url", "value", "place"),
    [
        *(("db://me:${V}@host/x", f"q7{char}z", "password") for char in "@/#?% ["),
        ("db://${V}:pw@host", "q7@z", "user name"),
        ("db://${V}:pw@host", "q7:z", "user name"),
        ("redis://:${V}@${HOST}", "q7/z", "password"),
        ("${SCHEME}://me:${V}@host", "q7@z", "password"),
        ("https://host/${V}/x", "q7?z", "path"),
        ("${BASE}/users/${V}", "q7#z", "path"),
        *(("https://host?a=1&key=${V}", f"q7{char}z", "query") for char in "&#+ "),
        ("db://me:${V}@host", "q7%40z", None),
        ("db://me:${V}@host", "q7:z!$=", None),
        ("db://me:${V|url}@host", "q7@z", None),
        ("db://${V}@host", "me:pw", None),
        ("db://me:pw@${V}/x", "[::1]:5432", None),
        ("db://${V}", "me:pw@host/x?a=b", None),
        ("https://host/${V}", "a/b c", None),
        ("https://host/${V}", "find?q=1", None),
        ("https://host${V}", "/a?b", None),
        ("https://host?${V}", "a=1&b=2", None),
        ("https://host?next=${V}", "https://other/a", None),
        ("sqlite:///${V}", "my shop.db", None),
        ("see https://host/a or ask ${V}", "a b@c", None),
        ("${BASE}${V}", "/a b", None),
    ],
)
def test_a_value_that_breaks_a_url_gets_a_warning(check, url, value, place):
    outcome = check(manifest(url), env={"V": value, "HOST": "h", "SCHEME": "db", "BASE": "https://host/v1"})
    if place:
        assert "q7" not in outcome.only("warning[unencoded-value]", "app.yaml:3", place, "${V|url}")
    else:
        outcome.quiet()


@pytest.mark.parametrize(
    ("text", "where"),
    [
        ("beans: {a: {value: 'db://me:${PW}@host'}}", "app.yaml:1"),
        ("name: a\ncluster: {url: 'postgresql://me:${PW}@host/x'}", "app.yaml:2"),
        ("config: {files: c.properties, properties: {a: {type: url}}}", "c.properties:1"),
    ],
)
def test_the_url_is_checked_wherever_it_stands(check, text, where):
    outcome = check(text, {"c.properties": "a=db://me:${PW}@host"}, env={"PW": "q7/z@k9"})
    assert "q7" not in outcome.only(where, "${PW|url}")


def test_an_encoded_secret_is_masked(check, project):
    text = "config: {properties: {pw: {secret: true}, a: '${pw|url}', n: {type: int, default: '${TEXT}'}}}"
    problem = check(text, env={"PW": "q7@z/k9", "TEXT": "<q7%40z%2Fk9>"}).only()
    assert "q7" not in problem
    config = check(text, env={"PW": "q@", "TEXT": "1"}).quiet()
    assert (config["a"], config.explain("a")[0].value) == ("q%40", "***")


@pytest.mark.parametrize(
    ("written", "fragment"),
    [("${pw:?ask Ann}", "ask Ann"), ("${DB_PW-q7zk}", "${DB_PW:...}"), ("q7zk${{ DB_PW }}", "${DB_PW}")],
)
def test_a_mistake_in_a_secret_names_the_fix_and_nothing_else(check, written, fragment):
    outcome = check(f"config: {{properties: {{a: {{secret: true, default: '{written}'}}}}}}")
    assert "q7zk" not in outcome.only(fragment)


def test_a_job_takes_the_shells_fallback_for_a_duration(check):
    check("jobs: {a: {run: 'time:time', every: '${EVERY:-5m}'}}").quiet()
