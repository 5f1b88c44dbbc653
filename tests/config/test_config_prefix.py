"""The bean key `config_prefix`: which parameters become properties, and what they are given."""

import enum
import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import timedelta
from itertools import count
from pathlib import Path
from typing import Annotated, Any, Literal, NewType

import attrs
import pytest
from pydantic import (
    AfterValidator,
    AliasChoices,
    AnyUrl,
    Base64Str,
    BaseModel,
    BeforeValidator,
    Field,
    ImportString,
    Json,
    SecretStr,
    validate_call,
)

import scoutdi
from scoutdi import Lazy, Property

MAIL = "beans:\n  mailer: {class: 'm:Mailer', config_prefix: mail}\n"
MADE = "beans:\n  made: {factory: 'm:make', config_prefix: x}\n"


class Mode(enum.Enum):
    PLAIN = "plain"
    TLS = "tls"


class Retry(BaseModel):
    attempts: int = 3
    delay: float = 1


@dataclass
class Window:
    start: int
    end: int = 24


@dataclass
class Mailer:
    host: str
    port: int = 25


def factory_with(hint, *default):
    def make(value):
        return [value]

    make.__annotations__ = {"value": hint}
    make.__defaults__ = default
    return make


def test_parameters_are_declared_and_passed(project):
    app = project.start(MAIL, Mailer, env={"MAIL_HOST": "smtp"})
    assert dict(app.config) == {"mail.host": "smtp", "mail.port": 25}
    assert app.get(Mailer) == Mailer("smtp", 25)
    assert [origin.source for origin in app.config.explain("mail.port")] == ["default (m:Mailer)"]


@pytest.mark.parametrize(
    ("hint", "text", "expected"),
    [
        (str, "007", "007"),
        (float, "1.5", 1.5),
        (bool, "no", False),
        (bytes, "ab", b"ab"),
        (Path, "a/b", Path("a/b")),
        (timedelta, "90s", timedelta(seconds=90)),
        (Mode, "tls", Mode.TLS),
        (Literal["a", 2], "2", 2),
        (int | None, "4", 4),
        (int | str, "x", "x"),
        (float | logging.Handler | None, "4", 4.0),
        (NewType("Port", int), "4", 4),
        (list[int], "1,2", [1, 2]),
        (Sequence[Mode], "tls", [Mode.TLS]),
        (set[str], "a,b,a", {"a", "b"}),
        (tuple[str, int], "a,2", ("a", 2)),
        (tuple[int, ...] | None, "1,2", (1, 2)),
        (dict[int, timedelta], '{"1": "2s"}', {1: timedelta(seconds=2)}),
        (dict, '{"a": {"b": true}}', {"a": {"b": True}}),
        (Retry, '{"attempts": 5}', Retry(attempts=5)),
        (Retry | None, '{"attempts": 5}', Retry(attempts=5)),
        (list[Window], '[{"start": 5}]', [Window(5)]),
        (AnyUrl, "https://example.com/a", AnyUrl("https://example.com/a")),
        (SecretStr, "hunter22", SecretStr("hunter22")),
        (Annotated[int, Field(gt=0)], "3", 3),
        (Annotated[str, AfterValidator(lambda text: text + "/")], "a", "a/"),
        (Any, "a", "a"),
    ],
)
def test_a_value_has_the_type_of_the_hint(project, hint, text, expected):
    app = project.start(MADE, factory_with(hint), env={"X_VALUE": text})
    [value] = app.get("made")
    assert (value, type(value)) == (expected, type(expected))
    assert app.config["x.value"] == expected


@pytest.mark.parametrize(
    ("hint", "text"),
    [(int, "many"), (Annotated[int, Field(gt=0)], "0"), (Annotated[list[int], Field(max_length=1)], "1,2")],
)
def test_a_bad_value_is_reported_once_at_its_line(project, hint, text):
    project.write("a.properties", f"\n\nx.value={text}\n")
    problem = project.problem("config: {files: [a.properties]}\n" + MADE, factory_with(hint))
    assert (problem.code, problem.file, problem.line) == ("bad-value", "a.properties", 2)
    assert "property 'x.value'" in problem.message


@pytest.mark.parametrize(
    ("hint", "default", "shown"),
    [
        (str, None, None),
        (str, "${HOME} $${", "${HOME} $${"),
        (str, "", ""),
        (float, 5, 5.0),
        (float, object(), None),
        (Any, object(), None),
        (float, float("inf"), float("inf")),
        (Path, Path("relative"), Path("relative")),
        (timedelta, timedelta(microseconds=1), timedelta(microseconds=1)),
        (list[str], ["a,b", "${c}"], ["a,b", "${c}"]),
        (Sequence[str], (), []),
        (frozenset[int], frozenset([1]), frozenset([1])),
        (dict[str, int], {}, {}),
        (dict[str, int | None], {"a": 1}, {"a": 1}),
        (Retry, Retry(delay=2), Retry(delay=2)),
        (Annotated[int, Field(gt=0)], 0, None),
    ],
)
def test_a_parameter_that_nothing_sets_keeps_its_very_default(project, hint, default, shown):
    app = project.start(MADE, factory_with(hint, default))
    assert app.get("made")[0] is default
    assert app.config["x.value"] == shown


def test_a_blank_value_turns_an_optional_parameter_off(project):
    app = project.start(MADE, factory_with(float | None, 30), values={"x.value": ""})
    assert app.get("made") == [None]


def test_an_optional_parameter_without_a_default_gets_none(project):
    assert project.start(MADE, factory_with(int | None)).get("made") == [None]


def test_a_parameter_without_a_hint_has_the_type_of_its_default(project):
    def make(name, size=1, fast=False, ports=(1,), token=None, key=len, *rest, **more):
        return name, size, fast, ports, token

    env = {"X_NAME": "1", "X_SIZE": "2", "X_FAST": "on", "X_PORTS": "3,4", "X_TOKEN": "5"}
    app = project.start(MADE, make, env=env)
    assert app.get("made") == ("1", 2, True, (3, 4), "5")
    assert "x.key" not in app.config


def test_parameters_that_are_only_positional(project):
    def make(first: int = 1, second: int = 2, /, third: int = 3, *, fourth: int = 4):
        return first, second, third, fourth

    assert project.start(MADE, make, values={"x.second": 7, "x.fourth": 9}).get("made") == (1, 7, 3, 9)


def test_other_parameters_are_injected_as_ever(project):
    class Clock: ...

    @dataclass
    class Repo:
        clock: Clock

    def make(
        window: Window,
        windows: list[Window],
        lazy: Lazy[Window],
        config: scoutdi.Config,
        log: logging.Logger,
        repo: Repo | None,
        size: int = 1,
        hook: Callable[[], int] = int,
        kind: type[Exception] = KeyError,
        code: ImportString = None,
        _private: int = 0,
    ):
        return window, windows, repo

    app = project.start(MADE + "  window: {class: 'm:Window', args: [3]}", make, Window)
    assert list(app.config) == ["x.size"]
    assert app.get("made") == (Window(3), [Window(3)], None)


@pytest.mark.parametrize("args", ["{host: fixed}", "[fixed]"])
def test_what_args_gives_is_not_declared(project, args):
    app = project.start(
        f"beans: {{mailer: {{class: 'm:Mailer', config_prefix: mail, args: {args}}}}}", Mailer
    )
    assert list(app.config) == ["mail.port"]
    assert app.get(Mailer) == Mailer("fixed")


@pytest.mark.parametrize("library", ["dataclasses", "attrs", "pydantic"])
def test_default_factories_run_for_each_instance(project, library):
    make_field = {
        "dataclasses": lambda factory: field(default_factory=factory),
        "attrs": attrs.Factory,
        "pydantic": lambda factory: Field(default_factory=factory),
    }[library]

    class Mailer(BaseModel if library == "pydantic" else object):
        tags: list[str] = make_field(lambda: ["a"])
        limits: dict[str, int] = make_field(lambda: {"day": 1})
        serial: int = make_field(count().__next__)

    decorate = {"dataclasses": dataclass, "attrs": attrs.define, "pydantic": lambda cls: cls}[library]
    app = project.start(MAIL, decorate(Mailer), values={"mail.limits.week": 2})
    assert dict(app.config) == {"mail.tags": ["a"], "mail.limits": {"day": 1, "week": 2}, "mail.serial": None}
    first, second = app.get("mailer"), app.get("mailer")
    first.tags.append("b")
    first.limits.clear()
    assert (second.tags, second.limits, second.serial) == (["a"], {"day": 1, "week": 2}, first.serial + 1)


def test_a_json_field_is_text_that_the_model_parses(project):
    class Mailer(BaseModel):
        headers: Json[dict]
        ports: Json[list[int]] | None = None
        extra: Json = None

    env = {"MAIL_HEADERS": '{"a": 1}', "MAIL_PORTS": "[25]", "MAIL_EXTRA": "[true]"}
    mailer = project.start(MAIL, Mailer, env=env).get("mailer")
    assert (mailer.headers, mailer.ports, mailer.extra) == ({"a": 1}, [25], [True])


def test_a_pydantic_model_as_the_bean(project):
    class Mailer(BaseModel):
        base: Annotated[str, AfterValidator(lambda text: text + "/")]
        origins: Annotated[
            list[str], BeforeValidator(lambda it: it.split(";") if isinstance(it, str) else it)
        ]
        key: Base64Str = ""
        port: int = Field(25, gt=0, description="The server's port.")
        sender: str = Field("a", alias="from_address")

    values = {"mail.base": "x", "mail.origins": ["a"], "mail.from_address": "b", "mail.key": "aGk="}
    mailer = project.start(MAIL, Mailer, values=values).get("mailer")
    assert (mailer.base, mailer.origins, mailer.sender, mailer.key) == ("x/", ["a"], "b", "hi")
    assert "port" not in mailer.model_fields_set
    assert project.problem(values={**values, "mail.port": 0}).code == "bad-value"


@pytest.mark.parametrize("alias", ["the-host", AliasChoices("server", "relay")])
def test_a_field_whose_alias_is_no_parameter_goes_by_its_name(project, alias):
    class Mailer(BaseModel):
        host: str = Field("localhost", validation_alias=alias)

    assert project.start(MAIL, Mailer, values={"mail.host": "a"}).get("mailer").host == "a"


def test_a_settings_class_keeps_its_own_sources_for_what_is_not_set(project):
    class Mailer(BaseModel):
        host: str = "localhost"
        port: int = 25

        def __init__(self, _env_file: str | None = None, **values):
            super().__init__(**{"host": "own", "port": 1, **values})

    app = project.start(MAIL, Mailer, values={"mail.port": 25})
    assert list(app.config) == ["mail.host", "mail.port"]
    assert app.get("mailer").model_dump() == {"host": "own", "port": 25}


def test_a_field_as_the_default_of_a_function(project):
    @validate_call
    def make(size: int = Field(3, gt=0)):
        return size

    app = project.start(MADE, make)
    assert (app.get("made"), app.config["x.size"]) == (3, 3)
    assert project.problem(values={"x.size": 0}).code == "bad-value"


def test_a_model_merges_into_its_default(project):
    app = project.start(MADE, factory_with(Retry, Retry(attempts=9)), env={"X_VALUE_DELAY": "4"})
    assert app.get("made") == [Retry(attempts=9, delay=4)]


def test_a_model_under_config_properties_is_injected_by_its_type(project):
    manifest = "config: {properties: {retry: {type: 'm:Retry', default: {attempts: 8}}}}\n" + MADE
    app = project.start(manifest, Retry, factory_with(Retry))
    assert (list(app.config), app.get("made")) == (["retry"], [Retry(attempts=8)])


def test_a_dict_of_anything_keeps_numbers_and_nesting(project):
    manifest = "config: {properties: {x.value: {default: {a: {b: 1}, d: 1.5}}}, values: {x.value.a.c: 2}}\n"
    app = project.start(manifest + MADE, factory_with(dict[str, Any]))
    assert app.get("made") == [{"a": {"b": 1, "c": 2}, "d": 1.5}]


def test_the_method_of_another_bean_as_the_factory(project):
    class Pool:
        def connect(self, timeout: int = 1):
            return timeout

    manifest = "beans: {pool: 'm:Pool', link: {factory: pool.connect, config_prefix: db.link.}}"
    assert project.start(manifest, Pool, env={"DB_LINK_TIMEOUT": "5"}).get("link") == 5


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.properties", "mail.host=smtp"),
        ("a.yaml", "mail: {host: smtp}"),
        ("a.json", '{"mail.host": "smtp"}'),
        ("a.toml", '[mail]\nhost = "smtp"'),
        (".env", "SHOP_MAIL_HOST=smtp"),
        ("dir/mail.host", "smtp"),
        ("dir/MAIL_HOST", "smtp"),
    ],
)
@pytest.mark.parametrize("is_on", [True, False])
def test_every_kind_of_file_sets_them_whether_the_bean_is_on_or_off(project, caplog, name, text, is_on):
    project.write(name, text)
    manifest = f"""
        config:
          env_prefix: SHOP
          files: [{"{dir: dir}" if "/" in name else name}]
          properties: {{sends: {is_on}}}
        beans:
          mailer: {{class: 'm:Mailer', config_prefix: mail, when: {{property: sends}}}}
    """
    app = project.load(manifest, Mailer)
    assert (app.config.get("mail.host"), caplog.records) == ("smtp" if is_on else None, [])


def test_a_missing_value_names_the_key_the_variable_and_the_line(project):
    problem = project.problem("config: {env_prefix: SHOP}\n" + MAIL, Mailer)
    assert (problem.code, problem.line, problem.message) == (
        "missing-property",
        3,
        "property 'mail.host' is not set",
    )
    assert "SHOP_MAIL_HOST" in problem.hint


def test_a_misspelt_key(project):
    problem = project.problem("config: {values: {mail: {host: a, prot: 1}}}\n" + MAIL, Mailer)
    assert problem.code == "unknown-property"
    assert "did you mean 'mail.port'" in problem.hint


def test_placeholders_conditions_and_jobs_use_them(project):
    manifest = """
        config:
          values: {mail.host: a}
          properties: {url: "${mail.host}:${mail.port}"}
        beans:
          port: {value: "${mail.port}", when: {property: mail.port, equals: 25}}
          other: {class: 'm:Mailer', config_prefix: other, args: [a], when: {property: url, equals: "a:25"}}
          mailer: {class: 'm:Mailer', config_prefix: mail}
        jobs:
          send:
            run: m:make
            every: ${mail.port}m
            args: ["${other.port}"]
            when: {property: mail.host, equals: a}
    """
    app = project.start(manifest, Mailer, factory_with(int))
    assert (app.get("port"), app.get("other"), app.config["url"]) == (25, Mailer("a"), "a:25")
    assert app.jobs.run("send").result(30) == [25]


def test_a_property_handle_follows_reloads(project):
    project.write("a.yaml", "x.value: 1")
    app = project.start("config: {files: [a.yaml]}\n" + MADE, factory_with(Property[int]))
    [handle] = app.get("made")
    project.write("a.yaml", "x.value: 2")
    app.reload()
    assert handle.value == 2


def test_refresh_follows_a_value_that_is_set_changed_and_removed(project):
    project.write("a.yaml", "mail.host: a")
    manifest = """
        config: {files: [a.yaml]}
        beans:
          mailer: {class: 'm:Mailer', config_prefix: mail, scope: application, refresh: true}
    """
    app = project.start(manifest, Mailer)
    first = app.get(Mailer)
    app.reload()
    assert app.get(Mailer) is first
    for line, port in (("mail.port: 1", 1), ("mail.port: 2", 2), ("", 25)):
        project.write("a.yaml", f"mail.host: a\n{line}")
        app.reload()
        assert app.get(Mailer).port == app.config["mail.port"] == port
    project.write("a.yaml", "mail.port: 3")
    with pytest.raises(scoutdi.ManifestError, match=r"'mail\.host' is not set"):
        app.reload()
    assert app.get(Mailer) == Mailer("a")


class TestWrittenDeclarations:
    def test_one_adds_to_the_parameters_type_and_default(self, project):
        manifest = (
            "config: {properties: {mail.host: {secret: true}, mail.port: {max: 99, aliases: [port]}}}\n"
        )
        app = project.start(manifest + MAIL, Mailer, values={"mail.host": "hidden-host"})
        assert app.config["mail.port"] == 25
        assert "hidden-host" not in repr(app.config)
        assert project.load(values={"mail.host": "a", "port": "26"}).config["mail.port"] == 26
        assert project.problem(values={"mail.host": "a", "port": "100"}).code == "bad-value"

    def test_its_default_and_type_win(self, project):
        manifest = "config: {properties: {mail.host: a, mail.port: {type: str, default: '26'}}}\n"
        app = project.start(manifest + MAIL, Mailer)
        assert (app.config["mail.port"], app.get(Mailer)) == ("26", Mailer("a", 26))

    def test_it_can_require_a_value(self, project):
        manifest = "config: {properties: {mail.host: a, mail.port: {optional: false}}}\n"
        assert project.problem(manifest + MAIL, Mailer).message == "property 'mail.port' is not set"

    def test_the_prefix_cannot_be_a_map(self, project):
        problem = project.problem("config: {properties: {mail: {default: {a: b}}}}\n" + MAIL, Mailer)
        assert (problem.code, problem.line) == ("duplicate-property", 3)


class TestSharedPrefix:
    MANIFEST = MADE + "  other: {factory: 'm:other', config_prefix: x}"

    def test_beans_share_a_property(self, project):
        project.define(other=factory_with(int, 4))
        app = project.start(self.MANIFEST, factory_with(int))
        assert app.get("made") == app.get("other") == [4]

    @pytest.mark.parametrize(("hint", "default", "word"), [(str, "1", "'type'"), (int, 2, "'default'")])
    def test_a_conflict_is_reported_and_a_declaration_settles_it(self, project, hint, default, word):
        project.define(other=factory_with(hint, default))
        problem = project.problem(self.MANIFEST, factory_with(int, 1))
        assert (problem.code, problem.line) == ("duplicate-property", 3)
        assert word in problem.hint
        app = project.start("config: {properties: {x.value: {type: int, default: 7}}}\n" + self.MANIFEST)
        assert app.get("made") + app.get("other") == [7, hint(7)]

    def test_a_stereotype_can_give_the_prefix(self, project):
        manifest = (
            "stereotypes: {mail: {config_prefix: mail}}\nbeans: {a: {class: 'm:Mailer', stereotypes: mail}}"
        )
        assert project.start(manifest, Mailer, values={"mail.host": "a"}).get("a") == Mailer("a")

    def test_a_scan_can_give_the_prefix(self, project):
        project.write("steps.py", "class Step: ...\nclass Send(Step):\n def __init__(self, n=1): self.n = n")
        manifest = "scan: {package: steps, subclasses_of: 'steps:Step', config_prefix: step}"
        assert project.start(manifest, values={"step.n": "2"}).get("send").n == 2


class TestBeansThatAreLeftOut:
    @dataclass
    class Fake:
        port: int = 1
        keep: bool = False

    def test_a_switched_off_bean_is_not_imported_and_demands_nothing(self, project):
        project.write("costly.py", "open('imported', 'w').close()")
        manifest = """
            config:
              values: {mail: {host: a, tags: [b]}}
              properties: {mail.password: {secret: true}, mail.timeout: {max: 1m}}
            beans:
              mailer: {class: 'costly:Mailer', config_prefix: mail, when: {importable: absent}}
        """
        app = project.load(manifest, values={"mail.port": 1, "mail.timeout": "5s"})
        assert not (project.folder / "imported").exists()
        with pytest.raises(KeyError, match="switched off"):
            app.config["mail.host"]

    @pytest.mark.parametrize("enabled", [True, False])
    def test_a_beans_own_property_can_switch_it(self, project, enabled):
        def make(host: str, enabled: bool = False):
            return host

        manifest = "beans: {made: {factory: 'm:make', config_prefix: x, when: {property: x.enabled}}}"
        app = project.start(manifest, make, values={"x.enabled": "yes", "x.host": "a"} if enabled else {})
        assert app.opt("made") == ("a" if enabled else None)

    @pytest.mark.parametrize(("name", "expected"), [("m:Mailer", "a:25"), ("absent:Mailer", "a:0")])
    def test_placeholders_outlast_the_bean(self, project, name, expected):
        manifest = f"""
            beans:
              mailer: {{class: '{name}', config_prefix: mail, when: {{importable: absent}}}}
              url: {{value: "${{mail.host}}:${{mail.port:0}}"}}
        """
        assert project.start(manifest, Mailer, env={"MAIL_HOST": "a"}).get("url") == expected

    @pytest.mark.parametrize(
        "change",
        [
            "{mailer: {class: 'm:Fake'}}",
            "{fake: {class: 'm:Fake', replaces: mailer}}",
            "{mailer: null, fake: {class: 'm:Fake', config_prefix: mail}}",
            "{mailer: {when: {importable: absent}}, fake: {class: 'm:Fake', config_prefix: mail}}",
        ],
    )
    def test_a_stand_in_leaves_the_keys_valid_and_misspelt_ones_are_still_found(self, project, change):
        project.write("app.yaml", MAIL + f"profiles: {{test: {{beans: {change}}}}}")
        project.define(Mailer, self.Fake)
        assert project.start(profiles=["test"]).get(self.Fake) == self.Fake()
        app = project.start(profiles=["test"], values={"mail.host": "a", "mail.keep": "yes"})
        assert app.get(self.Fake) == self.Fake(keep=True)
        assert "'mail.host'" in project.problem(profiles=["test"], values={"mail.hots": "a"}).hint
        assert "'mail.port'" in project.problem(values={"mail.host": "a", "mail.prot": 1}).hint

    def test_the_keys_of_a_bean_in_another_profile(self, project):
        manifest = "profiles: {prod: {beans: {mailer: {class: 'absent:Mailer', config_prefix: mail}}}}"
        assert dict(project.load(manifest, values={"mail.host": "a"}).config) == {}

    def test_a_replaced_bean_need_not_be_importable(self, project):
        manifest = MAIL.replace("m:", "absent:") + "  fake: {value: 1, replaces: mailer}"
        assert project.start(manifest, values={"mail.host": "a"}).get("mailer") == 1


def test_a_decorator_gets_its_bean_and_its_own_properties(project):
    def make(inner, times: int = 1):
        return [inner] * times

    manifest = MAIL + "  made: {factory: 'm:make', decorates: mailer, config_prefix: x}"
    app = project.start(manifest, Mailer, make, values={"mail.host": "a", "x.times": 2})
    assert app.get("mailer") == [Mailer("a")] * 2


class TestMistakes:
    USES = """
        config:
          values: {mail.host: a}
          properties: {url: "${mail.port}"}
        beans:
          user: {value: "${mail.port}", when: {not: {property: mail.off}}}
          mailer: """

    @pytest.mark.parametrize("prefix", ["''", "a b", "a..b", "_a", "MAIL_", "'${a}'", "'true x'"])
    def test_a_bad_prefix(self, project, prefix):
        problem = project.problem(self.USES + f"{{class: 'm:Mailer', config_prefix: {prefix}}}", Mailer)
        assert (problem.code, problem.line) == ("bad-value", 6)

    @pytest.mark.parametrize(
        ("keys", "code"), [("class: 'absent:Mailer'", "import-failed"), ("value: 1", "conflicting-keys")]
    )
    def test_a_bean_without_known_parameters(self, project, keys, code):
        assert project.problem(self.USES + f"{{{keys}, config_prefix: mail}}").code == code

    @pytest.mark.parametrize("written", ["config-prefix: mail", "prefix: mail", "config_prefix: [mail]"])
    def test_a_malformed_key(self, project, written):
        assert "config_prefix" in str(
            project.problem(self.USES + f"{{class: 'm:Mailer', {written}}}", Mailer)
        )

    def test_a_misspelt_argument_is_not_also_a_missing_property(self, project):
        manifest = "beans: {mailer: {class: 'm:Mailer', config_prefix: mail, args: {hots: a}}}"
        assert project.problem(manifest, Mailer).code == "unknown-argument"


class TestRegister:
    def test_it_passes_declared_properties(self, project):
        app = project.start(MAIL, Mailer, values={"mail.host": "a"})
        app.register("second", class_=Mailer, config_prefix="mail")
        assert app.get("second") == Mailer("a")

    def test_it_cannot_declare_more(self, project):
        app = project.start("name: shop")
        with pytest.raises(scoutdi.ManifestError) as raised:
            app.register("mailer", class_=Mailer, config_prefix="mail")
        [problem] = raised.value.problems
        assert "'mail.host'" in problem.message
        assert "config.properties" in problem.hint

    def test_a_fake_may_have_parameters_of_its_own(self, project):
        app = project.start(MAIL, Mailer, values={"mail.host": "a"})
        app.register("fake", factory=lambda host, keep=3: (host, keep), replaces="mailer")
        assert app.get("mailer") == ("a", 3)


class TestSecrets:
    CODE = """
        from typing import Annotated
        from pydantic import Field, SecretStr

        class Mailer:
            def __init__(
                self,
                password: Annotated[SecretStr, Field(max_length=12)],
                token: SecretStr = SecretStr("default-token"),
                port: Annotated[int, Field(description="The server's port.")] = 25,
            ): ...
    """
    MANIFEST = MAIL.replace("m:", "mailing:")

    def test_the_commands_list_the_properties_and_mask_the_secrets(self, project):
        project.write("mailing.py", self.CODE)
        project.write("app.yaml", "config: {values: {mail.password: hunter22}}\n" + self.MANIFEST)
        listing = project.cli("config", "--json").json()
        assert {key: each["value"] for key, each in listing.items()} == {
            "mail.password": "***",
            "mail.token": "***",
            "mail.port": 25,
        }
        assert "hunter22" not in str(listing)
        values = project.cli("schema", "app.yaml").json()["$defs"]["config"]["properties"]["values"]
        assert values["properties"]["mail.port"] == {"description": "The server's port."}

    @pytest.mark.parametrize(
        "config",
        [
            "{values: {mail.password: hunter22, mail.port: x}}",
            "{values: {mail.password: hunter22-is-too-long}}",
            "{values: {mail.pasword: hunter22}}",
            "{valeus: {mail.password: hunter22}}",
        ],
    )
    def test_problems_show_no_secret(self, project, config):
        project.write("mailing.py", self.CODE)
        assert "hunter22" not in "".join(map(str, project.problems(f"config: {config}\n" + self.MANIFEST)))

    def test_a_placeholder_gives_the_secrets_text(self, project):
        project.write("mailing.py", self.CODE)
        manifest = 'config: {properties: {url: "a:${mail.password}"}}\n' + self.MANIFEST
        config = project.load(manifest, values={"mail.password": "hunter22"}).config
        assert config["url"] == "a:hunter22"
        assert "hunter22" not in repr(config)

    def test_the_password_in_a_url_is_masked(self, project):
        config = project.load(
            MADE, factory_with(AnyUrl | None), values={"x.value": "a://b:hunter22@c"}
        ).config
        assert "hunter22" not in repr(config) + str(config.explain("x.value"))

    def test_nor_when_the_class_cannot_be_imported(self, project):
        manifest = "config: {values: {mail.password: hunter22, other: 1}}\n" + self.MANIFEST
        assert "hunter22" not in "".join(map(str, project.problems(manifest)))


class TestLoadConfig:
    MANIFEST = """
        config:
          env_prefix: SHOP
          values: {mail: {host: a, password: from-file}}
          properties:
            login: "${mail.host}:${mail.password}"
            address: "${mail.host}:${mail.port}"
            mail.size: {type: int, default: 1}
            mail.user: {description: Who logs in.}
        beans:
          mailer: {class: 'absent:Mailer', config_prefix: mail}
    """

    def test_keys_under_a_prefix_are_accepted_and_hidden(self, project, caplog):
        config = scoutdi.load_config(
            project.write("app.yaml", self.MANIFEST), env={"SHOP_MAIL_PASSWORD": "${hunter22"}
        )
        assert dict(config) == {"login": "a:${hunter22", "mail.size": 1}
        assert "hunter22" not in repr(config)
        assert not caplog.records

    @pytest.mark.parametrize("key", ["mail.host", "mail.user", "address"])
    def test_reading_what_only_the_bean_knows_gives_a_remedy(self, project, key):
        config = scoutdi.load_config(project.write("app.yaml", self.MANIFEST), env={})
        with pytest.raises(scoutdi.UnknownNameError, match=r"imports no bean.*config\.properties"):
            config[key]
