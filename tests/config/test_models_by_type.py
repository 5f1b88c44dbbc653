import dataclasses
from typing import Annotated, TypedDict

import pydantic
import pytest
from fastapi import FastAPI
from fastapi.testclient import TestClient

import scoutdi
from scoutdi import Lazy, Property, Qualifier
from scoutdi.integrations.fastapi import Injected, setup
from tests.support import ROOT


class Mail(pydantic.BaseModel):
    port: int = 25


class SecureMail(Mail):
    pass


@dataclasses.dataclass
class Pool:
    size: int = 5


class Limits(TypedDict):
    guest: int


class Mailer:
    def __init__(self, mail: Mail):
        self.mail = mail


class MaybeMailer:
    def __init__(self, mail: Mail | None):
        self.mail = mail


def port_of(mail: Mail) -> int:
    return mail.port


MAIL = "config: {properties: {mail: {type: 'm:Mail', default: {port: 587}}}}\n"
TWO = "config: {properties: {a: {type: 'm:Mail'}, b: {type: 'm:Mail', default: {port: 2}}}}\n"
UNSET = "config: {files: a.yaml, properties: {mail: {type: 'm:Mail', optional: true}}}\n"


@pytest.fixture(autouse=True)
def names(project):
    project.define(Mail, SecureMail, Pool, Limits, Mailer, MaybeMailer, port_of)
    project.write("a.yaml", "")


def test_every_kind_of_receiver_gets_it(project):
    app = project.start(
        MAIL + "beans: {a: m:Mailer, b: {factory: m:port_of}, c: m:MaybeMailer}\n"
        "jobs: {job: {run: m:port_of, every: 1h}}"
    )

    def wrapped(lazy: Lazy[Mail] | None, handle: Property[Mail], defaulted: Mail | None = None):
        return lazy.get().port, handle.value.port, defaulted.port

    assert app.get(Mail) == app.opt(Mail) == app.get("a").mail == app.get("c").mail == Mail(port=587)
    assert app.get("b") == app.call(port_of) == app.jobs.schedule(port_of).result() == 587
    assert app.call(wrapped) == (587, 587, 587)
    assert app.all(Mail) == [] and app.opt(pydantic.BaseModel) is None


def test_a_route_gets_it(project):
    api = FastAPI()

    @api.get("/")
    def port(mail: Injected[Annotated[Mail, Qualifier("b")]]):
        return mail.port

    setup(api, project.load(TWO))
    with TestClient(api) as client:
        assert client.get("/").json() == 2


def test_dataclasses_typed_dicts_and_subclasses(project):
    app = project.start(
        "config: {properties: {a: {type: 'm:Pool'}, b: {type: 'm:Limits'}, c: {type: 'm:SecureMail'}}}",
        values={"b.guest": "1"},
    )
    assert (app.get(Pool), app.get(Limits), app.get(Mail)) == (Pool(5), {"guest": 1}, SecureMail())
    assert app.config[Limits] == {"guest": 1}


def test_a_receiver_cannot_change_the_property(project):
    app = project.start(MAIL)
    app.get(Mail).port = 1
    assert app.get(Mail).port == app.config[Mail].port == 587


def test_a_bean_wins_and_may_itself_be_made_from_the_property(project):
    def secure(mail: Mail) -> Mail:
        return Mail(port=mail.port + 1)

    app = project.start(MAIL + "beans: {secure: {factory: m:secure}, mailer: m:Mailer}", secure)
    assert app.get(Mail).port == app.get(Mailer).mail.port == 588


def test_config_prefix_leaves_it_to_be_injected(project):
    def connect(mail: Mail, pool: Pool):
        return mail.port, pool.size

    manifest = MAIL + "beans: {a: {factory: m:connect, config_prefix: db}}"
    app = project.start(manifest, connect, values={"db.pool.size": 2})
    assert list(app.config) == ["mail", "db.pool"]
    assert app.get("a") == (587, 2) and app.get(Pool) == Pool(2)


def test_the_command_line_explains_it(project):
    project.write("parts.py", "import dataclasses\n@dataclasses.dataclass\nclass Pool: ...")
    project.write("app.yaml", "config: {properties: {pool: {type: 'parts:Pool'}}}")
    done = project.cli("beans", "--why", "Pool")
    assert done.status == 0 and "the property 'pool' has this type" in done.stdout


def test_it_can_be_overridden(project):
    app = project.start(MAIL + "beans: {mailer: {class: m:Mailer, scope: application}}")
    with app.override(Mail, Mail(port=1)):
        assert app.get(Mailer).mail.port == 1
    assert app.get(Mailer).mail.port == 587


def test_it_follows_reloads(project, caplog):
    app = project.start(
        """
        config: {files: a.yaml, properties: {mail: {type: 'm:Mail'}}}
        beans:
          fresh: {class: m:Mailer, scope: application, refresh: true, eager: true}
          stale: {class: m:Mailer, scope: application, eager: true}
        """
    )
    assert app.get(Mail).port == app.call(port_of) == 25
    project.write("a.yaml", "mail: {port: 2}")
    app.reload()
    assert app.get("fresh").mail.port == app.get(Mail).port == app.call(port_of) == app.config[Mail].port == 2
    assert app.get("stale").mail.port == 25
    assert caplog.text.count("still holds an old value") == 1 and "'stale'" in caplog.text


def test_a_reload_cannot_change_its_type(project):
    app = project.start(MAIL)
    project.write("app.yaml", "config: {properties: {mail: {type: 'm:Pool'}}}")
    with pytest.raises(scoutdi.ManifestError) as raised:
        app.reload()
    assert [problem.code for problem in raised.value.problems] == ["needs-restart"]
    assert app.get(Mail).port == 587


def test_two_properties_of_one_type(project, caplog):
    problem = project.problem(TWO + "beans: {mailer: m:Mailer}")
    assert problem.code == "ambiguous-bean" and "'a' (app.yaml:1), 'b' (app.yaml:1)" in problem.message
    assert '{mail: "${a}"}' in problem.hint

    app = project.start(TWO + "beans: {mailer: {class: m:Mailer, args: {mail: '${b}'}}, c: m:MaybeMailer}")
    assert app.get(Mailer).mail == app.get(Annotated[Mail, Qualifier("b")]) == app.config.get_as("b", Mail)
    assert app.get("c").mail is None and "warning[ambiguous-bean]" in caplog.text
    with pytest.raises(scoutdi.AmbiguousBeanError, match=r'Qualifier\("a"\)'):
        app.get(Mail)
    with pytest.raises(scoutdi.AmbiguousBeanError, match=r'get_as\("a", Mail\)'):
        app.config[Mail]


def test_an_optional_property(project):
    def defaulted(mail: Mail = Mail(port=1)):  # noqa: B008
        return mail.port

    assert "optional property 'mail'" in project.problem(UNSET + "beans: {a: m:Mailer}").message
    app = project.start(UNSET + "beans: {a: m:MaybeMailer}")
    assert (app.get("a").mail, app.opt(Mail), app.config.get(Mail), app.call(defaulted)) == (
        None,
        None,
        None,
        1,
    )
    for read in (lambda: app.get(Mail), lambda: app.call(port_of), lambda: app.config[Mail]):
        with pytest.raises(LookupError, match="'mail' is not set"):
            read()
    project.write("a.yaml", "mail: {port: 2}")
    app.reload()
    assert app.get("a").mail.port == app.opt(Mail).port == app.call(defaulted) == 2


def test_reading_by_type(project):
    config = project.load("config: {properties: {mail: {type: 'm:Mail'}, ids: [1], word: swordfish}}").config
    assert Mail in config and Pool not in config
    assert config.get(Mail) == config.snapshot()[Mail] == Mail() and config.get(Pool, 1) == 1
    assert config.get_as("ids", list[int]) == [1]
    with pytest.raises(scoutdi.UnknownNameError, match="no property is a Pool; declare one"):
        config[Pool]
    with pytest.raises(
        scoutdi.InvalidTypeError, match=r"^property 'word' is a str, and cannot be read as an int$"
    ):
        config.get_as("word", int)


def test_mypy_knows_the_types(project):
    project.write(
        "use.py",
        """
        import dataclasses, scoutdi
        @dataclasses.dataclass
        class Mail: ...
        config = scoutdi.load_config()
        reveal_type(config[Mail])
        reveal_type(config.get(Mail))
        reveal_type(config.get(Mail, Mail()))
        reveal_type(config.get_as("a", Mail))
        reveal_type(config.get_as("a", list[Mail]))
        reveal_type(scoutdi.load().get(Mail))
        reveal_type(config["a"])
        reveal_type(config.get("a", 1))
        """,
    )
    options = ["--strict", "--follow-imports=silent", f"--cache-dir={ROOT / '.mypy_cache' / 'config'}"]
    process = project.spawn(*options, "use.py", module="mypy", env={"MYPYPATH": str(ROOT)})
    process.popen.wait(110)
    assert process.wait() == 0, process.output
    revealed = process.stdout.replace("use.Mail", "Mail").replace("builtins.", "").split('"')[1::2]
    assert revealed == ["Mail", "Mail | None", "Mail", "Mail", "list[Mail]", "Mail", "Any", "Any"]
