"""A manifest inside a package. Each case has a process of its own, as imports cannot be undone."""

import subprocess
import sys
import textwrap

import pytest

import scoutdi
from tests.support import ROOT

MAIL = "print('mail runs')\nclass Mailer: ...\n"
IN_SITE_PACKAGES = "import sys; sys.path.append('lib/site-packages')\n"


def python(project, code, folder="."):
    """Runs the code without the working directory on the import path, as the `scoutdi` script does."""
    code = f"import sys; sys.path.append({str(ROOT)!r}); import scoutdi\n{textwrap.dedent(code)}"
    done = subprocess.run(
        [sys.executable, "-P", "-c", code], cwd=project.folder / folder, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines()


def write_shop(project, folder="shop"):
    project.write(f"{folder}/__init__.py", "")
    project.write(f"{folder}/mail.py", MAIL)
    project.write(f"{folder}/app.yaml", "beans: {mailer: 'shop.mail:Mailer'}")


@pytest.mark.parametrize("paths", ["", "paths: [.]", "paths: [..]", "paths: [., ..]"])
@pytest.mark.parametrize("parent", ["src", "lib/site-packages"])
def test_the_package_hides_no_library(project, parent, paths):
    write_shop(project, f"{parent}/shop")
    project.write(f"{parent}/shop/app.yaml", f"{paths}\nbeans: {{mailer: 'shop.mail:Mailer'}}")
    project.write(f"{parent}/shop/colorsys.py", "raise SystemExit('ours')")
    project.write(f"{parent}/shop/blinker.py", "raise SystemExit('ours')")
    project.write("lib/site-packages/blinker.py", "")
    project.write("lib/site-packages/colorsys.py", "raise SystemExit('an outdated backport')")
    code = f"{IN_SITE_PACKAGES}scoutdi.load('{parent}/shop'); import colorsys, blinker, shop.mail"
    assert python(project, code) == ["mail runs"]


def test_a_manifest_at_any_depth_and_an_imported_one_name_their_packages(project):
    write_shop(project, "src/shop")
    project.write("src/shop/web/__init__.py", "")
    project.write("src/shop/web/conf/app.yaml", "imports: [../../app.yaml, ../../../../other/bank/bank.yaml]")
    project.write("other/bank/__init__.py", "class Vault: ...")
    project.write("other/bank/colorsys.py", "raise SystemExit('ours')")
    project.write("other/bank/bank.yaml", "paths: [.]\nbeans: {vault: 'bank:Vault'}")
    assert python(project, "scoutdi.load('src/shop/web/conf'); import colorsys") == ["mail runs"]


@pytest.mark.parametrize("names", [("mail", "shop.mail"), ("shop.mail", "mail")])
def test_both_names_give_one_module_which_keeps_the_first(project, names):
    write_shop(project)
    project.write("shop/post.py", "from mail import Mailer\ndef send(mailer: Mailer) -> int: return 1")
    beans = (
        f"a: '{names[0]}:Mailer', b: {{class: '{names[1]}:Mailer', order: 1}}, c: {{factory: 'post:send'}}"
    )
    project.write("shop/app.yaml", f"beans: {{{beans}}}")
    code = """
        with scoutdi.load('shop') as app:
            import mail, shop.mail
            print(mail is shop.mail, mail.__spec__.name, len(app.all(mail.Mailer)), app.get('c'))
    """
    assert python(project, code) == ["mail runs", f"True {names[0]} 2 1"]


def test_a_short_name_reaches_the_own_module_where_the_library_lacks_the_object(project):
    write_shop(project)
    project.write("shop/email.py", "from email.message import Message\nclass Sender: ...")
    project.write("shop/shop.py", "class Till: ...")
    project.write("shop/queue.py", "raise SystemExit('ours')")
    project.write("shop/app.yaml", "beans: {a: 'email:Sender', b: 'shop:Till', c: 'queue:SimpleQueue'}")
    code = "with scoutdi.load('shop') as app: print(*(type(app.get(each)).__module__ for each in 'abc'))"
    assert python(project, code) == ["shop.email shop.shop _queue"]


def test_each_app_of_a_process_gets_its_own_package(project):
    write_shop(project, "lib/site-packages/shop")
    for name in ("one", "two"):
        write_shop(project, f"{name}/shop")
        project.write(f"{name}/shop/mail.py", f"print('{name}')\nclass Mailer: ...")
    project.write("plain/mail.py", "print('plain')\nclass Mailer: ...")
    for folder in ("plain", "two/shop"):
        project.write(f"{folder}/app.yaml", "beans: {a: 'mail:Mailer'}")
    code = IN_SITE_PACKAGES + "for each in ('one/shop', 'plain', 'two/shop', 'one/shop'): scoutdi.load(each)"
    assert python(project, code) == ["one", "plain", "two", "one"]


def test_the_command_line_works_from_inside_the_package(project):
    write_shop(project)
    for name in ("email", "logging", "json", "click"):
        project.write(f"shop/{name}.py", "raise SystemExit('ours')")
    project.folder /= "shop"
    assert "is fine" in project.cli("check", env={"PYTHONPATH": str(ROOT), "PYTHONSAFEPATH": "1"}).stdout


@pytest.mark.parametrize("inner", ["shop.py", "shop/__init__.py"])
def test_a_module_with_the_name_of_its_package_can_still_be_imported_by_that_name(project, inner):
    write_shop(project)
    project.write(f"shop/{inner}", "class Till: ...")
    project.write("shop/desk.py", "from shop import Till")
    project.write("shop/short.yaml", "beans: {a: 'desk:Till', b: 'shop:Till'}")
    assert python(project, "sys.path.insert(0, ''); scoutdi.load('shop/short.yaml')") == []
    assert python(project, "scoutdi.load('shop/app.yaml')") == ["mail runs"]


def test_a_package_names_its_manifest(project):
    write_shop(project, "lib/site-packages/shop")
    project.write("lib/site-packages/shop/web/__init__.py", "raise SystemExit('imported')")
    project.write("lib/site-packages/shop/web/app.yml", "name: web")
    project.write("lib/site-packages/shop/conf/night.yaml", "name: night")
    project.write("top.yaml", "imports: ['shop:conf/night.yaml']")
    names = {
        "shop": "shop",
        "shop:app.yaml": "shop",
        "shop.web": "web",
        "shop:web": "web",
        "shop:conf/night.yaml": "night",
        "{package: shop, file: conf/night.yaml}": "night",
        "top.yaml": "night",
    }
    code = f"{IN_SITE_PACKAGES}print(*(scoutdi.load(name).name for name in {list(names)}))"
    assert python(project, code)[-1].split() == list(names.values())
    project.write("shop/app.yaml", "name: real")
    assert python(project, f"{IN_SITE_PACKAGES}print(scoutdi.load('shop').name)") == ["real"]


def test_commands_and_the_pytest_plugin_take_the_name(project):
    write_shop(project, "lib/shop")
    project.write("lib/shop/app.yaml", "config: {properties: {shop: open}}")
    env = {"PYTHONPATH": f"{ROOT}:lib"}
    assert project.cli("config", "shop", "--json", env=env).json()["shop"]["value"] == "open"
    project.write("app.yaml", "config: {properties: {shop: here}}")
    assert "shop = here" in project.cli("config", "shop", env=env).stdout
    assert "shop = open" in project.cli("config", "shop:app.yaml", "shop", env=env).stdout
    project.write("pytest.ini", "[pytest]\nscoutdi_manifest = shop:app.yaml")
    project.write("test_it.py", "def test_it(scout_app): assert scout_app.config['shop'] == 'open'")
    pytest_run = project.spawn("-q", module="pytest", env=env)
    assert pytest_run.wait() == 0, pytest_run.output


@pytest.mark.parametrize(
    ("name", "message", "hint"),
    [
        ("shpo", "there is no file, folder or package 'shpo'", "did you mean 'shop'?"),
        ("bank:app.yaml", "there is no package 'bank'", "install the package"),
        ("bank:conf/app.yaml", "there is no package 'bank'", "install the package"),
        ("shop:ap.yaml", "there is no file 'shop/ap.yaml'", "did you mean 'app.yaml'?"),
        ("a" * 300, f"there is no file, folder or package '{'a' * 300}'", "correct the name"),
        ("shop.mail", "there is no file, folder or package 'shop.mail'", "is a module"),
    ],
)
def test_a_wrong_name_is_explained(project, name, message, hint):
    write_shop(project)
    with pytest.raises(scoutdi.ManifestError) as raised:
        scoutdi.load(name)
    (problem,) = raised.value.problems
    assert (problem.code, problem.message) == ("missing-file", message)
    assert hint in problem.hint


@pytest.mark.parametrize("start", ["scoutdi", "called"], ids=["fresh process", "in place"])
def test_a_restart_in_dev_mode_imports_the_package_again(project, start):
    write_shop(project, "src/shop")
    project.write("called.py", "from scoutdi.cli import main\ntry: main()\nfinally: pass")
    process = project.spawn("run", "src/shop", "--dev", module=start)
    process.expect("Started shop")
    project.write("src/shop/mail.py", "class Courier: ...")
    project.write("src/shop/app.yaml", "name: post\nbeans: {mailer: 'shop.mail:Courier'}")
    process.expect("Started post")
    assert process.stop() == 0
