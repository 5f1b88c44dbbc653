import json
import sys
import uuid
from datetime import date
from ipaddress import IPv4Address
from typing import Annotated

import pydantic
import pytest

DSN = "postgresql://shop:hunter2@db:5432/shop"
ID = "16fd2706-8baf-433b-82eb-8c7fada847da"
TYPES = [
    ("EmailStr", "ada@example.com", "ada@example.com", "ada"),
    ("PostgresDsn", DSN, pydantic.PostgresDsn(DSN), "mysql://db"),
    ("RedisDsn", "redis://cache:1/0", pydantic.RedisDsn("redis://cache:1/0"), "cache"),
    ("HttpUrl", "https://example.com/a", pydantic.HttpUrl("https://example.com/a"), "ftp://a"),
    ("AnyUrl", "s3://bucket/a", pydantic.AnyUrl("s3://bucket/a"), "bucket"),
    ("SecretStr", "12345", pydantic.SecretStr("12345"), None),
    ("SecretBytes", "hunter2", pydantic.SecretBytes(b"hunter2"), None),
    ("PositiveInt", "3", 3, "0"),
    ("NonNegativeInt", "0", 0, "1.000"),
    ("StrictBool", "true", True, "maybe"),
    ("UUID4", ID, uuid.UUID(ID), str(uuid.UUID(int=1))),
    ("ByteSize", "1024", 1024, "much"),
    ("IPvAnyAddress", "10.0.0.1", IPv4Address("10.0.0.1"), "10.0.0"),
    ("PastDate", "2020-01-02", date(2020, 1, 2), "2999-01-01"),
]


def declaring(declaration):
    return f"config: {{properties: {{key: {declaration}}}}}\n"


def taking(hint):
    def take(value: hint) -> object:
        return value

    return take


@pytest.mark.parametrize(("name", "text", "expected", "wrong"), TYPES)
def test_as_a_property_and_as_a_hint(project, name, text, expected, wrong):
    project.define(same=taking(getattr(pydantic, name)), text=taking(str), texts=taking(list[str]))
    app = project.start(
        f"""
        config:
          properties:
            one: {{type: "pydantic:{name}", default: "{text}"}}
            many: {{type: list, of: pydantic.{name}}}
            named: {{type: map, of: {name}}}
            inside: "<${{one}}>"
        beans:
          written: {{factory: m:same, args: ["{text}"]}}
          same: {{factory: m:same, args: ["${{one}}"]}}
          text: {{factory: m:text, args: ["${{one}}"]}}
          texts: {{factory: m:texts, args: ["${{many}}"]}}
        """,
        env={"MANY": text},
        values={"named.a": text},
    )
    assert list(app.config.values()) == [expected, [expected], {"a": expected}, f"<{text}>"]
    assert [app.get(name) for name in ("written", "same", "text", "texts")] == [
        expected,
        expected,
        text,
        [text],
    ]
    assert project.load(env={"MANY": text}, values={"one": expected, "named": {}}).config["one"] == expected
    if wrong:
        assert project.problem(declaring(f"{{type: {name}}}"), env={"KEY": wrong}).code == "bad-value"


def test_a_directory_is_relative_to_its_file(project):
    project.write("conf/data/x", "")
    project.write("conf/a.yaml", "key: data")
    manifest = "config: {files: conf/a.yaml, properties: {key: {type: DirectoryPath}}}"
    assert project.load(manifest).config["key"] == project.folder / "conf/data"
    assert "directory" in project.problem(values={"key": "absent"}).message


def test_a_type_that_contains_itself(project):
    assert project.load(declaring("{type: JsonValue, default: {a: [1]}}")).config["key"] == {"a": [1]}


def test_an_alias_of_your_own_is_applied_once(project):
    doubled = Annotated[int, pydantic.AfterValidator(lambda number: number * 2)]
    project.define(Doubled=doubled, take=taking(doubled))
    manifest = (
        declaring("{type: 'm:Doubled', default: 2}") + "beans: {a: {factory: m:take, args: ['${key}']}}"
    )
    assert project.start(manifest).get("a") == 4


@pytest.mark.parametrize(
    ("declaration", "good", "bad"),
    [
        ("type: SecretStr, min: 4", "abcd", "abc"),
        ("type: SecretStr, pattern: 'sk_.*'", "sk_1", "pk_1"),
        ("type: EmailStr, max: 13", "a@example.com", "ab@example.com"),
        ("type: PositiveInt, min: 0, max: 5", "5", "6"),
        ("type: ByteSize, max: 1MiB", "1MB", "2MB"),
        ("type: HttpUrl, pattern: '^https'", "https://a.example", "http://a.example"),
    ],
)
def test_constraints(project, declaration, good, bad):
    project.load(declaring(f"{{{declaration}, default: '{good}'}}"), env={"KEY": good})
    assert project.problem(env={"KEY": bad}).file == "environment variable KEY"


class Database(pydantic.BaseModel):
    url: pydantic.PostgresDsn = pydantic.PostgresDsn(DSN)


def test_listings_show_no_secret_and_no_password(project):
    project.write("parts.py", "import pydantic\nclass Db(pydantic.BaseModel):\n    url: pydantic.PostgresDsn")
    project.write(
        "app.yaml",
        f"""
        config:
          properties:
            token: {{type: SecretStr, default: swordfish}}
            header: Bearer ${{token}}
            url: {{type: PostgresDsn, default: "{DSN}"}}
            short: {{type: RedisDsn, default: "redis://:pw@cache"}}
            replaced: {{type: PostgresDsn, default: "postgresql://shop:lost@db/shop"}}
            db: {{type: "parts:Db", default: {{url: "postgresql://shop:inner@db/shop"}}}}
            size: {{type: ByteSize, default: 1KiB}}
        """,
    )
    listing = project.cli("config", "--json", "--set", "replaced=postgresql://shop@db/shop")
    assert {key: each["value"] for key, each in listing.json().items()} == {
        **dict.fromkeys(("token", "header", "url", "short", "db"), "***"),
        "replaced": "postgresql://shop@db/shop",
        "size": 1024,
    }
    schema = project.cli("schema", "app.yaml")
    assert "PostgresDsn" in json.dumps(schema.json()["$defs"]["config"]["properties"]["values"])
    assert not any(
        word in listing.output + schema.output for word in ("swordfish", "hunter2", "pw@", "lost", "inner")
    )


def test_a_password_in_a_default_of_the_model_is_masked(project):
    assert "hunter2" not in repr(project.load(declaring("{type: 'm:Database'}"), Database).config)


@pytest.mark.parametrize(
    "url", ["mysql://shop:hunter2@db/x", "postgresql//shop:hunter2@db", "postgresql://shop:hunter2@db:port/x"]
)
def test_problems_show_no_password(project, url):
    project.define(take=taking(pydantic.PostgresDsn))
    problems = [
        project.problem(declaring(f"{{type: PostgresDsn, default: '{url}'}}")),
        project.problem(env={"KEY": DSN.replace("hunter2", "other")}),
        project.problem(declaring("{type: PostgresDsn}"), env={"KEY": url}),
        project.problem(f"beans: {{a: {{factory: m:take, args: ['{url}']}}}}"),
    ]
    assert [problem.code for problem in problems] == ["bad-value"] * 4
    assert "hunter2" not in "".join(map(str, problems))


def test_a_problem_on_the_line_of_a_secret_does_not_show_it(project):
    assert "hunter2" not in str(project.problem(declaring("{type: SecretSt, default: hunter2}")))


@pytest.mark.parametrize(
    ("name", "told"),
    [
        ("EmailString", "did you mean 'pydantic:EmailStr'"),
        ("pydantic:EmailString", "did you mean 'EmailStr'"),
        ("shop.Mail", "did you mean 'shop:Mail'"),
        ("String", "did you mean 'str'"),
        ("ImportString", "would import a config value"),
        ("pydantic:constr", "no type that pydantic can check"),
        ("threading:Thread", "no type that pydantic can check"),
    ],
)
def test_names_that_are_no_type(project, name, told):
    assert told in str(project.problem(declaring(f"{{type: '{name}', default: a}}")))


def test_a_missing_email_validator(project, monkeypatch):
    monkeypatch.setitem(sys.modules, "email_validator", None)
    problem = project.problem(declaring("{type: EmailStr, optional: true}"))
    assert (problem.code, problem.line, problem.hint) == ("missing-extra", 1, "pip install email-validator")


def test_a_new_type_of_a_secret_or_a_url_is_masked_like_the_type_itself(project):
    code = """
        from typing import NewType
        import pydantic
        Token = NewType("Token", pydantic.SecretStr)
        Database = NewType("Database", pydantic.PostgresDsn)
        class Client:
            def __init__(self, token: Token): ...
        """
    manifest = """
        config:
          properties:
            key: {type: "shop:Token"}
            db: {type: "shop:Database"}
            header: Bearer ${key}
        beans:
          client: {class: "shop:Client", config_prefix: client}
        """
    project.write("shop.py", code)
    project.write("app.yaml", manifest)
    values = ["--set", "key=hunter2-key", "--set", "client.token=hunter2-token", "--set", f"db={DSN}"]
    for key in ("key", "db", "header", "client.token"):
        result = project.cli("config", "app.yaml", key, *values)
        assert "***" in result.stdout and "hunter2" not in result.stdout + result.stderr
