import errno
import shutil

import pytest
from watchdog.observers.api import BaseObserver

from scoutdi import ConfigChanged, ReloadFailed
from tests.support import eventually

MANIFEST = """
    imports: [more/*.yaml]
    config:
      files: [conf/app.properties, {file: later/local.yaml, optional: true}, {dir: mount}]
      properties: {a: unset, b: unset}
      %s
    texts: {bundles: [texts/Texts]}
    beans:
      events:
        class: "builtins:list"
        scope: application
        observes: {append: "scoutdi:ConfigChanged"}
      failures:
        class: "builtins:list"
        scope: application
        observes: {append: "scoutdi:ReloadFailed"}
"""


@pytest.fixture(params=["events", "polling", "no watches left"])
def app(project, request, monkeypatch):
    def refuse(*args, **kwargs):
        raise OSError(errno.ENOSPC, "inotify watch limit reached")

    if request.param == "events":
        # Without the safety net, so that it is the events that are tested.
        monkeypatch.setattr("scoutdi.reload.watcher._SAFETY_SECONDS", 3600)
    elif request.param == "no watches left":
        monkeypatch.setattr(BaseObserver, "schedule", refuse)
    project.write("conf/app.properties", "a=first")
    project.write("texts/Texts.properties", "hello=Hello")
    project.write("mount/..v1/b", "one\n")
    (project.folder / "mount/..data").symlink_to("..v1")
    (project.folder / "mount/b").symlink_to("..data/b")
    return project.start(MANIFEST % ("poll: 20ms" if request.param == "polling" else ""), dev=True)


def becomes(app, key, value):
    eventually(lambda: app.config[key] == value, f"{key} = {value}")


def test_in_place_and_by_rename_each_reload_once(project, app):
    project.write("conf/app.properties", "a=second")
    becomes(app, "a", "second")
    project.write("conf/.app.tmp", "a=third").replace(project.folder / "conf/app.properties")
    eventually(lambda: app.config["a"] == "third" and len(app.get("events")) > 1)
    assert app.get("events") == [ConfigChanged(frozenset("a"))] * 2


def test_a_kubernetes_swap(project, app):
    for version, value in (("..v2", "two"), ("..v3", "three")):
        old = (project.folder / "mount/..data").resolve()
        project.write(f"mount/{version}/b", value)
        (project.folder / "mount/..tmp").symlink_to(version)
        (project.folder / "mount/..tmp").replace(project.folder / "mount/..data")
        shutil.rmtree(old)
        becomes(app, "b", value)


def test_delete_and_recreate_with_the_folder(project, app):
    shutil.rmtree(project.folder / "conf")
    eventually(lambda: app.get("failures"))
    assert app.config["a"] == "first"
    for value in ("back", "again"):
        project.write("conf/app.properties", f"a={value}")
        becomes(app, "a", value)


def test_files_that_are_new(project, app):
    project.write("conf/app.properties", "import=../elsewhere/new.properties")
    eventually(lambda: app.get("failures"))
    for value in ("imported", "edited"):
        project.write("elsewhere/new.properties", f"a={value}")
        becomes(app, "a", value)
    project.write("later/local.yaml", "a: optional")
    becomes(app, "a", "optional")
    project.write("texts/Texts_de.yaml", "hello: Hallo")
    eventually(lambda: app.texts.get("hello", locale="de") == "Hallo")
    project.write("more/extra.yaml", "config: {properties: {c: globbed}}")
    eventually(lambda: app.config.get("c") == "globbed")


def test_a_half_written_file_does_not_last(project, app, caplog):
    path = project.write("conf/app.properties", "a=${UNFINI")
    [failure] = eventually(lambda: app.get("failures"))
    with path.open("a") as file:
        file.write("SHED:whole}")
    becomes(app, "a", "whole")
    assert isinstance(failure, ReloadFailed) and "conf/app.properties:1" in caplog.text


def test_a_mount_that_takes_watches_and_sends_nothing(project, monkeypatch):
    monkeypatch.setattr(BaseObserver, "schedule", lambda *args, **kwargs: None)
    project.write("a.properties", "a=1")
    app = project.start("config: {files: a.properties, properties: {a: 0}, watch: true}")
    project.write("a.properties", "a=2")
    becomes(app, "a", 2)
