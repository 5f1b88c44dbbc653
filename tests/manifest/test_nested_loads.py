"""A module that the manifest names may load that manifest itself."""

import pytest

WEB = """
    import scoutdi
    app = scoutdi.load()
    print("the module sees", app.config["stage"])
    async def api(scope, receive, send): ...
"""
MANIFEST = """
web: {app: "site_:api", port: 0}
config: {properties: {stage: {type: str}, user: me}}
profiles: {live: {config: {values: {stage: live}}}}
"""


@pytest.mark.parametrize("command", [["check"], ["run", "--for", "1ms"], ["beans"]])
def test_each_problem_is_shown_once(project, command):
    project.write("site_.py", WEB)
    project.write("app.yaml", MANIFEST + "beans: {a: {class: 'queue:Queue', scope: nowhere}}")
    failed = project.cli(*command, "-p", "live")
    assert failed.status == 1 and "ManifestError" not in failed.output
    assert failed.output.count("error[") == failed.output.count("warning[") == 1
    project.write("app.yaml", MANIFEST)
    passed = project.cli(*command, "-p", "live")
    assert passed.status == 0 and passed.output.count("warning[") == 1
    assert "the module sees live" in passed.output


def test_a_module_may_turn_the_error_into_an_exit(project):
    code = "import sys, scoutdi\ntry: scoutdi.load()\nexcept scoutdi.ManifestError as error: sys.exit(error)"
    project.write("leaving.py", code)
    assert project.problem("main: leaving:sys.getrecursionlimit\ntimezone: Mars").code == "unknown-timezone"


@pytest.mark.parametrize("arguments", ["", "values={'user': 'you'}"])
def test_the_module_sees_the_values_of_the_command_line(project, arguments):
    project.write("site_.py", WEB.replace("load()", f"load({arguments})"))
    project.write("app.yaml", MANIFEST)
    checked = project.cli("check", "--set", "stage=set")
    assert checked.status == 0 and "the module sees set" in checked.output


@pytest.mark.parametrize(
    ("first", "chain"),
    [
        (
            "shop.main",
            "shop.main (shop/main.py:2) -> the manifest -> shop.mail (shop/mail.py:1) -> shop.main",
        ),
        (
            "shop.mail",
            "shop.mail (shop/mail.py:1) -> shop.main (shop/main.py:2) -> the manifest -> shop.mail",
        ),
    ],
)
@pytest.mark.parametrize(
    "line",
    ["from shop.main import app", "import shop.main; shop.main.app", "from shop import main; main.app"],
)
def test_an_import_cycle_is_called_one(project, line, first, chain):
    project.write("shop/__init__.py", "")
    project.write("shop/main.py", "import scoutdi\napp = scoutdi.load()")
    project.write("shop/mail.py", f"{line}\nclass Mailer: ...\nclass Outbox: ...")
    project.write("app.yaml", "beans: {a: 'shop.mail:Mailer', b: 'shop.mail:Outbox'}")
    project.write("start.py", f"import {first}")
    process = project.spawn(module="start")
    assert process.wait() == 1
    assert process.output.count("error[") == 1 and "error[import-cycle]" in process.output
    assert chain in process.output and "hint: shop/mail.py:1 " in process.output
    assert "partially initialized" not in process.output


def test_a_class_below_the_load_is_a_cycle_and_a_misspelt_one_is_not(project):
    project.write("holder.py", "import scoutdi\napp = scoutdi.load()\nclass Mailer: ...")
    project.write("app.yaml", "beans: {a: 'holder:Mailer'}")
    (problem,) = project.cli("check", "--json").json()["problems"]
    assert (problem["code"], problem["file"], problem["line"]) == ("import-cycle", "app.yaml", 1)
    assert "holder (holder.py:2) -> the manifest -> holder" in problem["message"]
    project.write("app.yaml", "beans: {a: 'holder:Maler'}")
    (problem,) = project.cli("check", "--json").json()["problems"]
    assert problem["code"] == "import-failed"


def test_a_cycle_that_does_not_pass_through_the_load_is_the_modules_own_error(project):
    project.write("hen.py", "from egg import Egg\nclass Hen: ...")
    project.write("egg.py", "from hen import Hen\nclass Egg: ...")
    assert project.problem("beans: {a: 'hen:Hen'}").code == "import-failed"
