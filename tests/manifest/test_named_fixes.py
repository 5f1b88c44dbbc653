"""The hint names the bean, file, declaration or line that was meant."""

import pytest

CODE = """
class Notifier: ...
class Postman(Notifier): ...
class Loud(Notifier):
    def __init__(self, inner: Notifier): ...
class Timing:
    def intercept(self, call): return call.proceed()
class Paid: ...
class Desk:
    def __init__(self, notifier: Notifier): ...
    def on_paid(self, event: Paid): ...
"""
MANIFEST = """\
imports: modules/extra.yaml
config: {files: [config/tuning.toml], properties: {size: {type: int}}}
semaphores: {reports: 1}
scopes: {tenant: {max: 5}}
stereotypes: {shared: {scope: application}}
roles: {admin: []}
beans:
  timing: parts:Timing
  postman: {class: "parts:Postman", stereotypes: [shared]}
  loud: {class: "parts:Loud", decorates: postman}
  tenant_data: {factory: "builtins:dict", scope: tenant}
  desk:
    class: parts:Desk
    args: {notifier: {ref: postman}}
    interceptors: [timing]
    observes:
      on_paid:
        event: parts:Paid
    scope: application
jobs:
  first: {run: "os:getcwd", semaphore: reports, context: {subject: a, roles: [admin]}}
  second:
    run: os:getcwd
    cron:
      - "*/5 * * * *"
    semaphore: reports
    context: {subject: a, roles: [admin]}
"""


@pytest.fixture(autouse=True)
def files(project):
    project.write("parts.py", CODE)
    project.write("modules/extra.yaml", "name: shop")
    project.write("config/tuning.toml", "size = 2")


@pytest.mark.parametrize(
    ("old", "new", "line", "told"),
    [
        ("[timing]", "[timer]", 15, "did you mean 'timing' (app.yaml:8)?"),
        ("[timing]", "[stopwatch]", 15, "did you mean 'timing' (app.yaml:8)? Otherwise"),
        ("decorates: postman", "decorates: mailer", 10, "did you mean 'postman'"),
        ("ref: postman", "ref: mailer", 14, "'postman' (app.yaml:9), which is a Notifier"),
        ('"*/5 * * * *"', "\u201c0 8 * * MON\u201d", 25, "straight quotes"),
        ('"*/5 * * * *"', "0 8 * * MON\xa0", 25, "ordinary space"),
        ('"*/5 * * * *"', '"C:\\temp"', 25, "single quotes"),
        ('"*/5 * * * *"', "*/5 * * * *", 25, "in quotes"),
        ("config/tuning.toml", "\u201cconfig/tuning.toml\u201d", 2, "straight quotes"),
        ("    class: parts:Desk", "    \u201cclass\u201d: parts:Desk", 13, "straight quotes"),
        ("config/tuning.toml", "conf/tuning.toml", 2, "did you mean 'config/tuning.toml'?"),
        ("config/tuning.toml", "tuning.toml", 2, "did you mean 'config/tuning.toml'?"),
        ("config/tuning.toml", "config/tuning.yaml", 2, "did you mean 'config/tuning.toml'?"),
        ("config/tuning.toml", "conf/tunig.toml", 2, "did you mean 'config/tuning.toml'?"),
        ("config/tuning.toml", "config/tuning", 2, "did you mean 'tuning.toml'?"),
        ("config/tuning.toml", "conf/other.toml", 2, "create it"),
        ("modules/extra.yaml", "module/extra.yml", 1, "did you mean 'modules/extra.yaml'?"),
        ("{reports: 1}", "{reprots: 1}", 3, "(also at app.yaml:21, app.yaml:26)"),
        ("semaphore: reports,", "semaphore: reprots,", 21, "did you mean 'reports'?"),
        ("{tenant: {", "{tennant: {", 4, "rename 'tennant' to 'tenant'"),
        ("scope: tenant", "scope: tennant", 11, "did you mean 'tenant'?"),
        ("{shared: {", "{shraed: {", 9, "its declaration (app.yaml:5)"),
        ("        event:", "      event:", 18, "2 more spaces, so that it is directly under 'on_paid'"),
        ("parts:Paid\n", "parts:Paid\n      async: true\n", 19, "directly under 'on_paid'"),
        ("    scope: application\n", "      scope: application\n", 19, "directly under 'desk'"),
    ],
)
def test_one_mistake(project, old, new, line, told):
    problem = project.problem(MANIFEST.replace(old, new, 1))
    assert problem.line == line and told in str(problem), problem


def test_a_misspelt_declaration_of_a_role_is_one_warning(project, caplog):
    project.load(MANIFEST)
    assert not caplog.text
    project.load(MANIFEST.replace("{admin: []}", "{admn: []}"))
    assert caplog.text.count("warning[") == 1 and "app.yaml:6" in caplog.text
    assert "rename 'admn' to 'admin'" in caplog.text and "app.yaml:21, app.yaml:27" in caplog.text


def test_a_file_is_named_relative_to_the_file_that_needs_it(project):
    project.write("modules/extra.yaml", "config: {files: config/tuning.toml}")
    assert project.problem("imports: modules/extra.yaml").hint == "did you mean '../config/tuning.toml'?"


@pytest.mark.parametrize(
    ("old", "new", "hint"),
    [
        ("    order: 500", "      order: 500", "remove 2 spaces"),
        ("    order: 500", "  order: 500", "2 more spaces"),
        ("    order: 500", "order: 500", "4 more spaces"),
        ("  b900:", "  b900", "colon"),
        ("  b900:", "    b900:", "directly under 'beans'"),
        ("[q700]", "[q700", "']'"),
        ("[q700]", '["q700]', 'close it with "'),
    ],
)
def test_the_wrong_line_of_a_long_manifest(project, old, new, hint):
    bean = "  b{0}:\n    class: parts:Paid\n    scope: *scope\n    qualifiers: [q{0}]\n    order: {0}\n"
    text = "x-scope: &scope application\nbeans:\n" + "".join(map(bean.format, range(1000)))
    problem = project.problem(text.replace(old, new))
    assert problem.line == text[: text.index(old)].count("\n") + 1 and hint in problem.hint, problem


@pytest.mark.parametrize(
    "text",
    [
        "a: A\nempty = x\nb: B\n",
        "cart:\n  empty = x\n  b: B\n",
        "cart:\n  a: A\n  empty = x\nb: B\n",
        "cart:\n  empty = x\n  full = y\n  b: B\n",
        "# Texts\nempty = x\nb: B\n",
        "a: A\nempty = x\nfull = y\nb: B\n",
    ],
)
def test_an_equals_sign_in_yaml_texts(project, text):
    project.write("T.yaml", text)
    problem = project.problem("texts: {bundles: T}")
    assert problem.line == text[: text.index("empty")].count("\n") + 1 and "'='" in problem.hint, problem
