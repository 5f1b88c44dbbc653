"""Other tools' placeholders, and the correct values that look like them."""

import json

import pytest

ENV = {"API_HOST": "h", "HOME": "/home/me"}
HABITS = [
    ("${env:API_HOST}", "${API_HOST}"),
    ("${env:PORT}", "${PORT}"),
    ("${ENV:DB_USER}", "${DB_USER}"),
    ("${env:PORT:-80}", "${PORT:80}"),
    ("${oc.env:API_HOST}", "${API_HOST}"),
    ("${oc.env:PORT,80}", "${PORT:80}"),
    ("${env.API_HOST}", "${API_HOST}"),
    ("${env.PORT:80}", "${PORT:80}"),
    ("${db:host}", "${db.host}"),
    ("${{ db.host }}", "${db.host}"),
    ("${{ env.API_HOST }}", "${API_HOST}"),
    ("{{ db.host }}", "${db.host}"),
    ("{{db_host}}", "${db.host}"),
    ("{{ name }}", "${name}"),
    ("http://{{ API_HOST }}/x", "${API_HOST}"),
    ("{{ .Values.db.host }}", "${db.host}"),
    ("{{ PORT | default(80) }}", "${PORT:"),
    ("{{ lookup('env', 'PORT') }}", "${PORT}"),
    ("%db.host%", "${db.host}"),
    ("%db.hots%", "${db.host}"),
    ("%name%", "${name}"),
    ("%APPDATA%/shop", "${APPDATA}"),
    ("%env(int:PORT)%", "${PORT}"),
    ("%(db.host)s", "${db.host}"),
    ("%(db_host)s:80", "${db.host}"),
    ("$API_HOST", "${API_HOST}"),
    ("$HOME/data", "${HOME}"),
    ("Bearer $API_TOKEN", "${API_TOKEN}"),
    ("db://$DB_USER@$API_HOST", "${DB_USER} and ${API_HOST}"),
    ("$db.host", "${db.host}"),
    ("$(API_HOST)", "${API_HOST}"),
    ("http://#{db.host}", "${db.host}"),
    ("#{db.host}", "${db.host}"),
    ("http://{db.host}/", "${db.host}"),
    ("@format {this.db.host}", "${db.host}"),
    ("@format {env[HOME]}/x", "${HOME}"),
    ("${PORT-80}", "${PORT:80}"),
    ("${URL-http://localhost}", "${URL:http://localhost}"),
    ("${PORT:=80}", "${PORT:80}"),
    ("${PORT?needed}", "${PORT:?needed}"),
]


class Holder:
    def __init__(self, value):
        self.value = value


class NeedsHolder:
    def __init__(self, value: Holder): ...


def manifest(value, key="out"):
    return f"""
config:
  files: [c.yaml]
  properties: {{db.host: x, name: shop, limit: 5, text: x, number: 1}}
beans:
  mailer: {{class: "builtins:object"}}
  user:
    class: m:Holder
    args:
      value:
        {key}: {value}
"""


@pytest.fixture(autouse=True)
def files(project):
    project.define(Holder, NeedsHolder)
    project.write("c.yaml", "")


@pytest.mark.parametrize("quote", [json.dumps, str])
@pytest.mark.parametrize(("written", "spelling"), HABITS)
def test_a_habit_in_the_manifest_gets_its_spelling(check, written, spelling, quote):
    [problem] = check(manifest(quote(written)), env=ENV).texts
    assert "app.yaml:10" in problem
    hint = problem.partition("hint:")[2]
    is_unparsed = "error[syntax]" in problem
    assert spelling in hint or (is_unparsed and any(each in hint for each in ("${db_host}", "${db.hots}")))


@pytest.mark.parametrize("key", ["text", "number"])
@pytest.mark.parametrize(("written", "spelling"), HABITS[::4])
def test_a_habit_in_a_config_file_is_one_problem(check, written, spelling, key):
    check(manifest("x"), {"c.yaml": f"{key}: {json.dumps(written)}"}, env=ENV).only("c.yaml:1", spelling)


@pytest.mark.parametrize(
    ("written", "spelling"),
    [
        ("!ENV ${API_HOST}", '"${API_HOST}"'),
        ("!ENV API_HOST", '"${API_HOST}"'),
        ("!ENV [PORT, 80]", '"${PORT:80}"'),
        ("{{ db.host }}:80", '"${db.host}"'),
    ],
)
def test_what_yaml_cannot_parse_gets_the_spelling_too(check, written, spelling):
    check(manifest(written)).only("app.yaml:10", spelling)
    check(manifest("x"), {"c.yaml": f"\n\ntext: {written}"}).only("c.yaml:2", spelling)


@pytest.mark.parametrize("cls", ["Holder", "NeedsHolder"])
@pytest.mark.parametrize("written", ["'@mailer'", "@mailer", "'${mailer}'", "'{{ mailer }}'", "'#{mailer}'"])
def test_a_bean_needs_ref(check, written, cls):
    text = f"beans:\n  mailer: {{class: m:Holder, args: [1]}}\n  a: {{class: m:{cls}, args: [{written}]}}"
    problem = check(text).only("app.yaml:3")
    assert "{ref: mailer}" in problem.partition("hint:")[2]


@pytest.mark.parametrize(
    "text",
    [
        "%(asctime)s %(name)s %(message)s",
        "%(name)s",
        "%(here)s/versions",
        "Hello {{ name }}, you have {{ count }} orders",
        "Hello {{ name }}",
        "{{ title }}",
        "{{ name }}-{{ id }}",
        "{% if x %}{{ db.host }}{% endif %}",
        "<a href='{{ STATIC_URL }}'>x</a>",
        "%Y-%m-%d %H:%M:%S",
        "%Y%m%d_%H%M%S",
        "%d.%m.%Y",
        "%admin%",
        "%ERROR%",
        "%example.com%",
        "select * from t where a like '%name%' limit %(limit)s",
        "https://host/a%20b%C3%A9%DB_X%20",
        "100% of 5%",
        "$5 or US$10",
        "$2b$12$ABC_DEF",
        "Dear $name",
        "$.items[0]",
        "^a+$",
        "sh -c 'echo $HOME $(date)'",
        "/users/{name}/{id}",
        "{0} and {name}",
        "#fff",
        "@daily",
        "me@mailer",
        "${ENV:PROD}",
        "${env:dev}",
        "${my-flag:on}",
        "$${env:API_HOST}",
        "${literal:{{ db.host }} $API_HOST}",
    ],
)
def test_a_correct_value_is_quiet(check, text):
    check(manifest(json.dumps(text)), {"c.yaml": f"text: {json.dumps(text)}"}, env=ENV).quiet()


def test_text_that_is_meant_can_be_kept(check):
    outcome = check(manifest("{literal: '@mailer'}"), {"c.yaml": "text: ${literal:{{ db.host }}}"})
    assert outcome.quiet()["text"] == "{{ db.host }}"
    check(manifest("'%ORDER_PAID%'", key="name_like")).quiet()


@pytest.mark.parametrize("written", ["${env:DB_PW}", "$DB_PW", "{{ DB_PW }}", "db://me:${env:DB_PW,q7zk}@h"])
def test_the_hint_for_a_secret_names_the_variable_and_nothing_else(check, written):
    outcome = check(f"config: {{properties: {{pw: {{secret: true, default: '{written}'}}}}}}")
    assert "q7zk" not in outcome.only("write ${DB_PW")


@pytest.mark.parametrize("password", ["$XKCD", "a-$XK_CD-9", "7%XK_CD%9", "@xkcd"])
def test_a_password_is_not_taken_for_a_habit(check, password):
    check(f"config: {{properties: {{pw: {{secret: true, default: '{password}'}}}}}}").quiet()


def test_a_habit_in_the_name_of_a_file(check):
    check("imports: ['{{ APP_STAGE }}.yaml']").only("write ${APP_STAGE}")
    check("config: {files: ['${env.APP_STAGE}.yaml']}").only("write ${APP_STAGE}")


def test_a_habit_that_the_schema_refuses(check):
    check("web: {app: 'operator:add', port: $PORT}").only("write ${PORT}")


def test_a_name_of_one_letter_between_percent_signs_is_no_date_format(check):
    check("config: {properties: {x: a, out: '%x%'}}").only("foreign-placeholder", "write ${x}")
    check("config: {properties: {d: a, m: b, out: '%d%m%Y', short: '%d%-m'}}").quiet()


def typed_argument(project, hint, value):
    imports = (
        "import dataclasses, pathlib, typing\n@dataclasses.dataclass\nclass Db:\n url: str\n port: int\n"
    )
    project.write("typed.py", f"{imports}class A:\n def __init__(self, value: {hint}): ...")
    return f"""
config: {{properties: {{db.host: x, name: shop}}}}
beans:
  a:
    class: typed:A
    args:
      value: {value}
"""


@pytest.mark.parametrize(
    "hint", ["pathlib.Path", "int", "list[str]", "dict", "dict[str, int]", "typing.Any", "Db"]
)
@pytest.mark.parametrize(
    ("written", "spelling"),
    [
        ("{db.host}", "${db.host}"),
        ("{ name }", "${name}"),
        ("{API_HOST}", "${API_HOST}"),
        ("{API_HOST:x}", "${API_HOST:...}"),
        ('"{db.host}"', "${db.host}"),
        ('"{API_HOST}"', "${API_HOST}"),
    ],
)
def test_a_placeholder_that_has_lost_its_dollar(check, project, hint, written, spelling):
    check(typed_argument(project, hint, written), env=ENV).only("app.yaml:6", spelling)


@pytest.mark.parametrize(
    "value", ["{other}", "{db.host: null}", "{name: ''}", "\n        name:", "{literal: {name}}"]
)
def test_a_mapping_that_is_no_placeholder(check, project, value):
    assert not check(typed_argument(project, "dict", value), env=ENV).texts
