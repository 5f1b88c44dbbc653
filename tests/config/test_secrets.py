import logging
import traceback

import pydantic
import pytest

import scoutdi

SECRET = "hunter2-xyzzy"


class Login(pydantic.BaseModel):
    user: str
    password: pydantic.SecretStr


class Picky(pydantic.BaseModel):
    password: str

    @pydantic.field_validator("password")
    @classmethod
    def refuse(cls, value):
        raise ValueError(f"{value} is too weak")


def config(declaration="{secret: true}", rest=""):
    return f"config: {{properties: {{db.password: {declaration}, port: 1}}, {rest}}}"


IN_FILE = {
    "wrong type": ("a.properties", f"db.password={SECRET}", "{secret: true, type: int}"),
    "too short": ("a.properties", f"db.password={SECRET}", "{secret: true, min: 99}"),
    "no choice": ("a.properties", f"db.password={SECRET}", f"{{secret: true, choices: [{SECRET}1]}}"),
    "misspelt key": ("a.properties", f"db.pasword={SECRET}", None),
    "backslash": ("a.properties", f"db.password={SECRET}\\d", None),
    "bad escape": ("a.properties", f"db.password={SECRET}\\u", None),
    "unset variable": ("a.properties", f"db.password={SECRET}${{GONE}}", None),
    "looks like a variable": ("a.properties", f"db.password=${{{SECRET}}}", None),
    "built from one": ("a.properties", f"db.password={SECRET}\nport=x${{db.password}}", None),
    "through a variable": ("a.properties", f"_p={SECRET}${{GONE}}\ndb.password=${{_p}}", None),
    "syntax": ("a.yaml", f'db.password: "{SECRET}', None),
    "on the next line": ("a.properties", f"db.password=\n{SECRET}", None),
    "in braces": ("a.yaml", f"db.password: {{{SECRET}}}", None),
    "like a capital variable": ("a.properties", f"db.password=a${{{SECRET.title()}}}", None),
    "alias": ("a.yaml", f"db.password: *{SECRET}", None),
    "twice": ("a.yaml", f"db.password: a\ndb.password: {SECRET}", None),
    "same line": ("a.json", f'{{"port": "x", "db.password": "{SECRET}"}}', None),
    "toml": ("a.toml", f"db.password = {SECRET}", None),
    "toml on one line": ("a.toml", f'db = {{password = "{SECRET}", other = 1}}', None),
    "dotenv": (".env", f'DB_PASSWORD="{SECRET}', None),
    "missing field": ("a.yaml", f"db.password: {{password: {SECRET}}}", "{type: 'm:Login'}"),
    "validator": ("a.yaml", f"db.password: {{password: {SECRET}}}", "{type: 'm:Picky', secret: true}"),
}
IN_MANIFEST = {
    "typo beside it": config(f"{{default: {SECRET}, secret: true, tpye: str}}"),
    "misspelt default": config(f"{{defualt: {SECRET}, secret: true}}"),
    "no space": config(f"{{secret: true, default:{SECRET}}}"),
    "a comma": config(f"{{secret: true, default: ab,{SECRET}}}"),
    "no space in values": config(rest=f"values: {{db.password:{SECRET}}}"),
    "password in a URL": f"cluster: {{ulr: 'postgresql://me:{SECRET}@db/shop'}}",
    "misspelt secret": config(f"{{default: {SECRET}, secrte: true}}"),
    "wrong type": config(f"{{default: {SECRET}, secret: true, type: int}}"),
    "syntax": config(f"{{default: {SECRET}, secret: true") + "]",
    "syntax in values": f"config:\n  properties: {{p: {{secret: true}}}}\n  values:\n    p: {SECRET}: x\n",
    "values": config(rest=f"values: {{db: {{password: {SECRET}}}, prot: 1}}"),
    "misspelt values": config(rest=f"valeus: {{db.password: {SECRET}}}"),
    "inactive profile": config("{secret: true, default: x}")
    + f"\nprofiles: {{p: {{config: {{values: {{db.password: {SECRET}}}, x: 1}}}}}}",
    "argument": config(f"{{secret: true, default: {SECRET}}}")
    + "\nbeans: {b: {value: 'a${db.password}', provides: 'builtins:int'}}",
    "schedule": config(f"{{secret: true, default: {SECRET}}}")
    + "\njobs: {j: {run: 'os:getcwd', cron: '0 ${db.password} * * *'}}",
    "scope": config(f"{{secret: true, default: {SECRET}}}")
    + "\nbeans: {b: {value: 1, scope: '${db.password}'}}",
    "model with a secret field": "beans: {b: {factory: 'm:log_in', args: {login: {password: %s}}}}" % SECRET,  # noqa: UP031
}


def log_in(login: Login): ...


def assert_fails_quietly(project, manifest):
    with pytest.raises(scoutdi.ManifestError) as raised:
        project.load(manifest, Login, Picky, log_in)
    error = raised.value
    shown = "".join(traceback.format_exception(error)) + repr(error) + repr(error.problems)
    assert SECRET not in shown.lower() and error.__context__ is None


@pytest.mark.parametrize("case", IN_FILE)
def test_problems_in_config_files(project, case):
    name, content, declaration = IN_FILE[case]
    project.write(name, content)
    assert_fails_quietly(project, config(declaration or "{secret: true}", f"files: [{name}]"))


@pytest.mark.parametrize("case", IN_MANIFEST)
def test_problems_in_the_manifest(project, case):
    assert_fails_quietly(project, IN_MANIFEST[case])


MANIFEST = """
    config:
      files: [a.properties]
      properties:
        db.password: {secret: true}
        db.url: postgresql://me:${db.password}@db/shop
    beans:
      handle: {value: {property: db.url}}
      db: {factory: "db:connect", args: ["${db.url}"], scope: application,
           eager: "${EAGER:no}", refresh: true}
    jobs:
      leak: {run: "db:connect", args: ["${db.url}"], cron: "@yearly"}
"""


@pytest.fixture
def leaky(project):
    project.write("a.properties", f"db.password={SECRET}")
    project.write("db.py", "def connect(url):\n    raise ConnectionError(f'cannot reach {url}')")
    project.write("app.yaml", MANIFEST)
    return project


def test_the_app_has_the_value_and_shows_it_nowhere(leaky, caplog):
    caplog.set_level(logging.DEBUG)
    app = leaky.start()
    config, handle = app.config, app.get("handle")
    assert config["db.password"] == SECRET and SECRET in handle.value
    with pytest.raises(ConnectionError):
        app.jobs.run("leak").result(30)
    leaky.write("a.properties", f"db.password={SECRET}2")
    app.reload()
    shown = [
        app,
        config,
        config.snapshot(),
        config.items(),
        config.values(),
        handle,
        *map(config.explain, config),
    ]
    assert "cannot reach ***" in caplog.text and "'db.url' is now '***'" in caplog.text
    assert SECRET not in repr(shown) + caplog.text


@pytest.mark.parametrize(
    "command",
    [
        "config",
        "config --json",
        "config db.url",
        "beans --json",
        "graph",
        "schema app.yaml",
        "jobs --run leak",
        "run",
    ],
)
def test_the_command_line_shows_it_nowhere(leaky, command):
    process = leaky.cli(*command.split(), env={"EAGER": str(command == "run")})
    assert process.status == int("run" in command) and "db" in process.output and SECRET not in process.output
