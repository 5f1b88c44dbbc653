import gc
import logging
import sys

import pytest

import scoutdi

SETTINGS = """
    import pydantic, scoutdi
    print("settings ran")
    class Mail(pydantic.BaseModel):
        port: int = 25
    settings = scoutdi.load_config()
"""
BEANS = """
    from settings import settings
    class Mailer: ...
    def main() -> None:
        print("main sees", settings["mail"].port, settings["stage"])
"""
MANIFEST = """
    main: mailing:main
    beans: {mailer: "mailing:Mailer", other: "billing:Mailer"}
    config:
      properties:
        mail: {type: "settings:Mail", default: {port: 25}}
        stage: local
    profiles: {live: {config: {values: {stage: live}}}}
"""


@pytest.fixture
def shop(project):
    project.write("settings.py", SETTINGS)
    project.write("mailing.py", BEANS)
    project.write("billing.py", BEANS)
    project.write("app.yaml", MANIFEST)
    return project


def run(project, module):
    process = project.spawn(module=module)
    assert process.wait() == 0, process.output
    return process.stdout


def test_it_takes_the_arguments_of_load(project):
    project.write(
        "shop/app.yml",
        """
        config: {env_prefix: S, properties: {a: 1, b: 1, c: 1}}
        profiles: {test: {config: {values: {a: 2}}}}
        """,
    )
    config = scoutdi.load_config("shop", ["test"], {"b": "3"}, {"S_C": "4"})
    assert isinstance(config, scoutdi.Config)
    assert dict(config) == {"a": 2, "b": 3, "c": 4}
    assert scoutdi.load_config("shop", env={"SCOUTDI_PROFILES": "test"})["a"] == 2
    with pytest.raises(scoutdi.InvalidTypeError, match=r"load_config\(\) needs the path"):
        scoutdi.load_config(3)


def test_it_imports_none_of_the_apps_code(project):
    project.write("untouched/__init__.py", "raise SystemExit('imported')")
    project.write("untouched/more.yaml", "config: {properties: {port: 1}}")
    project.write(
        "app.yaml",
        """
        imports: [{package: untouched, file: more.yaml}]
        main: untouched:main
        web: {app: "untouched:api"}
        scan: {package: untouched, subclasses_of: "untouched:A"}
        beans: {a: {class: "untouched:A", when: {importable: untouched}}}
        jobs: {b: {run: "untouched:b", every: 1h}}
        """,
    )
    assert scoutdi.load_config(env={})["port"] == 1
    assert "untouched" not in sys.modules


def test_a_module_that_the_load_imports_sees_its_profiles_and_values(shop):
    done = shop.cli("run", "--profile", "live", "--set", "mail.port=587")
    assert done.stdout == "settings ran\nmain sees 587 live\n", done.stderr


def test_its_own_arguments_win_over_those_of_the_load(shop):
    shop.write("settings.py", SETTINGS.replace("load_config()", "load_config(profiles=[], values={})"))
    done = shop.cli("run", "--profile", "live", "--set", "mail.port=587")
    assert done.stdout == "settings ran\nmain sees 25 local\n", done.stderr


def test_the_module_runs_once_if_it_is_imported_before_the_load(shop):
    shop.write("src/settings.py", SETTINGS)
    (shop.folder / "settings.py").unlink()
    shop.write("settings/local.properties", "")  # A folder of the same name, on an earlier path.
    shop.write("app.yaml", MANIFEST + "    paths: [., src]\n")
    shop.write(
        "start.py",
        """
        import sys
        sys.path.append("src")
        import scoutdi, settings
        assert type(scoutdi.load().config["mail"]) is settings.Mail
        """,
    )
    assert run(shop, "start") == "settings ran\n"


def test_the_main_script_may_define_the_model(shop):
    shop.write("settings.py", SETTINGS + "    assert type(settings['mail']) is Mail\n")
    assert run(shop, "settings") == "settings ran\n"


def test_a_mistake_is_reported_once(shop):
    done = shop.cli("check", "--set", "mail.port=many")
    assert done.status == 1
    assert done.output.count("error[") == done.output.count("error[bad-value]") == 1
    assert done.output.count("settings ran") == 1


def test_a_warning_is_logged_once(shop, caplog):
    shop.write("app.yaml", MANIFEST.replace("stage: local", "stage: local\n        user: me"))
    assert shop.cli("run").stderr.count("shell-variable") == 1
    shop.write("app.yaml", "config: {properties: {user: me}}")
    scoutdi.load_config()
    assert caplog.text.count("shell-variable") == 1


def test_a_mistake_raises_a_manifest_error(project):
    project.write("app.yaml", "config: {properties: {a: {type: int}, b: {type: int, default: x}}}")
    with pytest.raises(scoutdi.ManifestError) as raised:
        scoutdi.load_config(env={})
    assert [problem.code for problem in raised.value.problems] == ["missing-property", "bad-value"]


def test_secrets_stay_masked(project, caplog):
    project.write("app.yaml", "config: {properties: {token: {secret: true}}}")
    config = scoutdi.load_config(env={"TOKEN": "swordfish-42"})
    gc.collect()
    logging.getLogger("scoutdi").warning("refused %s", config["token"])
    assert "refused ***" in caplog.text
    assert "swordfish" not in repr(config)


@pytest.mark.parametrize(
    "read",
    [
        lambda config: config["title"],
        lambda config: config.get("heading"),
        lambda config: config.get_as("title", str),
    ],
)
def test_a_reload_warns_of_the_changed_values_that_have_been_read(project, caplog, read):
    manifest = "config: {properties: {title: {default: old, aliases: [heading]}, unread: old, same: 1}}"
    app = project.start(manifest)
    settings = scoutdi.load_config("app.yaml", env={})
    assert (read(settings), settings["same"]) == ("old", 1)
    project.write("app.yaml", manifest.replace("old", "new"))
    app.reload()
    assert "Code that read 'title' from load_config keeps the old value" in caplog.text
    assert (app.config["title"], read(settings)) == ("new", "old")


def test_a_property_that_is_read_as_an_attribute_is_explained(project):
    settings = scoutdi.load_config(project.write("app.yaml", "config: {properties: {db.host: a}}"), env={})
    with pytest.raises(AttributeError, match=r'as in settings\["db\.host"\]'):
        _ = settings.DB_HOST
    assert not hasattr(settings, "other")
