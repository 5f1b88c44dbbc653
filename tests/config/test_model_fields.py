"""Setting one field of a model keeps the others, whatever the source."""

import dataclasses
from typing import Annotated, Literal, TypedDict

import pydantic
import pytest
from pydantic import AliasChoices, AliasPath, BaseModel, ConfigDict, Field, Json, SecretStr
from pydantic.alias_generators import to_camel

MANIFEST = "config: {files: [%s], properties: {db: {type: 'm:Db'}}}"


class Pool(BaseModel):
    name: str = "plain"
    size: int = 1
    token: SecretStr | None = None


class BigPool(Pool):
    spare: int = 0


@dataclasses.dataclass(frozen=True)
class PoolData:
    name: str = "plain"
    size: int = 1


class PoolDict(TypedDict):
    name: str
    size: int


class Disk(BaseModel):
    kind: Literal["disk"] = "disk"
    path: str
    limit: int = 1


class Bucket(BaseModel):
    kind: Literal["bucket"] = "bucket"
    bucket: str
    limit: int = 1


Store = Annotated[Disk | Bucket, Field(discriminator="kind")]


def db(project, file="", **options):
    return project.load(MANIFEST % file, **options).config["db"]


def define(project, **fields):
    project.define(pydantic.create_model("Db", **fields))


@pytest.mark.parametrize(
    ("file", "text", "options"),
    [
        ("", "", {"env": {"DB_POOL_NAME": "other"}}),
        ("", "", {"env": {"DB_POOL": '{"name": "other"}'}}),
        ("", "", {"env": {"DB": '{"pool": {"name": "other"}}'}}),
        ("", "", {"values": {"db.pool.name": "other"}}),
        ("", "", {"values": {"db": {"pool": {"name": "other"}}}}),
        ("", "", {"values": {"db.pool": '{"name": "x", "size": 50}', "db.pool.name": "other"}}),
        (".env", "DB_POOL_NAME=other", {}),
        ("a.properties", "db[pool].name=other", {}),
        ("a.yaml", "db: {pool.name: other}", {}),
        ("a.json", '{"db": {"pool": {"name": "other"}}}', {}),
        ("a.toml", "[db.pool]\nname = 'other'", {}),
        ("d/db.pool.name", "other", {}),
        ("d/db_pool_name", "other", {}),
    ],
)
def test_every_source_keeps_the_siblings(project, file, text, options):
    define(project, pool=(Pool, Pool(name="main", size=50, token="hunter22")))
    if file:
        project.write(file, text)
    pool = db(project, "{dir: d}" if "/" in file else file, **options).pool
    assert pool == Pool(name="other", size=50, token="hunter22")


@pytest.mark.parametrize(
    ("hint", "make"),
    [
        (Pool | None, Pool),
        (Pool, lambda **fields: BigPool(spare=3, **fields)),
        (Disk | Pool, Pool),
        (Pool | str, Pool),
        (PoolData, PoolData),
        (PoolDict, dict),
        (dict[str, str | int], dict),
        (dict, dict),
    ],
)
@pytest.mark.parametrize("as_dataclass", [False, True])
def test_every_kind_of_default_is_kept(project, hint, make, as_dataclass):
    def default():
        return make(name="main", size=50)

    if as_dataclass:
        if hint is PoolDict:
            hint = pytest.importorskip("typing_extensions").TypedDict("PoolDict", {"name": str, "size": int})
        field = dataclasses.field(default_factory=default)
        project.define(dataclasses.make_dataclass("Db", [("pool", hint, field)]))
    else:
        hint = dict[str, str | int] if hint is PoolDict else hint
        define(project, pool=(hint, Field(default_factory=default)))
    assert db(project, env={"DB_POOL_NAME": "other"}).pool == make(name="other", size=50)


def test_lower_sources_profiles_and_any_depth(project):
    model = Pool
    for level in range(5):
        model = pydantic.create_model(f"Level{level}", a=(model, Pool(size=50) if level == 0 else model()))
    project.define(Db=model)
    manifest = """
        config: {properties: {db: {type: 'm:Db', default: {a.a.a.a.a.name: first}}}}
        profiles: {p: {config: {values: {db.a.a.a.a.a.name: second}}}}
    """
    config = project.load(manifest, profiles=["p"], env={"DB_A_A_A_A_A_TOKEN": "hunter22"}).config
    assert config["db"].a.a.a.a.a == Pool(name="second", size=50, token="hunter22")


def test_an_instance_from_python_takes_fields_too(project):
    project.define(Db=Pool)
    assert db(project, values={"db": BigPool(spare=2), "db.size": 3}) == BigPool(spare=2, size=3)


def test_a_kept_field_is_not_validated_twice(project):
    class Server(BaseModel):
        path: str = "/"
        port: int = 1
        extra: Json[dict] = {}
        names: Annotated[list[str], pydantic.BeforeValidator(lambda text: text.split(";"))] = []

        @pydantic.field_validator("path")
        @classmethod
        def under_root(cls, path):
            return f"/root/{path}"

    define(project, server=(Server, Server(path="a", names="b;c", extra='{"a": 1}')))
    server = db(project, values={"db.server.port": "2"}).server
    assert (server.path, server.port, server.extra) == ("/root/a", 2, {"a": 1})
    assert server.names == ["b", "c"]


def test_entries_of_a_dict_field(project):
    define(
        project,
        labels=(dict[str, str | None], {"a": "1", "b": None}),
        pools=(dict[str, Pool], {"x": Pool(size=5)}),
    )
    value = db(
        project, values={"db.labels.app.io/name": "c", "db.labels[d]": "e"}, env={"DB_POOLS_X_NAME": "n"}
    )
    assert value.labels == {"a": "1", "b": None, "app.io/name": "c", "d": "e"}
    assert value.pools == {"x": Pool(name="n", size=5)}
    assert db(project, env={"DB_LABELS": '{"a": null}'}).labels == {"b": None}
    assert db(project, env={"DB_LABELS": "{}"}).labels == {}


def test_a_null_gives_a_field_the_default_of_its_class(project):
    define(project, pool=(Pool, Pool(name="main", size=50)))
    assert db(project, values={"db.pool.size": None}).pool == Pool(name="main")


@pytest.mark.parametrize("hint", [Store, Disk | Bucket, Store | None])
def test_a_union_keeps_its_model_until_a_source_chooses_another(project, caplog, hint):
    define(project, store=(hint, Bucket(bucket="b", limit=5)))
    assert db(project, env={"DB_STORE_LIMIT": "9"}).store == Bucket(bucket="b", limit=9)
    assert db(project, env={"DB_STORE_KIND": "disk", "DB_STORE_PATH": "p"}).store == Disk(path="p")
    project.write("a.yaml", "db.store: {kind: disk, path: p, limit: 7}")
    env = {"DB_STORE_KIND": "bucket", "DB_STORE_BUCKET": "c"}
    assert db(project, "a.yaml", env=env).store == Bucket(bucket="c", limit=7)
    assert project.problem(env={"DB_STORE_KIND": "buckt"}).hint == "did you mean 'bucket'?"
    if hint != Store | None:
        assert project.problem(values={"db.store.limt": 1}).hint == "did you mean 'limit'?"
    else:  # pydantic ignores the key here, so it is only a warning.
        assert db(project, "a.yaml", values={"db.store.limt": 1}).store.limit == 7
        assert "did you mean 'limit'?" in caplog.text


def test_a_property_whose_type_is_a_union(project, caplog):
    project.define(Db=Store)
    project.write("a.yaml", "db: {kind: bucket, bucket: b}")
    assert db(project, "a.yaml", env={"DB_LIMIT": "3"}) == Bucket(bucket="b", limit=3)
    assert db(project, "a.yaml", env={"DB_PATH": "p"}) == Bucket(bucket="b")
    assert "Bucket has no field 'path'" in caplog.text
    project.write("a.yaml", "db: {kind: bucket, buckt: b}")
    assert project.problem().hint == "did you mean 'bucket'?"


@pytest.mark.parametrize(
    ("field", "config", "alias"),
    [
        (Field(1, alias="maxSize"), {}, "maxSize"),
        (Field(1, alias="maxSize"), {"populate_by_name": True}, "maxSize"),
        (Field(1, validation_alias="top"), {}, "top"),
        (Field(1, validation_alias=AliasChoices("top", "most")), {}, "most"),
        (1, {"alias_generator": to_camel}, "maxSize"),
        (Field(1, validation_alias=AliasPath("sizes", 0)), {}, "max_size"),
    ],
)
@pytest.mark.parametrize("as_dataclass", [False, True])
def test_an_aliased_field_is_set_by_its_name_or_an_alias(project, field, config, alias, as_dataclass):
    body = {"__annotations__": {"max_size": int, "name": str}, "max_size": field, "name": "plain"}
    if as_dataclass:
        model = pydantic.dataclasses.dataclass(type("Inner", (), body), config=ConfigDict(**config))
    else:
        model = type("Inner", (BaseModel,), body | {"model_config": config, "__module__": "m"})
    define(project, pool=(model, Field(default_factory=lambda: model(name="main"))))
    for first, second in [("max_size", alias), (alias, "max_size")]:
        project.write("a.yaml", f"db: {{pool: {{{first}: 2}}}}")
        assert db(project, "a.yaml").pool.max_size == 2
        pool = db(project, "a.yaml", env={f"DB_POOL_{second.upper()}": "3"}).pool
        assert (pool.max_size, pool.name) == (3, "main")


def test_models_in_maps_and_lists(project, caplog):
    define(project, pool=(Pool, Pool(size=50)), spares=(list[Pool], [Pool(size=7), Pool(size=8)]))
    manifest = """
        config:
          properties:
            named: {type: map, of: 'm:Db', default: {main: {pool: {name: a}}}}
            listed: {type: list, of: 'm:Db', default: [{pool: {name: a, size: 2}}, {}]}
    """
    values = {"listed[0].pool.name": "b", "named.main.spares[1].name": "c"}
    config = project.load(manifest, values=values, env={"NAMED_MAIN_POOL_NAME": "d"}).config
    assert [each.pool for each in config["listed"]] == [Pool(name="b", size=2), Pool(size=50)]
    assert config["named"]["main"].pool == Pool(name="d", size=50)
    assert config["named"]["main"].spares == [Pool(size=7), Pool(name="c", size=8)]
    assert caplog.text == ""


def test_parameters_under_a_config_prefix(project):
    def make(
        headers: Json[dict],
        pool: Pool = BigPool(size=50, spare=1, token="hunter22"),  # noqa: B008
        store: Store = Bucket(bucket="b"),  # noqa: B008
    ):
        return headers, pool, store

    env = {"X_HEADERS": '{"a": 1}', "X_POOL_NAME": "n", "X_STORE_LIMIT": "2"}
    app = project.start("beans: {x: {factory: 'm:make', config_prefix: x}}", make, env=env)
    pool = BigPool(name="n", size=50, spare=1, token="hunter22")
    assert app.get("x") == ({"a": 1}, pool, Bucket(bucket="b", limit=2))
    assert "hunter22" not in f"{app.config.snapshot()!r} {app.config.explain('x.pool')}"


@pytest.mark.parametrize(
    ("text", "message", "hint"),
    [
        ("prot: 1", "property 'db' is a Db, which has no field 'prot'", "did you mean 'port'?"),
        ("PORT: 1", "property 'db' is a Db, which has no field 'PORT'", "did you mean 'port'?"),
        (
            "pool: {pth: a}",
            "property 'db' at pool is a Disk, which has no field 'pth'",
            "did you mean 'path'?",
        ),
        ("limit: 1", "property 'db' is a Db, which has no field 'limit'", "write 'pool.limit'"),
    ],
)
def test_an_unknown_field_is_one_problem(project, text, message, hint):
    define(project, port=(int, 1), pool=(Disk | None, None))
    project.write("a.yaml", f"db:\n  {text}")
    problem = project.problem(MANIFEST % "a.yaml")
    assert (problem.file, problem.line, problem.message) == ("a.yaml", 2, message) and hint in problem.hint


def test_a_misspelt_field_below_a_validator_is_not_lost(project, caplog):
    class Db(BaseModel):
        pool: Pool = Pool()
        disk: Disk | None = None

        @pydantic.model_validator(mode="after")
        def check(self):
            return self

    project.define(Db)
    assert db(project, values={"db.pool.sise": 2}).pool == Pool()
    assert "did you mean 'size'?" in caplog.text
    assert project.problem(values={"db.disk.pth": "a"}).hint == "did you mean 'path'?"
