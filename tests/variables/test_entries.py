"""Placeholders that read a part of a property."""

from dataclasses import dataclass
from datetime import timedelta

import pydantic
import pytest


@dataclass
class Pool:
    size: int = 5
    idle: timedelta = timedelta(seconds=30)


class Db(pydantic.BaseModel):
    host: str = "localhost"
    url: str = ""
    password: pydantic.SecretStr = pydantic.SecretStr("q7z")
    pool: Pool = Pool()
    replica: Pool | None = None
    user_name: str = pydantic.Field("me", alias="user")


class Holder:
    def __init__(self, value):
        self.value = value


CONFIG = """
config:
  files: [c.yaml]
  properties:
    db: {type: "m:Db"}
    limits: {default: {guest: 1, a.b: 2}}
    deep: {type: map, of: any, default: {a: {b: [x, 1.10]}}}
    hosts: [a, b]
    token: {secret: true, default: k9}
    keys: {type: map, secret: true, default: {a: k8}}
    headers: {default: {auth: "<${token}>", accept: json}}
"""


@pytest.fixture(autouse=True)
def files(project):
    project.define(Db, Holder)
    project.write("c.yaml", "")


def with_argument(written):
    return (
        f"{CONFIG}beans: {{a: {{class: m:Holder, args: ['{written}'], scope: application, refresh: true}}}}"
    )


@pytest.mark.parametrize(
    ("written", "value"),
    [
        ("${db.host}", "localhost"),
        ("${db.pool.size}", 5),
        ("${db.pool}", Pool()),
        ("${db.pool.idle}", timedelta(seconds=30)),
        ("${db.user}/${db.user_name}/${db.password}", "me/me/q7z"),
        ("${db.replica.size}", None),
        ("${db.replica.size:0}", "0"),
        ("${limits.guest}", 1),
        ("${limits[guest]}", 1),
        ("${limits.a.b}", 2),
        ("${limits.member:9}", "9"),
        ("v${deep.a.b[1]}", "v1.10"),
        ("${hosts[1]}${hosts.0}", "ba"),
    ],
)
def test_a_placeholder_reads_an_entry(check, written, value):
    outcome = check(with_argument(written))
    outcome.quiet()
    outcome.app.start()
    assert outcome.app.get("a").value == value


@pytest.mark.parametrize(
    ("written", "hint"),
    [
        ("${db.hots}", "did you mean 'db.host'?"),
        ("${db.hots:x}", "did you mean 'db.host'?"),
        ("${db.pol.size}", "did you mean 'db.pool.size'?"),
        ("${db.replica.sise}", "did you mean 'db.replica.size'?"),
        ("${limits.gest}", "did you mean 'limits.guest'?"),
        ("${hosts[2]}", "has only '0', '1'"),
        ("${db.host.upper}", "has no entries"),
        ("${db.__class__}", "has only"),
        ("x${db.replica.size}", "'db.replica' has no value"),
    ],
)
def test_a_wrong_entry_gets_a_hint(check, written, hint):
    check(with_argument(written)).only(hint)


@pytest.mark.parametrize(
    ("name", "is_secret"),
    [
        ("db.password", True),
        ("db.host", False),
        ("keys.a", True),
        ("headers.auth", True),
        ("headers.accept", False),
    ],
)
def test_an_entry_is_a_secret_only_if_it_is_one(check, name, is_secret):
    config = check(f"{CONFIG}    out: '=${{{name}}}'").quiet()
    assert (config.explain("out")[0].value == "***") == is_secret


def test_an_entry_follows_a_reload(check, project):
    app = check(with_argument("${db.pool.size}")).app
    app.start()
    first = app.get("a")
    project.write("c.yaml", "db.host: other")
    app.reload()
    assert app.get("a") is first
    project.write("c.yaml", "db.pool.size: 7")
    app.reload()
    assert app.get("a").value == 7


@pytest.mark.parametrize("order", [1, -1])
def test_an_entry_may_use_another_of_the_same_property(check, order):
    properties = ", ".join(["address: '${db.host}:1'", "db: {type: 'm:Db'}"][::order])
    manifest = (
        f"config: {{properties: {{{properties}}}, values: {{db.url: '${{address}}/${{db.pool.size}}'}}}}"
    )
    assert check(manifest).quiet()["db"].url == "localhost:1/5"
    assert check(manifest, env={"DB_HOST": "${x}"}).quiet()["db"].url == "${x}:1/5"


def test_mistakes_between_the_entries_of_one_property(check):
    check("config: {properties: {m: {default: {a: '${m.b}', b: '${m.a}'}}}}").only("circular-variable")
    check("config: {properties: {m: {default: {host: x, b: '${m.hots}'}}}}").only("did you mean 'm.host'?")
