"""A key or a spelling of another tool is one problem, whose hint has scoutdi's own spelling."""

import pytest

pytestmark = pytest.mark.usefixtures("mailer_and_shop")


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


@pytest.mark.parametrize(
    ("bean", "hint"),
    [
        ("{class: m.Shop, args: {mailer: mailer}}", "{ref: mailer}"),
        ("{class: m.Shop, args: {mailer: 'ref: mailer'}}", "{ref: mailer}"),
        ("{class: m.Shop, args: {mailer: {bean: mailer}}}", "{ref: mailer}"),
        ("{class: m.Shop, args: {mailer: {_target_: m.Mailer}}}", "a bean of its own"),
        ("{class: m.Shop, args: {ref: mailer}}", "{name: {ref: id}}"),
        ("{class: m.Shop, args: {mailer: {ref: Mailer}}}", "'mailer'"),
        ("ref: mailer", "{ref: some_id}"),
        ("{provider: Singleton}", "'scope: application'"),
        ("{class: providers.Factory(Shop)}", "'scope: transient'"),
        ("{factory: tills.make}", "'tills:make'"),
        ("tills.py", "'tills:Till'"),
        ("./tills.py:Till", "'tills:Till'"),
        ("tills::Till", "'tills:Till'"),
        ("Till", "'tills:Till'"),
        ("m:Till", "'tills:Till'"),
    ],
)
def test_names_of_beans_and_code(project, bean, hint):
    project.write("tills.py", "class Till: ...\ndef make(): ...")
    problem = project.problem(f"beans:\n  mailer: m:Mailer\n  shop: {bean}")
    assert problem.line == 3 and hint in problem.hint


def test_a_bean_id_for_a_parameter_without_a_hint(project, caplog):
    project.define(desk=lambda mailer: mailer)
    manifest = "beans: {mailer: m.Mailer, desk: {factory: 'm:desk', args: {mailer: VALUE}}}"
    project.load(manifest.replace("VALUE", "{literal: mailer}"))
    assert not caplog.text
    assert project.start(manifest.replace("VALUE", "mailer")).get("desk") == "mailer"
    assert "{ref: mailer}" in caplog.text
