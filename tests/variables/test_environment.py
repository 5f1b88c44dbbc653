"""Environment variables that are unused, misspelt, or set by Kubernetes."""

from dataclasses import dataclass

import pytest

LINK = "tcp://10.0.0.1:6379"
PROFILES = """
config: {env_prefix: SHOP}
profiles:
  prod:
    imports: prod.yaml
    config:
      files: [prod.properties]
      properties: {db.host: {aliases: db.server}, mail: {type: "absent:Mail"}}
    name: ${SHOP_NAME}
"""
FILES = {"prod.yaml": "config: {properties: {cache.url: x}}", "prod.properties": "db.host=${SHOP_ZONE}"}


@pytest.mark.parametrize("name", ["DB_HOST", "DB_SERVER", "MAIL_PORT", "CACHE_URL", "NAME", "ZONE"])
def test_a_variable_for_another_profile_is_not_unused(check, name):
    check(PROFILES, FILES, env={f"SHOP_{name}": "x"}).quiet()


def test_a_variable_for_no_profile_is_unused(check):
    check(PROFILES, FILES, env={"SHOP_COLOUR": "x"}).only("unknown-variable")


def test_a_variable_for_a_property_that_the_active_profile_removes_is_not_unused(check):
    manifest = "config: {env_prefix: SHOP, properties: {a: 1}}\nprofiles: {p: {config: {properties: {a: ~}}}}"
    check(manifest, env={"SHOP_A": "2"}, profiles=["p"]).quiet()


@pytest.mark.parametrize(
    ("dotenv", "fragments"),
    [
        ("SHOP_DB_USER=x", ["app.yaml:1", "'db.password'", "as SHOP_DB_PASSWORD"]),
        ("SHOP_DB_PASWORD=x", [".env:1", "SHOP_DB_PASWORD is set", "rename it to SHOP_DB_PASSWORD"]),
        ("SHOP_DB__PASSWORD=x", [".env:1", "rename it to SHOP_DB_PASSWORD"]),
        ("DB_PASSWORD=x", [".env:1", "rename it to SHOP_DB_PASSWORD"]),
        ("SHOP_DB_PASSWORD=", [".env:1", "is blank"]),
    ],
)
def test_a_missing_property_names_its_variable(check, dotenv, fragments):
    manifest = (
        "config: {env_prefix: SHOP, files: .env, properties: {db.user: a, db.password: {secret: true}}}"
    )
    check(manifest, {".env": dotenv}).only("missing-property", *fragments)


@dataclass
class Db:
    host: str
    port: int


@pytest.mark.parametrize("dotenv", ["SHOP_DB_HOTS=x\nSHOP_DB_PORT=1", "SHOP_DB_HOTS=x"])
def test_a_misspelt_variable_of_a_field_is_one_problem(check, project, dotenv):
    project.define(Db)
    manifest = "config: {env_prefix: SHOP, files: .env, properties: {db: {type: 'm:Db'}}}"
    check(manifest, {".env": dotenv}).only(".env:1", "rename it to SHOP_DB_HOST")


@pytest.mark.parametrize(
    ("prefix", "dotenv", "meant"),
    [
        ("''", "DB_HOTS=x", "DB_HOST"),
        ("SHOP", "DB_HOST=x", "SHOP_DB_HOST"),
        ("SHOP", "SHPO_DB_HOST=x", "SHOP_DB_HOST"),
        ("''", "DB_PORT=1\nDB_HOST2=x\nMQ_HOST=x\nDB_HOTS=", None),
        ("SHOP", "DB_HOST=x\nSHOP_DB_HOST=${DB_HOST}", None),
    ],
)
def test_a_slip_in_a_dotenv_file_does_not_leave_the_default_silently(check, prefix, dotenv, meant):
    outcome = check(
        f"config: {{env_prefix: {prefix}, files: .env, properties: {{db.host: a}}}}", {".env": dotenv}
    )
    if meant:
        outcome.only("warning[unknown-variable]", ".env:1", f"did you mean {meant}?")
    else:
        outcome.quiet()


@pytest.mark.parametrize("written", ["${SHOP_TOKN}", "$SHOP_TOKEN", "${env:SHOP_TOKEN}"])
def test_a_variable_that_a_mistake_leaves_unused_is_no_second_problem(check, written):
    manifest = f"config: {{env_prefix: SHOP}}\nbeans: {{a: {{value: '{written}'}}}}"
    check(manifest, env={"SHOP_TOKEN": "x"}).only("${SHOP_TOKEN}")


@pytest.mark.parametrize(("default", "severity"), [("6379", "error"), ("'6379'", "warning")])
def test_a_service_link_is_named(check, default, severity):
    manifest = f"config: {{properties: {{redis.port: {default}}}}}"
    env = {"REDIS_PORT": LINK}
    check(manifest, env=env).only(severity, "Kubernetes", "env_prefix", "enableServiceLinks: false")
    check(manifest, env=env, values={"redis.port": "1"}).quiet()


def test_a_service_link_in_a_placeholder_is_named(check):
    manifest = "config: {properties: {a: 'redis://redis:${REDIS_PORT}'}}"
    check(manifest, env={"REDIS_PORT": LINK}).only("app.yaml:1", "enableServiceLinks: false")


def test_the_links_under_the_prefix_are_quiet(check):
    suffixes = ["SERVICE_HOST", "SERVICE_PORT", "SERVICE_PORT_HTTP", "PORT_80_TCP", "PORT_80_TCP_ADDR"]
    env = {}
    for service in ("SHOP", "SHOP_DB", "SHOP_API_SERVICE"):
        env |= {f"{service}_PORT": LINK, **{f"{service}_{suffix}": "1" for suffix in suffixes}}
    check("config: {env_prefix: SHOP}", env=env).quiet()
    check("config: {env_prefix: SHOP, properties: {port: 1}}", env=env).only("change config.env_prefix")
    check("config: {env_prefix: SHOP}", env={"SHOP_SERVICE_HOST": "x"}).only("unknown-variable")
