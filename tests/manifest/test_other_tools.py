"""A key or a spelling of another tool is one problem, whose hint has scoutdi's own spelling."""

import pytest


class Mailer:
    def __init__(self, host: str = "localhost"): ...

    def open(self): ...


class Shop:
    def __init__(self, mailer: Mailer): ...


@pytest.fixture(autouse=True)
def code(project):
    project.define(Mailer, Shop)


@pytest.mark.parametrize(
    ("keys", "hint"),
    [
        ("_target_: m.Mailer", "'class: m:Mailer'"),
        ("_target_: m.Mailer, host: a, port: 1", "put 'host', 'port' under 'args'"),
        ("class: m.Mailer, _partial_: true", "functools:partial"),
        ("class: m.Mailer, depends_on: [shop]", "'needs: [shop]'"),
        ("class: m.Mailer, depends_on: {db: {condition: up}}", "'needs: [id]'"),
        ("class: m.Mailer, environment: {HOST: a}", "'args: {name: \"${key}\"}'"),
        ("class: m.Mailer, env_file: mail.env", "'config: {files: [mail.env]}'"),
        ("class: m.Mailer, singleton: true, eager: true, destroy: open", "'scope: application'"),
        ("class: m.Mailer, singleton: false", "'scope: transient'"),
        ("Singleton: m.Mailer", "'class: m:Mailer' and 'scope: application'"),
        ("class: m.Mailer, scope: prototype", "'scope: transient'"),
        ("class: m.Mailer, scope: Factory", "'scope: transient'"),
        ("class: m.Mailer, lazy-init: false", "'eager: true'"),
        ("class: m.Mailer, init-method: open", "'init: open'"),
        ("class: m.Mailer, destroyMethod: open", "'destroy: open'"),
        ("class: m.Mailer, constructor-arg: [a]", "'args: {name: value}'"),
        ("class: m.Mailer, primary: true", "'order: 1'"),
        ("class: m.Mailer, qualifier: fast", "'qualifiers: [fast]'"),
        ("class: m.Mailer, arguments: ['@nobody', 2]", "'args'"),
        ("class: m.Mailer, kwargs: {host: a}", "'args'"),
        ("class: m.Mailer, calls: [[open]]", "'init: [method]'"),
        ("class: m.Mailer, tags: [a, b]", "'qualifiers: [a, b]'"),
        ("class: m.Mailer, profile: prod", "'when: {profile: prod}'"),
        ("alias: shop", "{value: {ref: id}}"),
        ("factory: ['@shop', make]", "'factory: bean_id.method'"),
    ],
)
def test_in_a_bean(project, keys, hint):
    problem = project.problem(f"beans:\n  mailer: {{{keys}}}\n  shop: m:Shop")
    assert problem.line == 2 and hint in problem.hint


@pytest.mark.parametrize(
    ("section", "rest", "hint"),
    [
        ("services: {mailer: m.Mailer}", "main: mailer.open", "'beans'"),
        ("services: {db: {image: postgres, ports: [1]}}", "version: '3.8'", "'beans'"),
        ("include: [other.yaml]", "main: mailer.open", "'imports'"),
        ("defaults: [{db: mysql}]", "main: mailer.open", "'imports'"),
        ("parameters: {host: a}", "name: ${host}", "'config: {properties: ...}'"),
        ("environment: {HOST: a}", "name: ${HOST}", "'config: {properties: ...}'"),
        ("env_file: .env", "config: {properties: {host: {type: str}}}", "'config: {files: [.env]}'"),
        ("imports: [{resource: other.yaml}]", "main: mailer.open", "'file'"),
        ("mailer: {_target_: m.Mailer}", "main: mailer.open", "under 'beans'"),
    ],
)
def test_at_the_top_level(project, section, rest, hint):
    project.write("other.yaml", "beans: {mailer: m.Mailer}")
    problem = project.problem(f"{section}\n{rest}")
    assert problem.line == 1 and hint in problem.hint
