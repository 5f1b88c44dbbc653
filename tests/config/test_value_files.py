"""Values that come from files of their own: `NAME_FILE` variables, and the files in a `{dir: ...}`."""

import errno
import os
from pathlib import Path

import pydantic
import pytest


class Login(pydantic.BaseModel):
    user: str = "guest"
    password: pydantic.SecretStr


def manifest(properties, rest=""):
    return f"config: {{{rest} properties: {{{properties}}}}}"


@pytest.mark.parametrize(
    ("declaration", "rest", "variable"),
    [
        ("{secret: true}", "", "DB_PASSWORD_FILE"),
        ("{secret: true, default: x}", "env_prefix: SHOP,", "SHOP_DB_PASSWORD_FILE"),
        ("{default: x, aliases: old}", "", "OLD_FILE"),
        ("{optional: true}", "", "db_password_file"),
    ],
)
def test_a_file_variable_gives_the_files_content(project, caplog, declaration, rest, variable):
    project.write("run/pw", b"a ${b}\r\n")
    config = project.load(manifest(f"db.password: {declaration}", rest), env={variable: "run/pw"}).config
    assert (config["db.password"], caplog.text) == ("a ${b}", "")
    origin = config.explain("db.password")[0]
    assert (origin.source, origin.value) == (
        f"run/pw ({variable})",
        "***" if "secret" in declaration else "a ${b}",
    )


def test_a_field_from_a_dotenv_file_follows_a_reload(project):
    project.write("conf/pw", "first\n")
    project.write("conf/.env", "DB_PASSWORD_FILE=pw")
    app = project.start(manifest("db: {type: 'm:Login'}", "files: conf/.env,"), Login)
    assert app.config["db"] == Login(password="first")
    project.write("conf/pw", "second\n")
    app.reload()
    assert app.config["db"] == Login(password="second")


def test_a_placeholder_is_filled_from_a_file_too(project, caplog):
    project.write("f", "text\n")
    properties = "a: 'x${SHOP_NAME}', b: '${PASSWORD:dev}', c: '${PORT:80}'"
    env = dict.fromkeys(("SHOP_NAME_FILE", "PASSWORD_FILE", "PORT_FILE"), "f")
    config = project.load(manifest(properties, "env_prefix: SHOP,"), env=env).config
    assert (dict(config), caplog.text) == ({"a": "xtext", "b": "text", "c": "80"}, "")


def test_the_variable_itself_wins_with_a_warning(project, caplog):
    project.write("pw", "file")
    assert (
        project.load(manifest("token: "), env={"TOKEN": "own", "TOKEN_FILE": "pw"}).config["token"] == "own"
    )
    assert "both TOKEN and TOKEN_FILE are set" in caplog.text


def test_a_missing_file_is_an_error_only_if_the_value_is_needed(project, caplog):
    for properties in ("db.password: {secret: true}", "db: {type: 'm:Login'}"):
        problem = project.problem(manifest(properties), Login, env={"DB_PASSWORD_FILE": "hunter22"})
        assert (problem.code, problem.file) == ("missing-file", "environment variable DB_PASSWORD_FILE")
        assert "hunter22" not in str(problem)
    assert project.load(manifest("token: x"), env={"TOKEN_FILE": "absent"}).config["token"] == "x"
    assert "the file that TOKEN_FILE names does not exist" in caplog.text


@pytest.mark.parametrize(
    ("properties", "variable", "expected", "warns"),
    [
        ("log: info", "LOG_FILE", {"log": "info"}, False),
        ("key: a, key.file: b", "KEY_FILE", {"key": "a", "key.file": "f"}, False),
        ("key: a, place: '${KEY_FILE}'", "KEY_FILE", {"key": "a", "place": "f"}, False),
        ("report: true", "REPORT_FILE", {"report": True}, True),
    ],
)
def test_a_variable_with_another_use_changes_nothing(project, caplog, properties, variable, expected, warns):
    project.write("f", "some text\n")
    assert dict(project.load(manifest(properties), env={variable: "f"}).config) == expected
    assert (variable in caplog.text) == warns


def test_a_folder_may_hold_others_files(project, caplog):
    for name in ("SHOP_DB_PASSWORD", "api-key", "mail_password", "db2_user", "db.cert", "sub/x", "..data/x"):
        project.write(f"run/{name}", "hunter22\n")
    project.write("run/keystore.p12", bytes(100))
    project.write("run/big", b"\xff\xfe\x00")
    (project.folder / "run/gone").symlink_to("nowhere")
    text = manifest("db: {type: 'm:Login'}, api.key: ", "env_prefix: SHOP, files: [{dir: run}],")
    assert dict(project.load(text, Login).config) == {"db": Login(password="hunter22"), "api.key": "hunter22"}
    assert caplog.text == ""


@pytest.mark.parametrize("name", ["db_pasword", "db.passwrod", "dbPassword", "db_password.txt"])
def test_a_near_miss_in_a_folder_is_told_once(project, caplog, name):
    project.write(f"run/{name}", "hunter22")
    assert project.load(manifest("db.password: x", "files: [{dir: run}],")).config["db.password"] == "x"
    assert "did you mean 'db.password'?" in caplog.text and "hunter22" not in caplog.text
    problem = project.problem(manifest("db.password: ", "files: [{dir: run}],"))
    assert (problem.code, problem.file) == ("unknown-property", f"run/{name}")


@pytest.fixture
def deny(monkeypatch):
    """Refuses access to a file or a folder, which a mode cannot do to root."""
    denied = set()

    def guarded(method):
        def call(path, *args, **options):
            if path in denied:
                raise PermissionError(errno.EACCES, "Permission denied")
            return method(path, *args, **options)

        return call

    access = os.access
    monkeypatch.setattr(os, "access", lambda path, mode: path not in denied and access(path, mode))
    monkeypatch.setattr(Path, "open", guarded(Path.open))
    monkeypatch.setattr(Path, "iterdir", guarded(Path.iterdir))
    return denied.add


def test_an_unreadable_file_in_a_folder_matters_only_if_it_sets_a_property(project, caplog, deny):
    text = manifest("db.user: {type: str}", "files: [{dir: run}],")
    own = project.write("run/db.user", "shop")
    deny(project.write("run/tls.key", "another program's"))
    assert (project.load(text).config["db.user"], caplog.text) == ("shop", "")
    deny(own)
    problem = project.problem()
    assert problem.code == "unreadable-file"
    assert problem.message == "cannot read 'run/db.user': Permission denied"


def test_an_unreadable_folder_is_an_error_only_if_a_required_value_stays_unset(project, caplog, deny):
    deny(project.write("run/db.user", "shop").parent)
    assert project.load(manifest("db.user: guest", "files: [{dir: run}],")).config["db.user"] == "guest"
    assert "the folder 'run' may not be read" in caplog.text
    problem = project.problem(manifest("a: {type: str}, db.user: {type: str}", "files: [{dir: run}],"))
    assert problem.code == "unreadable-file"
