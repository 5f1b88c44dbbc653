"""A plugin's section becomes ordinary beans and jobs."""

import asyncio
import logging
import sys
from dataclasses import dataclass
from datetime import timedelta
from typing import ClassVar

import pytest

import scoutdi
from scoutdi.plugins import Call, Plugin
from tests.support import ROOT, eventually


class Greeter:
    def __init__(self, times: int = 1, word: str = "hi"):
        self.times, self.word = times, word

    def greet(self):
        return " ".join([self.word] * self.times)


class Shouter(Greeter):
    pass


class Greeting(Plugin):
    schema: ClassVar = {
        "type": "object",
        "properties": {"times": {}, "word": {}},
        "additionalProperties": False,
    }

    def configure(self, section):
        times = section.get("times", int, 1)
        if times > 9:
            section.error("times", "too-many", "a greeting is repeated at most 9 times", "use 1 to 9")
        args = {"times": times, "word": section.get("word", str, "hi")}
        section.add_bean("greeter", class_="m:Greeter", scope="application", args=args)


@pytest.fixture
def greeting(project, install):
    project.define(Greeter, Shouter)
    install(greeting=Greeting)


def configuring(function, **attributes):
    return type("Custom", (Plugin,), {"configure": lambda self, section: function(section), **attributes})


@pytest.mark.usefixtures("greeting")
class TestOrdinaryBeans:
    def test_a_section_gives_a_bean(self, project):
        assert project.start("greeting: {times: 2}").get(Greeter).greet() == "hi hi"

    @pytest.mark.parametrize("manifest", ["greeting:", "greeting: {}"])
    def test_the_key_alone_switches_it_on(self, project, manifest):
        assert project.start(manifest).get("greeter").greet() == "hi"

    def test_without_the_key_there_is_no_bean(self, project):
        assert project.start("name: shop").opt(Greeter) is None

    def test_profiles_and_imports_are_merged_first(self, project):
        project.write("base.yaml", "greeting: {word: ho, times: 5}")
        manifest = "imports: [base.yaml]\nprofiles: {a: {greeting: {times: 2}}, b: {greeting: null}}"
        assert project.start(manifest, profiles=["a"]).get(Greeter).greet() == "ho ho"
        assert project.start(manifest, profiles=["b"]).opt(Greeter) is None

    def test_a_bean_replaces_it_and_inherits_its_keys(self, project):
        app = project.start("greeting: {times: 2}\nbeans: {loud: {class: m:Shouter, replaces: greeter}}")
        assert (type(app.get("greeter")), app.get(Greeter).times) == (Shouter, 2)

    def test_register_keeps_the_instance_and_unregister_removes_it(self, project):
        app = project.start("greeting: {}")
        greeter = app.get("greeter")
        app.register("other", value=1)
        assert app.get("greeter") is greeter
        app.unregister("greeter")
        assert app.opt(Greeter) is None

    def test_a_value_is_expanded_only_once(self, project):
        manifest = "config: {properties: {key: x}}\ngreeting: {word: '${WORD}'}"
        for word in ("${key}", "a${key}b${"):
            assert project.start(manifest, env={"WORD": word}).get(Greeter).word == word

    def test_a_change_of_a_property_that_was_read_asks_for_a_restart(self, project, caplog):
        manifest = "config: {properties: {n: 1}, files: [app.properties]}\ngreeting: {times: '${n}'}"
        project.write("app.properties", "n=2")
        app = project.start(manifest)
        app.register("other", value=1)
        project.write("app.properties", "n=3")
        app.reload()
        assert app.get(Greeter).times == 2
        assert "Restart the app to apply the change to 'n'" in caplog.text


@pytest.mark.usefixtures("greeting")
@pytest.mark.parametrize(
    ("manifest", "code", "line", "words"),
    [
        ("greeting:\n  times: 10", "too-many", 2, "use 1 to 9"),
        ("greeting:\n  times: many", "bad-value", 2, "'times'"),
        ("greeting:\n  tims: 2", "unknown-key", 2, "did you mean 'times'"),
        ("name: a\ngreting: {times: 2}", "unknown-key", 2, "did you mean 'greeting'"),
        ("greeting: true", "wrong-type", 1, "write 'greeting: {}'"),
        ("greeting: false", "wrong-type", 1, "remove the key"),
        ("greeting: [1]", "wrong-type", 1, "must be a mapping"),
        ("profiles:\n  idle:\n    greeting: {tims: 1}", "unknown-key", 3, "did you mean 'times'"),
        ("greeting: {}\nbeans:\n  greeter: m:Greeter", "duplicate-bean", 3, "app.yaml:1"),
    ],
)
def test_a_mistake_is_one_located_problem(project, manifest, code, line, words):
    problem = project.problem(manifest)
    assert (problem.code, problem.line) == (code, line)
    assert words in str(problem)


def test_a_live_value_follows_a_reload(project, install):
    def configure(section):
        args = {"times": section.live("times"), "word": "${word}"}
        section.add_bean("greeter", class_=Greeter, scope="application", refresh=True, args=args)

    install(greeting=configuring(configure))
    project.write("app.properties", "n=2")
    manifest = "config: {properties: {n: 1, word: ho}, files: [app.properties]}\ngreeting: {times: '${n}'}"
    app = project.start(manifest)
    project.write("app.properties", "n=3\nword=ha")
    app.reload()
    assert app.get(Greeter).greet() == "ha ha ha"


def each_entry_is_a_greeter(section):
    for entry in section.entries():
        entry.add_bean(entry.name, class_=Greeter, args={"word": entry.require("word")})


@pytest.mark.parametrize(
    ("entries", "code"),
    [("  a.b: {word: x}", "bad-id"), ("  en: {}", "missing-key"), ("  2x: {word: x}", "bad-id")],
)
def test_a_named_entry_is_a_bean_at_its_own_line(project, install, entries, code):
    install(greetings=configuring(each_entry_is_a_greeter))
    assert project.start("greetings: {de: {word: hallo}}").get("de").greet() == "hallo"
    problem = project.problem(f"greetings:\n  de: {{word: hallo}}\n{entries}")
    assert (problem.code, problem.line) == (code, 3)


def test_a_plugin_adds_a_job_with_a_hidden_bean(project, install):
    def configure(section):
        section.add_bean("ticks.list", value=ticks)
        every = section.get("every", timedelta)
        section.add_job("tick", lambda to: to.append(1), {"to": {"ref": "ticks.list"}}, every=every)

    ticks, clock = [], scoutdi.ManualClock()
    install(ticks=configuring(configure))
    project.start("ticks: {every: 1m}", clock=clock)
    clock.advance(timedelta(minutes=2))
    assert len(ticks) == 3
    problem = project.problem("ticks: {every: 1m}\njobs:\n  tick: {run: time:time}")
    assert (problem.code, problem.line) == ("duplicate-job", 3)


class Caller:
    def __init__(self, call: Call):
        self.call = call


def hello(name, greeter: Greeter, mark: str = ""):
    return f"{greeter.greet()} {name}{mark}"


async def ahello(name, greeter: Greeter, mark: str = ""):
    return hello(name, greeter, mark)


@pytest.fixture
def calling(project, install):
    def configure(section):
        section.add_bean("caller", class_=Caller, scope="application", args=[section.call("on", leading=1)])

    project.define(Greeter, hello, ahello)
    install(calling=configuring(configure))


@pytest.mark.usefixtures("calling")
class TestCalls:
    def test_a_callable_gets_injection_and_follows_reloads(self, project):
        project.write("app.properties", "mark=!")
        app = project.start("""
            config: {properties: {mark: str}, files: [app.properties]}
            beans: {greeter: m:Greeter}
            calling: {on: {run: m:hello, args: {mark: '${mark}'}}}
        """)
        call = app.get(Caller).call
        assert call("ada") == "hi ada!"
        project.write("app.properties", "mark=?")
        app.reload()
        app.register("other", value=1)
        assert (call("ada"), call.is_async, call.name) == ("hi ada?", False, "m:hello")

    @pytest.mark.parametrize("name", ["m:hello", "m:ahello"])
    def test_either_kind_can_be_awaited(self, project, name):
        async def main():
            async with project.load(f"beans: {{greeter: m:Greeter}}\ncalling: {{on: {name}}}") as app:
                return await app.get(Caller).call.acall("ada")

        assert asyncio.run(main()) == "hi ada"

    @pytest.mark.parametrize(
        ("beans", "code"),
        [("{}", "missing-bean"), ("{g: {class: m:Greeter, scope: session}}", "scope-mismatch")],
    )
    def test_its_parameters_are_checked_at_load(self, project, beans, code):
        problem = project.problem(f"beans: {beans}\ncalling:\n  on: m:hello")
        assert (problem.code, problem.line) == (code, 3)


def test_the_check_sees_the_plan_and_builds_nothing(project, install):
    class Unbuildable:
        def __init__(self):
            raise AssertionError

    class Checking(Plugin):
        def check(self, section, plan):
            assert (plan.bean("a").id, plan.bean("nope")) == ("b", None)
            assert plan.beans() == plan.beans(Unbuildable) == [plan.bean("b")]
            for job in plan.jobs:
                job.keys.error("every", "too-often", f"{job.name} {plan.bean('b').scope}", "wait")

    install(checking=Checking)
    manifest = """
        checking:
        beans: {a: {class: m:Unbuildable, scope: request}, b: {replaces: a, class: m:Unbuildable}}
        jobs:
          tick:
            run: time:time
            every: 1s
    """
    problem = project.problem(manifest, Unbuildable)
    assert (problem.message, "every" in problem.excerpt) == ("tick request", True)


def test_a_missing_extra_names_the_command(project, install):
    install(
        fax=configuring(lambda section: section.require_extra("fax", "json", "no_fax.lib", package="acme"))
    )
    problem = project.problem("name: a\nfax: {}")
    assert (problem.code, problem.line, problem.hint) == ("missing-extra", 2, "pip install 'acme[fax]'")
    assert "'no_fax.lib'" in problem.message and "json" not in problem.message


@pytest.mark.parametrize(
    ("plugin", "words"),
    [
        (configuring(lambda section: 1 / 0), "ZeroDivisionError"),
        ("no_such_module:Plugin", "install the package that has the module 'no_such_module'"),
        (configuring(lambda section: sys.exit(3)), "SystemExit"),
        (configuring(lambda section: None, check=asyncio.sleep), "'check' is async"),
        ("json:JSONDecoder", "subclass of scoutdi.plugins.Plugin"),
    ],
)
def test_a_broken_plugin_is_a_problem_only_for_an_app_that_uses_it(project, install, plugin, words):
    install(broken=plugin)
    project.start("name: a")
    problem = project.problem("beans: {user: {class: m:Caller, args: [{ref: its}]}}\nbroken: {a: 1}", Caller)
    assert (problem.code, problem.line) == ("plugin-failed", 2)
    assert words in str(problem)


def test_two_plugins_with_one_key_are_both_named(project, install):
    install(twice="one:Plugin")
    install(twice="two:Plugin")
    problem = project.problem("twice: {}")
    assert "one:Plugin" in problem.message and "two:Plugin" in problem.message


@pytest.mark.parametrize(
    ("entry", "env"),
    [
        ("password: hunter2-pw", {}),
        ("auth: {client_secret: hunter2-pw}", {}),
        ("token: '${TOKEN}'", {"TOKEN": "hunter2-pw"}),
        ("url: 'https://ada:hunter2-pw@example.com'", {}),
        ("url: '${URL}'", {"URL": "https://example.com/?a=1&password=hunter2%2Dpw"}),
        ("url: 'ada:hunter2-pw@example.com/shop'", {}),
        ("url: 'host=example.com password=hunter2-pw'", {}),
        ("pin: hunter2-pw", {}),
        ("secret_key: hunter2-pw", {}),
        ("url: 'https://hunter2-pw@example.com/1'", {}),
    ],
)
def test_secrets_are_masked_without_being_declared(project, install, caplog, entry, env):
    def configure(section):
        section.get("pin", secret=True)
        section.warning(None, "no-effect", "it has hunter2-pw", "none")

    install(remote=configuring(configure))
    with caplog.at_level(logging.WARNING):
        project.load(f"remote: {{{entry}}}", env=env)
    assert "it has ***" in caplog.text and "hunter2" not in caplog.text


def test_a_secret_in_braces_is_masked(project, install):
    install(remote=configuring(lambda section: section.get("password")))
    assert "hunter2" not in str(project.problem("remote:\n  password: {hunter2-pw}"))


@pytest.mark.parametrize("manifest", ["remot: {password: hunter2-pw}", "remote: {pasword: hunter2-pw}"])
def test_a_secret_under_a_misspelt_key_is_masked(project, install, manifest):
    schema = {"properties": {"password": {}}, "additionalProperties": False}
    install(remote=configuring(lambda section: None, schema=schema))
    problem = project.problem(manifest)
    assert problem.code == "unknown-key" and "hunter2" not in str(problem)


@pytest.mark.parametrize(
    "manifest",
    [
        "remote:\n  password: 'hunter2-pw\n",
        "remote:\n  password: hunter2: pw\n",
        "remote:\n  password=hunter2-pw\n  user: ada",
        "remote:\n  main: {user: ada, token: @hunter2-pw}",
        "profiles:\n  prod:\n    remote:\n      password: *hunter2-pw",
        "remote: {password: '${PASSWORD:hunter2-pw}', user: '${UNSET}'}",
        "remote: {url: 'ftp://ada:${PASSWORD:hunter2-pw}@host', user: '${UNSET}'}",
    ],
)
def test_a_secret_on_a_faulty_line_is_masked(project, install, manifest):
    install(remote=configuring(lambda section: section.get("user")))
    shown = str(project.problem(manifest, env={"PASSWORD": "another"}))
    assert "***" in shown and "hunter2" not in shown


def test_a_secret_from_an_extension_is_masked(project, install):
    def add_remote(manifest):
        manifest["remote"] = {"password": "hunter2-pw"}

    install(remote=configuring(lambda section: section.error(None, "bad", section.get("password"), "none")))
    assert project.problem("extensions: [m:add_remote]", add_remote).message == "***"


def test_a_switch_with_the_name_of_a_secret_masks_nothing(project, install):
    install(remote=configuring(lambda section: section.error(None, "bad", "that is not true", "none")))
    assert project.problem("remote: {use_token: true}").message == "that is not true"


@pytest.mark.usefixtures("greeting")
def test_the_key_alone_in_a_profile_says_how_to_switch_it_on(project, caplog):
    project.load("profiles:\n  loud:\n    greeting:", profiles=["loud"])
    assert "write 'greeting: {}'" in caplog.text


@pytest.mark.usefixtures("greeting")
def test_a_profile_that_names_a_plugins_bean_is_sent_to_its_section(project, caplog):
    manifest = "greeting:\nprofiles: {a: {beans: {greeter: {eager: true}}}, b: {beans: {greeter: null}}}"
    assert "change that plugin's section" in project.problem(manifest, profiles=["a"]).hint
    project.load(manifest, profiles=["b"])
    assert "remove it from that plugin's section" in caplog.text


def test_an_outside_plugin_with_a_built_in_key_is_found_by_check(project, install):
    site = install(health="acme:Health")
    project.write("app.yaml", "health: {port: 0}")
    output = project.cli("check", env={"PYTHONPATH": f"{site}:{ROOT}"}).output
    assert "error[plugin-failed]" in output and "acme:Health" in output


def test_a_section_whose_plugin_is_not_installed_says_so(project):
    assert "if a plugin has this key, install it" in project.problem("printers: {a: 1}").hint


def test_a_check_cannot_add_beans(project, install):
    install(
        late=configuring(lambda section: None, check=lambda _, section, plan: section.add_bean("a", value=1))
    )
    assert "only in 'configure'" in project.problem("late:").message


@pytest.mark.usefixtures("greeting")
def test_the_apps_beans_decorate_it_depend_on_it_and_replace_it_with_a_prefix(project):
    class Quiet(Greeter):
        def __init__(self, inner: Greeter):
            self.greet = lambda: inner.greet().lower()

    app = project.start(
        """
        greeting:
        config: {values: {loud.word: HO}}
        beans:
          loud: {class: m:Shouter, replaces: greeter, config_prefix: loud, args: {times: 2}}
          quiet: {class: m:Quiet, decorates: greeter}
        """,
        Quiet,
    )
    assert app.get("greeter").greet() == "ho ho"
    with app.override("greeter", Greeter(word="fake")):
        assert app.get(Greeter).greet() == "fake"


def test_listings_show_its_beans_and_jobs_but_not_the_hidden_ones(project, install):
    project.write(
        "acme.py",
        """
        from scoutdi.plugins import Plugin
        class Front:
            def __init__(self, back): ...
            def tick(self): ...
        class Acme(Plugin):
            def configure(self, section):
                section.add_bean("acme.back", value=1)
                section.add_bean("front", class_=Front, args=[{"ref": "acme.back"}])
                section.add_job("acme.tick", "front.tick", every="1h")
        """,
    )
    project.write("app.yaml", "acme:")
    env = {"PYTHONPATH": f"{install(acme='acme:Acme')}:{ROOT}"}
    for command in (["beans"], ["graph"]):
        output = project.cli(*command, env=env).output
        assert "front" in output and "acme.back" not in output
    assert "acme.tick" in project.cli("jobs", env=env).stdout


@dataclass
class Printed:
    pages: int


def test_an_event_of_a_built_in_plugin_is_published_like_the_apps_own(project, monkeypatch):
    class Log(list):
        def note(self, event):
            self.append(event.pages)

    monkeypatch.setitem(sys.modules, "scoutdi.plugins.printers", sys.modules["m"])
    monkeypatch.setattr(Printed, "__module__", "scoutdi.plugins.printers")
    manifest = """
        name: office
        cluster: {url: "sqlite:///store.db"}
        beans: {log: {class: m:Log, scope: application, observes: {note: m:Printed}}}
    """
    listener, publisher = project.start(manifest, Log, Printed), project.start(manifest)
    publisher.events.publish(Printed(2))
    eventually(lambda: listener.get("log"))
    assert listener.get("log") == [2]
