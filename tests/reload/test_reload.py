import gc
import logging
import threading
import tracemalloc
from dataclasses import dataclass

import pytest

from scoutdi import Config, ConfigChanged, ManifestError, ManualClock, ReloadFailed, TextsChanged

MANIFEST = """
    config:
      files: [app.properties]
      properties: {size: 1, twin: 1, every: 1h}
    texts: {bundles: [Texts]}
    beans:
      events: {class: m.Events, scope: application, observes: {append: "builtins:object"}}
      handle: {value: {property: size}}
      fresh: {class: m.Pool, args: ["${size}"]}
      stale: {class: m.Pool, args: ["${size}"], scope: application}
      pool: {class: m.Pool, args: ["${size}"], scope: application, refresh: true, destroy: close}
      user: {class: m.User, args: [{ref: pool}], scope: application, destroy: close}
"""


class Events(list):
    def append(self, event):
        if isinstance(event, (ConfigChanged, TextsChanged, ReloadFailed)):
            super().append(event)


@dataclass(eq=False)
class Pool:
    size: int
    config: Config
    closed: bool = False

    def __post_init__(self):
        self.seen = self.config["size"]

    def close(self):
        self.closed = True


@dataclass(eq=False)
class User:
    pool: Pool
    closed: bool = False

    def __post_init__(self):
        if self.pool.size == 13:
            User.doomed = self.pool
            raise ValueError("unlucky")

    def close(self):
        assert not self.pool.closed
        self.closed = True


@pytest.fixture
def app(project):
    project.write("app.properties", "")
    project.write("Texts.properties", "a=old")
    return project.start(MANIFEST, Events, Pool, User)


def test_a_reload_reaches_everything_that_can_follow(project, app, caplog):
    caplog.set_level(logging.INFO)
    handle, stale, user, before = app.get("handle"), app.get("stale"), app.get("user"), app.config.snapshot()
    assert ([app.get("fresh").size for _ in range(5)], app.texts.get("a")) == ([1] * 5, "old")
    project.write("app.properties", "size=2")
    project.write("Texts.properties", "a=new")
    app.reload()
    assert (app.config["size"], handle.value, app.get("fresh").size, app.texts.get("a")) == (2, 2, 2, "new")
    assert (app.get("user").pool.size, app.get("pool").seen, user.closed, user.pool.closed) == (
        2,
        2,
        True,
        True,
    )
    assert (before["size"], app.get("stale")) == (1, stale)
    assert app.get("events") == [ConfigChanged(frozenset(["size"])), TextsChanged()]
    assert (
        "Property 'size' is now '2'" in caplog.text
        and "Bean 'stale' (app.yaml:9) still holds an old value" in caplog.text
    )
    assert "'pool' (app" not in caplog.text and "'fresh'" not in caplog.text


def test_a_save_that_changes_nothing_fires_nothing(project, app):
    pool = app.get("pool")
    project.write("app.properties", "# note\nsize = 01")
    project.write("Texts.properties", "\n\na : old")
    app.reload()
    assert app.get("events") == [] and app.get("pool") is pool
    assert app.config.explain("size")[0].source == "app.properties:2"


@pytest.mark.parametrize(
    ("name", "content", "code"),
    [
        ("app.properties", "twin=2\nsize=many", "bad-value"),
        ("app.properties", "twin=2\nsize=13", "refresh-failed"),
        ("app.yaml", MANIFEST.replace("ref: pool", "ref: pol"), "unknown-bean"),
        ("app.yaml", MANIFEST.replace(", twin: 1", ""), "needs-restart"),
        ("app.yaml", "beans: [", "syntax"),
    ],
)
def test_a_bad_edit_changes_nothing(project, app, name, content, code):
    user = app.get("user")
    project.write("Texts.properties", "a=new")
    project.write(name, content)
    with pytest.raises(ManifestError) as raised:
        app.reload()
    assert [problem.code for problem in raised.value.problems] == [code]
    assert app.get("events") == [ReloadFailed(raised.value.problems)]
    assert (dict(app.config), app.texts.get("a")) == ({"size": 1, "twin": 1, "every": "1h"}, "old")
    assert app.get("user") is user and app.get("pool") is user.pool and not user.pool.closed
    assert code != "refresh-failed" or User.doomed.closed


def test_values_in_the_manifest_follow_but_its_structure_waits_for_a_restart(project, app, caplog):
    project.write("app.yaml", MANIFEST.replace("size: 1", "size: 3"))
    app.reload()
    assert app.get("handle").value == 3 and "Restart" not in caplog.text
    project.write("app.yaml", MANIFEST + "      new: {value: 1}\n")
    app.reload()
    assert (app.get("handle").value, app.opt("new")) == (1, None) and "Restart the app" in caplog.text


def test_a_property_that_switches_a_bean_needs_a_restart(project, caplog):
    project.write("a.properties", "flag=no")
    app = project.start(
        "config: {files: a.properties, properties: {flag: true}}\n"
        "beans: {b: {value: 1, when: {property: flag}}}"
    )
    project.write("a.properties", "flag=yes")
    app.reload()
    assert app.opt("b") is None and "Restart the app to apply the change to 'flag'" in caplog.text


def test_texts_can_be_left_out(project, app):
    app = project.start(MANIFEST.replace("[Texts]", "[Texts], watch: false"))
    project.write("app.properties", "size=2"), project.write("Texts.properties", "a=new")
    app.reload()
    assert (app.config["size"], app.texts.get("a")) == (2, "old")


def test_jobs_follow_with_their_schedules_and_arguments(project, app):
    clock, runs = ManualClock(), []

    def note(size: int):
        runs.append((clock.monotonic(), size))

    app = project.start(
        MANIFEST + "    jobs: {j: {run: 'm:note', args: ['${size}'], every: '${every}'}}", note, clock=clock
    )
    clock.advance(1)
    project.write("app.properties", "every=10s\nsize=2")
    app.reload()
    clock.advance(24)
    assert runs == [(0, 1), (10, 2), (20, 2)]


def test_no_snapshot_mixes_two_versions_and_nothing_leaks(project, app):
    done, mixed = threading.Event(), []

    def read():
        while not done.wait(0.0005):
            snapshot, user = app.config.snapshot(), app.get("user")
            if snapshot["size"] != snapshot["twin"] or user.pool.size != user.pool.seen:
                mixed.append(snapshot)

    def reload(versions):
        for version in versions:
            project.write("app.properties", f"size={version}\ntwin={version}")
            app.reload()
        app.get("events").clear()
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    app.get("user")
    readers = [threading.Thread(target=read) for _ in range(8)]
    for reader in readers:
        reader.start()
    try:
        reload(range(100, 500))
        tracemalloc.start()
        before = reload(range(500, 520))
        assert reload(range(520, 600)) - before < 40_000
    finally:
        tracemalloc.stop()
        done.set()
        for reader in readers:
            reader.join()
    assert mixed == [] and app.get("user").pool.size == 599
    assert sum(type(each) is Pool and each.config is app.config for each in gc.get_objects()) == 1


def test_a_refresh_bean_follows_a_value_that_reaches_it_through_a_transient(project):
    project.write("a.properties", "rate=1.0")
    app = project.start(
        """
        config: {files: a.properties, properties: {rate: {type: decimal}}}
        beans:
          rate: {value: "${rate}"}
          shown: {factory: "builtins:str", args: [{ref: rate}], scope: application, refresh: true}
        """
    )
    assert app.get("shown") == "1.0"
    project.write("a.properties", "rate=1.00")
    app.reload()
    assert app.get("shown") == "1.00"
