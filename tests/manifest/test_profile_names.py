"""A profile that changes or removes a name which does not exist."""

import json

import pytest

pytestmark = pytest.mark.usefixtures("mailer_and_shop")

BASE = """
config: {properties: {mail.host: localhost}}
semaphores: {reports: 1}
beans:
  mailer: {class: 'm:Mailer', args: {host: a}}
  shop: m:Shop
jobs: {cleanup: {run: 'os:getcwd', every: 1h}}
profiles:
  dev: {beans: {sample: {value: 1}}}
  prod:
"""


@pytest.mark.parametrize(
    ("change", "message", "hint"),
    [
        ("beans: {mailr: {scope: application}}", "there is no bean 'mailr'", "'mailer'"),
        ("beans: {mailr: {class: 'm:Mailer', args: [b]}}", "there is no bean 'mailr'", "'mailer'"),
        ("beans: {other: {scope: application}}", "there is no bean 'other'", "'class'"),
        ("beans: {sampel: {scope: application}}", "there is no bean 'sampel'", "'sample'"),
        ("{imports: {file: a.yaml, optional: true}, beans: {shpo: {order: 1}}}", "no bean 'shpo'", "'shop'"),
        ("jobs: {claenup: {every: 2h}}", "there is no job 'claenup'", "'cleanup'"),
        ("beans: {mailer: {args: {hots: b}}}", "'hots'", "'host'"),
        ("config: {values: {mail.hots: b}}", "'mail.hots'", "'mail.host'"),
    ],
)
def test_a_change_that_cannot_apply_is_one_error(project, change, message, hint):
    problem = project.problem(f"{BASE}    {change}", profiles=["prod"])
    assert (problem.line, problem.severity) == (10, "error")
    assert message in problem.message and hint in problem.hint


@pytest.mark.parametrize(
    ("change", "told"),
    [
        ("beans: {shpo: null}", "did you mean 'shop'?"),
        ("jobs: {claenup: null}", "did you mean 'cleanup'?"),
        ("jobs: {claenup: {run: 'os:getcwd', every: 2h}}", "did you mean 'cleanup'?"),
        ("semaphores: {reprots: null}", "did you mean 'reports'?"),
        ("semaphores: {reprots: 2}", "did you mean 'reports'?"),
        ("config: {properties: {mail.hots: b}}", "did you mean 'mail.host'?"),
        ("config: {properties: {mail.hots: null}}", "did you mean 'mail.host'?"),
        ("beans: {shop: {scope: null}}", "'shop' has no 'scope'"),
        ("beans: {sample: {scope: application}}", "only profile 'dev' declares it"),
        ("{imports: {file: local.yaml, optional: true}, beans: {other: {order: 1}}}", "is left out"),
        ("web: null", "removes nothing"),
    ],
)
def test_a_change_without_effect_is_one_warning(project, caplog, change, told):
    project.load(f"{BASE}    {change}", profiles=["prod"])
    assert caplog.text.count("warning[") == 1 and told in caplog.text and "app.yaml:10" in caplog.text


@pytest.mark.parametrize(
    "change",
    [
        "beans: {sample: null}",
        "beans: {sample: {scope: application, when: {profile: dev}}}",
        "beans: {mailer2: {value: 1}, shop: null}",
        "config: {properties: {mail.port: 25, mail.hosts: [a]}}",
        "{imports: {file: local.yaml, optional: true}, beans: {local: null}}",
        "{imports: '${STAGE:a}.yaml', beans: {staged: null}}",
        "{scan: {package: post, subclasses_of: 'post:Bird'}, beans: {pigeon: null}}",
    ],
)
def test_a_name_that_may_exist_is_fine(project, caplog, change):
    project.write("a.yaml", "name: a")
    project.write("b.yaml", "beans: {staged: {value: 1}}")
    project.write("post.py", "class Bird: ...\nclass Pigeon(Bird): ...")
    assert project.start(f"{BASE}    {change}", profiles=["prod"]).get("mailer")
    assert not caplog.text


def test_check_says_which_profiles_it_has_skipped(project):
    project.write("app.yaml", "profiles: {dev: {}, prod: {}}")
    done = project.cli("check", "--strict")
    assert done.status == 0 and "'dev', 'prod'" in done.stderr and "--all-profiles" in done.stderr
    assert not project.cli("check", "--all-profiles").stderr
    project.write("app.yaml", "profiles: {dev: {}, prod: {}}\nnmae: a")
    done = project.cli("check", "--profile", "dev", "--json")
    assert done.status == 1 and json.loads(done.stdout)["skipped_profiles"] == ["prod"]
