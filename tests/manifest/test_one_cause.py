"""One mistake is one problem, at the line to edit, with a hint that names the fix."""

import pytest

CODE = """
from dataclasses import dataclass

class Notifier: ...
class Postman(Notifier):
    def flush(self): ...
@dataclass
class Store:
    url: str
    def close(self): ...
@dataclass
class Shop:
    notifier: Notifier
    store: Store
@dataclass
class Desk:
    notifier: Notifier
def make():
    return Postman()
"""
MANIFEST = """\
config:
  properties:
    kind: post
    url:
      type: str
      default: memory
beans:
  postman:
    class: parts:Postman
    when: {property: kind, equals: post}
  store:
    class: parts:Store
    args:
      url: ${url}
    scope: application
    destroy: close
  shop:
    class: "parts:Shop"
    needs:
      - store
      - postman
  desk: {class: "parts:Desk", args: {notifier: {ref: postman}}}
jobs:
  flush:
    run: postman.flush
    every: 1h
"""
POSTMAN = "  postman:\n    class: parts:Postman\n    when: {property: kind, equals: post}\n"


@pytest.fixture(autouse=True)
def code(project):
    project.write("parts.py", CODE)


@pytest.mark.parametrize(
    ("old", "new", "line", "hint"),
    [
        ("beans:", "bean:", 7, "'beans'"),
        ("beans:", "  beans:", 7, "remove 2 spaces of its indentation, so that it is at the top level"),
        ("beans:\n", "", 7, "'beans:'"),
        ("jobs:", "  jobs:", 23, "remove 2 spaces"),
        ("  properties:", "  propertes:", 2, "'properties'"),
        ("      default:", "      defualt:", 6, "'default'"),
        ("      default:", "    default:", 6, "indent it under 'url'"),
        ("class: parts:Postman", "clas: parts:Postman", 9, "'class'"),
        ("parts:Postman", "parts:Postmn", 9, "'Postman'"),
        ("    args:\n", "    arg:\n", 13, "'args'"),
        ("    args:\n", "", 13, "'args:'"),
        ("      url: $", "    url: $", 14, "indent it by 2 more spaces, so that it is directly under 'args'"),
        ("    scope:", "      scope:", 15, "remove 2 spaces"),
        ("    scope:", "     scope:", 15, "remove 1 space"),
        ("    destroy:", "  destroy:", 16, "indent it by 2 more spaces"),
        ("  shop:", "    shop:", 17, "remove 2 spaces"),
        ("  shop:", "shop:", 17, "directly under 'beans'"),
        ("  shop:", "  shop", 17, "colon"),
        ("scope: application", "scope:application", 15, "space after the colon"),
        ("scope: application", "scope = application", 15, "colon in place of '='"),
        ("equals: post}", "equals: post", 10, "'}'"),
        ("kind, equals", "kind equals", 10, "comma"),
        ('"parts:Shop"', '"parts:Shop', 18, 'close it with "'),
        ('"parts:Shop"', 'parts:Shop"', 18, "never opened"),
        ("      - postman", "      postman", 21, "dash"),
        ("      - postman", "       - postman", 21, "line 20"),
        ("{ref: postman}", "{ref postman}", 22, "colon"),
        ("{ref: postman}", "{ref: store}", 22, "{ref: postman}"),
        ("      - postman", "      - *postman", 21, "quotes"),
        ("parts:Store", "parts: Store", 12, "remove the space"),
        ("kind: post", "kind: 'Ada's post'", 3, "other kind of quotes"),
        ("{property: kind, equals: post}", "kind == post", 10, "{property: kind, equals: post}"),
        ("postman.flush", "parts.Postman.flush", 25, "by its bean: postman.flush"),
        ("    destroy: close", "    provides: parts:Stor", 16, "'Store'"),
        ("    destroy: close", "    observes:\n      close:\n        evnt: parts:Shop", 18, "'event'"),
        ("config:\n", "config:\n  files: {file: absent.yaml, optional: ture}\n", 2, "true"),
        ("every: 1h", "retry:\n      attempts: 2\n    backoff: 1s", 28, "directly under 'retry'"),
        ("    every: 1h", "  retry:\n      attempts: 2\n      backoff: 1s", 26, "directly under 'flush'"),
        ("every: 1h", "cron: */5 * * * *", 26, "quotes"),
        ("  postman:", "  postmn:", 8, "rename 'postmn' to 'postman'"),
        (POSTMAN, "", 18, "declare it under 'beans'"),
        ("kind: post", "kind: mail", 21, "(app.yaml:10), as 'kind' is 'mail'; set that to post"),
        ("property: kind, equals: post", "importable: absent", 21, "'absent' is not installed"),
        ("    every: 1h\n", "<<<<<<< HEAD\n    every: 1h\n=======\n>>>>>>> b\n", 26, "lines 26, 28, 29"),
    ],
)
def test_one_mistake(project, old, new, line, hint):
    problem = project.problem(MANIFEST.replace(old, new, 1))
    assert problem.line == line and hint in problem.hint, problem


@pytest.mark.parametrize(
    ("bean", "hint"),
    [
        ("", "'postman: parts:Postman'"),
        ("a: {factory: 'parts:make'}", "'provides: parts:Notifier', or give parts:make a return hint"),
        ("a: {class: parts.Postman, when: {profile: dev}}", "(app.yaml:2), as profile 'dev' is not active"),
    ],
)
def test_the_bean_that_would_fit_is_named(project, bean, hint):
    problem = project.problem(f"profiles: {{dev: {{}}}}\nbeans: {{b: parts.Desk, c: parts.Desk, {bean}}}")
    assert problem.code == "missing-bean" and hint in problem.hint


@pytest.mark.parametrize(
    ("mistake", "profiles"),
    [
        ("beans: {desk: parts.Desk, a: {class: parts.Store, when: {property: absent}}}", []),
        ("beans: {desk: parts.Desk, a: {clas: parts.Store}}", []),
        ("beans: {desk: parts.Desk, a: parts.Stor}", []),
        ("beans: {desk: parts.Desk}\nimports: broken.yaml", []),
        ("beans: {desk: parts.Desk}\nprofiles: {prod: {beans: {a: parts.Store}}}", ["prdo"]),
    ],
)
def test_an_independent_mistake_is_still_reported(project, mistake, profiles):
    project.write("broken.yaml", "beans:\n  a: {class: parts.Store\n")
    codes = [problem.code for problem in project.problems(mistake, profiles=profiles)]
    assert len(codes) == 2 and "missing-bean" in codes


@pytest.mark.parametrize("text", [None, "beans: {postman: parts.Postman\n", "bean: {postman: parts.Postman}"])
def test_nothing_follows_from_an_import_that_is_not_read(project, text):
    if text:
        project.write("mail.yaml", text)
    problem = project.problem("imports: mail.yaml\nbeans: {desk: parts.Desk}\nmain: postman.flush")
    assert problem.line == 1 and problem.file == ("mail.yaml" if text else "app.yaml")


@pytest.mark.parametrize(
    ("name", "line"),
    [("c.yaml", "a: 1"), ("c.properties", "a=1"), ("c.json", '{"a": 1}'), ("c.toml", "a = 1")],
)
def test_a_merge_conflict_in_a_config_file(project, name, line):
    project.write(name, f"\n\n<<<<<<< HEAD\n{line}\n=======\n{line}\n>>>>>>> other\n")
    problem = project.problem(f"config: {{files: {name}, properties: {{a: {{type: int}}}}}}")
    assert (problem.code, problem.file, problem.line) == ("merge-conflict", name, 2)


def test_a_merge_conflict_in_a_file_that_can_be_read_is_a_warning(project, caplog):
    project.write("T.properties", "<<<<<<< HEAD\na=1\n=======\na=2\n>>>>>>> other\n")
    assert project.load("texts: {bundles: T}").texts.get("a") == "2"
    assert caplog.text.count("warning[") == 1 and "warning[merge-conflict]" in caplog.text


@pytest.mark.parametrize(
    ("mistaken", "meant"),
    [
        ("version: 1\nname: #fff", "version: 1\nname: # fff"),
        ("x-list:\n  - a\n   - b\nname: a", "x-list:\n  - a -\n    b\nname: a"),
        ("name: Shop #1", "name: Shop #the first"),
        ("imports: {file: locla.yaml, optional: true}", "imports: {file: other.yaml, optional: true}"),
        ("imports: 'lo*.yml'", "imports: 'plugins/*.yaml'"),
        ("beans: {a: {class: parts.Postman, proxy: on}}", "beans: {a: {class: parts.Postman, proxy: off}}"),
        (
            "beans: {a: {class: parts.Store, args: [a], scope: application, refresh: on}}",
            "beans: {a: {class: parts.Store, args: ['${A:a}'], scope: application, refresh: on}}",
        ),
        (
            "config:\n  properties:\n    key:\n      optional: true\n    secret: true",
            "config:\n  properties:\n    key:\n      optional: true\n    secret: {default: true}",
        ),
    ],
)
def test_what_does_nothing_is_a_warning(project, caplog, mistaken, meant):
    project.write("local.yaml", "name: local")
    project.load(meant)
    assert not caplog.text
    project.load(mistaken)
    assert caplog.text.count("warning[") == 1


def test_deeply_nested_stereotypes_are_a_limit_and_no_cycle(project):
    chain = ", ".join(f"s{level}: {{stereotypes: s{level + 1}}}" for level in range(70))
    manifest = f"stereotypes: {{{chain}, s70: {{}}}}\nbeans: {{a: {{value: 1, stereotypes: s0}}}}"
    assert project.problem(manifest).code == "limit"


def test_a_name_that_only_shares_a_word_is_not_suggested(project):
    problem = project.problem("config: {properties: {mail.host: a}, values: {mail.port: 1}}")
    assert "did you mean" not in problem.hint


def test_a_secret_on_a_misplaced_line_is_masked(project):
    manifest = "config:\n  properties:\n    key:\n      secret: true\n      default: hunter2\n"
    for new in ("default", "   default", "        default", "      default "):
        text = manifest.replace("      default:", new if new.endswith(" ") else f"{new}:")
        assert "hunter2" not in "".join(map(str, project.problems(text)))


def test_a_stereotype_that_is_declared_under_a_misspelt_name(project):
    beans = "beans: {a: {value: 1, stereotypes: shared}, b: {value: 2, stereotypes: shared}}"
    problem = project.problem(f"stereotypes: {{shraed: {{}}}}\n{beans}")
    assert (problem.line, problem.hint) == (1, "rename 'shraed' to 'shared'")


def test_running_a_job_that_is_switched_off(project):
    project.write("app.yaml", "profiles: {dev: {}}\njobs: {a: {run: 'os:getcwd', when: {profile: dev}}}")
    assert "(app.yaml:2), as profile 'dev' is not active" in project.cli("jobs", "--run", "a").stderr


def test_missing_args_are_one_problem(project):
    project.define(connect=lambda host, port: None)
    problem = project.problem("beans: {a: {factory: 'm:connect'}}")
    assert problem.hint == "set it in 'args': {host: ..., port: ...}"


def test_a_bean_may_have_the_name_of_a_key(project):
    manifest = (
        "beans:\n  first:\n    class: parts:Postman\n  order: collections.deque\n  scope:\n    parts:Postman"
    )
    assert len(project.start(manifest).get("order")) == 0


def test_the_value_of_a_secret_that_switches_a_bean_off_is_not_shown(project):
    manifest = MANIFEST.replace("kind: post", "kind: {secret: true}")
    assert "hunter2" not in str(project.problem(manifest, values={"kind": "hunter2"}))


@pytest.mark.parametrize(
    ("text", "dev", "warns"), [("", True, True), ("{}", True, False), ("", False, False)]
)
def test_an_empty_manifest_is_warned_of_only_in_development(project, caplog, text, dev, warns):
    project.write("app.yaml", text)
    project.load(dev=dev)
    assert ("this manifest is empty" in caplog.text) == warns
