"""The problems of the `health` section, and its listing."""

import pytest

from scoutdi.plugins.health import HealthCheck


class Plain: ...


class Empty(HealthCheck): ...


class Fine(HealthCheck):
    def check(self): ...


def needs(plain: Plain, size: int): ...


@pytest.mark.parametrize(
    ("line", "code", "hint"),
    [
        ("port: 70000", "bad-value", "65535"),
        ("drain: soon", "bad-value", "s"),
        ("drain: -1", "bad-value", "s"),
        ("drian: 1s", "unknown-key", "drain"),
        ("ready: [fine]", "wrong-type", ""),
        ("ready: {a: fien}", "unknown-bean", "'fine'"),
        ("ready: {a: plain}", "bad-check", "plain.METHOD"),
        ("ready: {a: cart}", "bad-check", "scope: application"),
        ("ready: {a: {run: fine, args: [1]}}", "bad-check", "remove 'args'"),
        ("ready: {a: {run: fine, timeout: 0s}}", "bad-value", "1s"),
        ("ready: {a: {timeout: 1s}}", "missing-key", "run"),
        ("ready: {a: m:neds}", "import-failed", "needs"),
        ("ready: {a: {run: m:needs, args: {size: big}}}", "bad-value", ""),
    ],
)
def test_a_mistake_is_one_problem_at_its_line(project, line, code, hint):
    class Cart:
        def __call__(self): ...

    beans = "beans: {plain: {class: m:Plain}, fine: {class: m:Fine}, cart: {class: m:Cart, scope: session}}"
    problem = project.problem(f"{beans}\nhealth:\n  {line}", Plain, Fine, Cart, needs)
    assert (problem.code, problem.line) == (code, 3)
    assert hint in problem.hint


def test_a_health_check_needs_its_method(project):
    problem = project.problem("health:\nbeans:\n  empty: {class: m:Empty}", Empty)
    assert (problem.code, problem.line) == ("bad-check", 3)


def test_the_port_of_the_web_app_is_not_a_port_of_its_own(project):
    project.define(web=lambda environ, start_response: None)
    assert "remove 'port'" in project.problem("web: {app: m:web}\nhealth: {port: 8000}").hint


def test_a_host_without_a_port_is_a_warning(project, caplog):
    project.load("health: {host: localhost}")
    assert "warning[no-effect]" in caplog.text


def test_the_command_lists_the_checks_and_runs_none(project):
    project.write("ops.py", "def disk(): raise SystemExit('ran')")
    project.write("app.yaml", "health: {ready: {disk: {run: ops:disk, timeout: 250ms}}}")
    done = project.cli("health")
    assert done.status == 0
    assert ["/health/ready", "disk", "ops:disk", "250ms"] in [
        line.split() for line in done.stdout.splitlines()
    ]


def test_a_web_section_that_serves_nothing_has_no_port(project):
    project.load("web: {transaction: required}\nhealth: {port: 8000}")


@pytest.mark.parametrize(
    ("manifest", "warns"),
    [
        ("health: {}\nweb: {prefix: /x}", True),
        ("health: {port: 0}", False),
        ("health:\nweb: {port: 0}", False),
    ],
)
def test_run_says_if_nothing_serves_the_probes(project, manifest, warns):
    project.write("app.yaml", manifest)
    process = project.cli("run", "--for", "1ms")
    assert (process.status, "serves no health probes: set 'health.port'" in process.stderr) == (0, warns)


def test_probes_that_another_server_may_serve_are_no_problem(project, caplog):
    project.start("health: {}")
    assert not caplog.records
