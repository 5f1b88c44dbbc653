"""A file that is written slowly is applied whole. The pauses are the subject here, so they are real."""

import signal
import sys
import threading
import time

import pytest

from scoutdi.reload import reloader
from tests.support import PATIENCE, eventually

MANIFEST = """
    config:
      files: [a.properties, b.properties]
      properties: {host: default, port: default, user: default, other: default}
      %s
    beans:
      seen: {class: "seeing:Seen", scope: application, observes: {note: "scoutdi:ConfigChanged"}}
      failures: {class: "builtins:list", scope: application, observes: {append: "scoutdi:ReloadFailed"}}
"""
SEEING = """
    from scoutdi import Config

    class Seen(list):
        def __init__(self, config: Config):
            self.config = config

        def note(self, event):
            self.append(" ".join(self.config.values()))
            print("seen:", self[-1], flush=True)
"""
OLD = "host=old\nport=1\nuser=ada\n"
PAUSE = 0.15

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells of a file's writers")


@pytest.fixture
def path(project):
    project.write("seeing.py", SEEING)
    project.write("b.properties", "other=x\n")
    return project.write("a.properties", OLD)


@pytest.fixture
def patient(monkeypatch):
    """Waits that no pause of a loaded machine outlasts. A test that ran into one would fail."""
    for name in ("_CUT_SHORT_SECONDS", "_OPEN_SECONDS"):
        monkeypatch.setattr(f"scoutdi.reload.saving.{name}", 2 * PATIENCE, raising=False)


@pytest.fixture(params=["watch: true", "watch: true\n      poll: 20ms"], ids=["events", "polling"])
def app(project, path, request):
    return project.start(MANIFEST % request.param)


def first_seen(app):
    seen = eventually(lambda: app.get("seen"))
    assert app.get("failures") == []
    return seen[0]


def write_slowly(file, *pieces):
    for piece in pieces:
        file.write(piece)
        file.flush()
        time.sleep(PAUSE)


@pytest.mark.parametrize(
    "pieces",
    [
        ["", "host=old\n", "port=2\nuser=bob\n"],
        ["host=old\nport=2\nuser=b", "ob\n"],
        ["host=old\nport=2\n", "user=bob\n"],
    ],
    ids=["empty, then a prefix", "cut in mid-line", "without its last line"],
)
def test_pieces_that_are_appended_one_by_one(app, path, patient, pieces):
    path.write_text(pieces[0])
    for piece in pieces[1:]:
        time.sleep(PAUSE)
        with path.open("a") as file:
            file.write(piece)
    assert first_seen(app) == "old 2 bob x"


@on_linux
def test_a_writer_that_has_not_closed_holds_up_the_other_files_too(project, app, path, patient):
    with path.open("w") as file:
        project.write("b.properties", "other=y\n")
        write_slowly(file, "host=new\n#\n#\n", "port=2\n", "user=bob\n")
        assert app.get("seen") == []
    assert first_seen(app) == "new 2 bob y"


@on_linux
def test_file_events_show_the_writer_of_another_users_file(project, path, patient, monkeypatch):
    def refuse(*args):
        raise PermissionError

    app = project.start(MANIFEST % "watch: true")
    monkeypatch.setattr("fcntl.fcntl", refuse)
    with path.open("w") as file:
        write_slowly(file, "host=new\n#\n#\n", "port=2\n", "user=bob\n")
    path.chmod(0o600)
    assert first_seen(app) == "new 2 bob x"


@on_linux
def test_a_file_that_the_edit_names_for_the_first_time(project, app, patient):
    with (project.folder / "c.properties").open("w") as file:
        project.write("a.properties", "#\n#\nimport=c.properties\n")
        write_slowly(file, "host=new\n", "port=2\n", "user=bob\n")
    assert first_seen(app) == "new 2 bob x"


def test_a_write_that_begins_just_as_the_files_are_read(app, path, patient, monkeypatch):
    read_sources, was_read = reloader.read_sources, threading.Event()

    def read_after_a_truncation(*args, **kwargs):
        if not was_read.is_set():
            path.write_text("host=new\n")
        try:
            return read_sources(*args, **kwargs)
        finally:
            was_read.set()

    monkeypatch.setattr(reloader, "read_sources", read_after_a_truncation)
    path.write_text(OLD + "# touched\n")
    assert was_read.wait(PATIENCE)
    path.write_text("host=new\nport=2\nuser=bob\n")
    assert first_seen(app) == "new 2 bob x"


@on_linux
def test_sighup_waits_for_the_writer(project, path):
    project.write("app.yaml", MANIFEST % "")
    process = project.spawn("run")
    process.expect("Started")
    with path.open("w") as file:
        write_slowly(file, "host=new\n#\n#\n")
        process.popen.send_signal(signal.SIGHUP)
        write_slowly(file, "", "port=2\n", "user=bob\n")
    process.expect("seen:")
    assert process.stop() == 0 and process.stdout == "seen: new 2 bob x\n"


@pytest.mark.parametrize(
    ("content", "seen"),
    [
        ("host=o\nport=1\nuser=a\n", "o 1 a x"),
        ("host=old\nuser=ada\n", "old default ada x"),
    ],
)
def test_an_ordinary_edit_is_not_held_up_nor_by_a_reader(app, path, patient, content, seen):
    with path.open():
        path.write_text(content)
        assert first_seen(app) == seen


@on_linux
@pytest.mark.parametrize("is_link", [False, True], ids=["rename", "swapped link"])
def test_a_shorter_file_that_is_renamed_into_place_is_not_held_up(project, path, patient, is_link):
    new = project.write("v2/a.properties" if is_link else "a.new", "host=old\n")
    data = path.with_name("..data")
    if is_link:
        project.write("v1/a.properties", OLD)
        data.symlink_to("v1")
        path.unlink()
        path.symlink_to("..data/a.properties")
        new = path.with_name("..new")
        new.symlink_to("v2")
    app = project.start(MANIFEST % "watch: true")
    new.replace(data if is_link else path)
    assert first_seen(app) == "old default default x"

    path.write_text("")  # The rename does not vouch for the next edit.
    time.sleep(PAUSE)
    path.write_text(OLD)
    eventually(lambda: len(app.get("seen")) > 1)
    assert app.get("seen")[1] == "old 1 ada x"


def test_a_file_that_stays_short_or_open_is_applied_in_the_end(project, path, monkeypatch, caplog):
    for name in ("_CUT_SHORT_SECONDS", "_OPEN_SECONDS"):
        monkeypatch.setattr(f"scoutdi.reload.saving.{name}", 0.2)
    app = project.start(MANIFEST % "watch: true")
    path.write_text("")
    assert first_seen(app) == "default default default x"
    with path.open("w") as file:
        write_slowly(file, "host=new\n")
        eventually(lambda: app.config["host"] == "new")
    assert sys.platform != "linux" or "'a.properties' is read as it is now" in caplog.text


def test_a_stop_does_not_wait_for_the_writer(project, path, patient):
    before = set(threading.enumerate())
    app = project.start(MANIFEST % "watch: true")
    path.write_text("host=old\n")
    time.sleep(PAUSE)
    app.stop()
    eventually(lambda: set(threading.enumerate()) <= before)
    assert app.config["user"] == "ada"
