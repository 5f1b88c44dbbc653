"""References in `.env` files."""

import pytest

MANIFEST = "config: {files: [.env], properties: {out: {optional: true}}}"
SECRET = "config: {files: [.env], properties: {out: {secret: true}}}"


@pytest.mark.parametrize(
    ("written", "value"),
    [
        ("${A}", "a"),
        ('"x ${A}\\n"', "x a\n"),
        ("'${A}'", "${A}"),
        ("${A}${A} # ${NONE}", "aa"),
        ("${BOTH}", "process"),
        ("${NONE:-8}", "8"),
        ("${EMPTY:-x}", "x"),
        ("<${EMPTY-x}${EMPTY}${NONE:-}>", "<>"),
        ("${NONE-x}", "x"),
        ("${A:-${NONE}}", "a"),
        ("${NONE:-${EMPTY:-$A}}", "a"),
        ("${A:?why}${EMPTY?why}", "a"),
        ("<${A:+x}${EMPTY:+y}${EMPTY+z}${NONE+w}>", "<xz>"),
        ("$A/${A}/$$/$NONE", "a/a/$/$NONE"),
        ("$${A}", "${A}"),
        ('"\\${A}"', "${A}"),
        ('"x\\\\${A}"', "x\\a"),
        ("${QUOTED}", "${A}"),
        ("${AT|url}:${NONE|url:-a b}", "a%40b:a%20b"),
        *((password, password) for password in ("pa$$word", "ab$cd", "$2b$12$abc", "x$", "a$(b)", "a$A")),
        ('"a\\$b"', "a\\$b"),
    ],
)
def test_a_value_is_expanded_as_in_compose(check, written, value):
    dotenv = f"export A=a\nEMPTY=\nBOTH=file\nAT=a@b\nQUOTED='${{A}}'\nOUT={written}\n"
    assert check(MANIFEST, {".env": dotenv}, env={"BOTH": "process"}).quiet()["out"] == value


def test_a_later_file_sees_an_earlier_one_and_nothing_is_expanded_twice(check):
    manifest = "config: {env_prefix: APP, files: [a.env, b.env], properties: {out: '${B}'}}"
    files = {"a.env": "APP_A=${RAW}", "b.env": "B=<${APP_A}>"}
    assert check(manifest, files, env={"RAW": "${HOME}", "HOME": "x"}).quiet()["out"] == "<${HOME}>"


@pytest.mark.parametrize(
    ("dotenv", "value", "fragments"),
    [
        ("A=1\nOUT=x${NONE}", "x${NONE}", ["warning[unset-variable]", ".env:2", "${NONE:-fallback}"]),
        ("DB_HOST=h\nOUT=${DB_HOTS}/${DB_HOST}", "${DB_HOTS}/h", ["did you mean ${DB_HOST}?"]),
        ("OUT=${LATER}\nLATER=x", "${LATER}", ["set on line 2; move"]),
        ("OUT=${NONE}\nB=${NONE}", "${NONE}", [".env:1"]),
        ('OUT="a\n${NONE}"', "a\n${NONE}", [".env:2"]),
        ("OUT=${A", "${A", ["never closed"]),
        ("OUT=${env:DB_HOST}", "${env:DB_HOST}", ["write ${DB_HOST}"]),
        ("OUT=${PORT:80}", "${PORT:80}", ["write ${PORT:-80}"]),
        ("DB_HOST=h\nOUT=$DB_HOST", "$DB_HOST", ["write ${DB_HOST}"]),
        ("OUT=%DB_HOST%", "%DB_HOST%", ["write ${DB_HOST}", "single quotes"]),
        ("OUT=x\nOTHER=${NONE:?for the proxy}", "x", ["warning", "for the proxy"]),
        ("PW=a@b\nOUT=db://me:${PW}@db", "db://me:a@b@db", [".env:2", "${PW|url}"]),
    ],
)
def test_what_is_not_expanded_stays_with_one_warning(check, dotenv, value, fragments):
    outcome = check(MANIFEST, {".env": dotenv})
    outcome.only(*fragments)
    assert outcome.app.config["out"] == value


@pytest.mark.parametrize("password", ["q7$$z${xkcd}k9", "q7$$z${xkcd", "q7${xkcd!}k9", "q7${XKCD}k9"])
def test_a_password_with_a_brace_is_neither_changed_nor_shown(check, password):
    outcome = check(SECRET, {".env": f"OUT={password}"})
    assert outcome.app.config["out"] == password
    assert not any(part in outcome.only("single quotes").lower() for part in ("q7", "xkcd", "k9"))


@pytest.mark.parametrize("written", ["${MISSING}", "db://me:${MISSING}@host"])
def test_a_name_that_stands_for_a_whole_password_is_shown(check, written):
    check(SECRET, {".env": f"OUT={written}"}).only("the variable MISSING is not set")


@pytest.mark.parametrize("dotenv", ["OUT=${PW:?ask Ann}", "A=${PW:?ask Ann}\nOUT=<${A}>"])
def test_a_required_variable_is_an_error_where_the_app_needs_it(check, dotenv):
    check(MANIFEST, {".env": dotenv}).only("error[unset-variable]", ".env:1", "ask Ann")
    assert check(MANIFEST, values={"out": "x"}).app.config["out"] == "x"


def test_an_unset_name_that_spoils_a_value_is_one_problem(check):
    manifest = "config: {files: [.env], properties: {a: 1, b: 2}}"
    check(manifest, {".env": "PORT=1\nA=${PROT}\nB=${PROT}"}).only(".env:2", "did you mean ${PORT}?")


def test_a_value_that_is_built_from_a_secret_is_masked(check, project):
    manifest = "config: {files: [.env], properties: {pin: {secret: true}, a: x, b: '${LONG}', c: x}}"
    config = check(manifest, {".env": "PIN=q7z\nA=<${PIN}>\nLONG=<${A}>\nC=${NONE:-open}"}).quiet()
    assert config["b"] == "<<q7z>>"
    assert [config.explain(key)[0].value for key in "abc"] == ["***", "***", "open"]


def test_a_reload_expands_again(check, project):
    app = check(MANIFEST, {".env": "A=1\nOUT=${A}"}).app
    app.start()
    project.write(".env", "A=2\nOUT=${A}")
    app.reload()
    assert app.config["out"] == "2"


def test_lines_that_multiply_are_stopped(check):
    lines = [f"V{number + 1}=" + f"${{V{number}}}" * 10 for number in range(7)]
    check(MANIFEST, {".env": "\n".join(["V0=ab", *lines])}).only("error[limit]")


def test_a_file_variable_of_the_environment_wins_over_a_dotenv_file(check):
    text = "config: {files: [.flaskenv], properties: {key: '${PW:?why}', db.url: {type: url}}}"
    files = {".flaskenv": "PW=changethis\nDB_URL=pg://u:${PW}@h/${CERT:-x}", "pw": "real\n"}
    config = check(text, files, env={"PW_FILE": "pw", "CERT_FILE": "pw"}).quiet()
    assert (config["key"], config["db.url"]) == ("real", "pg://u:real@h/x")
    assert check(text, env={"PW_FILE": "pw", "PW": "own"}).quiet()["key"] == "own"
