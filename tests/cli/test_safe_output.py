"""Whichever way text leaves the process, it shows no secret, forges no record and drives no terminal."""

import http.client
import json
import logging
import re
import sys
import threading
import warnings

import pytest

import scoutdi

SECRET = "kiwi-one\nkiwi-two"
UNSAFE = "\r\x1b\x07\x08\x0b\x0c\x1c\x7f\x85\x9b\u2028\u2029\u202e\u2066"
FORGED = "eve\nFORGED" + "".join(f"{character}FORGED" for character in UNSAFE)
CONFIG = "config: {properties: {token: {secret: true}}}\n"

WORK = f"""
import asyncio, atexit, gc, logging, multiprocessing, os, sys, threading, warnings
import scoutdi

TOKEN, FORGED = os.environ["TOKEN"], {FORGED!a}

def text(way):
    return f"{{way}} {{TOKEN}} {{FORGED}}"

def fail(way):
    raise OSError(text(way))

def leave():
    sys.exit(text("exit"))

def interrupt():
    raise GeneratorExit(text("uncaught"))

def fail_in_detail():
    error = OSError(text("error"))
    error.add_note(FORGED)
    raise error from ValueError(text("cause"))

class Doomed:
    def __init__(self, way):
        self.text = text(way)

    def __del__(self):
        raise OSError(self.text)

async def fail_unseen():
    async def task():
        fail("task")
    asyncio.create_task(task())
    await asyncio.sleep(0)

def every_way():
    warnings.warn(text("warning"))
    thread = threading.Thread(target=fail, args=["thread"], name=text("name"))
    thread.start()
    thread.join()
    Doomed("finalizer")
    atexit.register(fail, "atexit")
    asyncio.run(fail_unseen())
    gc.collect()

def log(app: scoutdi.App):
    logger = logging.getLogger("shop")
    with app.context(correlation_id=text("id"), subject=FORGED):
        try:
            fail_in_detail()
        except OSError as error:
            logger.error(text("message"), exc_info=ExceptionGroup("group", [error]), stack_info=True)
            logger.exception("plain")
    app.jobs.schedule(fail_in_detail, name=text("job")).exception(30)

def log_badly():
    try:
        fail("handled")
    except OSError:
        logging.getLogger("shop").error("%d", text("argument"))

def write_directly():
    logger = logging.getLogger("shop")
    logger.addHandler(logging.FileHandler("own.log"))
    logger.error("own %s", TOKEN, exc_info=OSError(TOKEN))
    print("printed", TOKEN, file=sys.stderr)
    child = multiprocessing.get_context("fork").Process(target=sys.exit, args=[f"child {{TOKEN}}"])
    child.start()
    child.join()

def log_access():
    from uvicorn.logging import AccessFormatter
    logger, handler = logging.getLogger("access"), logging.StreamHandler(sys.stdout)
    handler.setFormatter(AccessFormatter("%(request_line)s", use_colors=False))
    logger.addHandler(handler)
    logger.info('%s - "%s %s HTTP/%s" %d', "client", "GET", "/?key=kiwi-one", "1.1", 200)

async def web(scope, receive, send):
    if scope["type"] == "http":
        raise OSError(f"web {{TOKEN}} {{scope['path']}}")
"""


def assert_safe(output):
    assert "kiwi" not in output and not set(UNSAFE) & set(output)
    assert not re.search("(?m)^ ?FORGED", output)


@pytest.fixture
def run(project):
    def run(manifest, *command, on_import=""):
        project.write("work.py", WORK + on_import)
        project.write("app.yaml", CONFIG + manifest)
        return project.cli(*command, env={"TOKEN": SECRET})

    return run


@pytest.mark.parametrize(
    ("manifest", "command", "on_import"),
    [
        ("main: work:leave", "run", ""),
        ("main: work:leave", "check", "leave()"),
        ("beans: {b: {factory: 'work:leave', scope: application, eager: true}}", "run", ""),
    ],
    ids=["main", "import", "bean"],
)
def test_the_text_of_sys_exit(run, manifest, command, on_import):
    process = run(manifest, command, on_import=on_import)
    assert process.status == 1 and "exit *** eve" in process.output
    assert_safe(process.output)


@pytest.mark.parametrize(("command", "on_import"), [("run", ""), ("beans", "every_way()")])
def test_the_reports_that_python_writes(run, command, on_import):
    process = run("main: work:every_way", command, on_import=on_import)
    for way in ("warning", "thread", "name", "finalizer", "atexit", "task"):
        assert f"{way} *** eve\n" in process.stderr
    assert process.status == 0
    assert_safe(process.output)


@pytest.mark.parametrize(
    ("main", "shown"),
    [("interrupt", "uncaught"), ("fail_in_detail", "Caused by ValueError: cause"), ("log_badly", "argument")],
)
def test_failures(run, main, shown):
    output = run(f"main: work:{main}", "run").output
    assert f"{shown} ***" in output
    assert_safe(output)


def test_users_text_never_begins_in_the_first_column_of_the_log(run):
    log = run("main: work:log", "run").stderr
    assert_safe(log)
    assert re.findall(r"(?m)^(?!\d{4}-\d\d-\d\d )\S.*", log) == ["Stack (most recent call last):"]
    assert "shop [id *** eve\\nFORGED\\rFORGED\\x1bFORGED" in log
    assert '\n  Traceback (most recent call last):\n    File "' in log


def test_the_json_log_keeps_users_text_as_it_is(run):
    log = run("main: work:log\nlogging: {format: json}", "run").stderr
    assert_safe(log)
    _, own, _, job, _ = map(json.loads, log.splitlines())
    assert (own["message"], own["correlation_id"]) == (f"message *** {FORGED}", f"id *** {FORGED}")
    assert job["job"] == f"job *** {FORGED}" and job["message"].endswith(f"error *** {FORGED}")
    assert f"\nOSError: error *** {FORGED}" in job["exception"]


def test_a_secret_does_not_garble_the_keys_of_the_json_log(project):
    project.write("app.yaml", CONFIG + "main: os:getcwd\nlogging: {format: json}")
    assert '"level": "INFO"' in project.cli("run", env={"TOKEN": "level"}).stderr


def test_own_handlers_prints_and_forked_children(run, project):
    output = run("main: work:write_directly", "run").output + (project.folder / "own.log").read_text()
    assert "kiwi" not in output
    for text in ("printed ***", "child ***", "own ***\nOSError: ***"):
        assert text in output
    assert_safe(output)


def test_a_formatter_that_reads_the_arguments_still_gets_them(run):
    assert run("main: work:log_access", "run").stdout == "GET /?key=*** HTTP/1.1\n"


def test_an_error_while_python_shuts_down(run):
    output = run("main: work:leave", "check", on_import="last_of_all = Doomed('shutdown')").output
    assert "shutdown *** eve" in output
    assert_safe(output)


def test_a_request_in_the_log_of_uvicorn(project):
    project.write("work.py", WORK)
    project.write("app.yaml", CONFIG + "web: {app: 'work:web', port: 0}")
    process = project.spawn("run", env={"TOKEN": SECRET})
    process.expect("Started")
    port = int(re.search(r"Serving on http://.*:(\d+)", process.stderr)[1])
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=30)
    connection.request("GET", "/a%0AFORGED%1B%E2%80%AE?key=kiwi-one%0akiwi-two")
    assert connection.getresponse().status == 500
    connection.close()
    process.stop()
    assert "?key=*** HTTP" in process.stderr and "OSError: web *** /a\n" in process.stderr
    assert_safe(process.output)


def test_the_history(run):
    manifest = "jobs: {kiwi-one: {run: 'work:fail', args: [stored], persistent: true}}"
    assert_safe(run(manifest, "jobs", "--run", "kiwi-one").output)
    table = run(manifest, "jobs", "--history").stdout
    assert len(table.splitlines()) == 2 and "stored *** eve\\nFORGED?FORGED" in table
    assert_safe(table)


def test_the_list_of_jobs_masks_a_schedule_from_a_secret(project):
    project.write("app.yaml", CONFIG + "jobs: {sync: {run: 'os:getcwd', cron: '${token}'}}")
    [job] = project.cli("jobs", "--json", env={"TOKEN": "7 3 * * *"}).json()["jobs"]
    assert job["schedule"] == "cron ***"


def refuse():
    raise scoutdi.VetoError(FORGED)


def imitate_the_context_note():
    raise OSError("FORGED\nRun context: subject 'admin'")


def fail_with_a_note():
    error = OSError("plain")
    error.add_note("FORGED")
    raise KeyError("outer") from error


@pytest.mark.parametrize("job", [refuse, imitate_the_context_note, fail_with_a_note])
def test_as_a_library_the_records_of_scoutdi_are_safe_for_any_handler(project, caplog, job):
    app = project.start("name: shop")
    with app.context(subject=FORGED, correlation_id=FORGED):
        error = app.jobs.schedule(job, name=FORGED).exception(30)
    [record] = caplog.records
    text = logging.Formatter().format(record)
    assert "FORGED" in text and (job is refuse or record.exc_info[1] is error)
    assert "\nRun context: subject 'admin'" not in text
    assert_safe(text)


def test_as_a_library_an_ordinary_traceback_is_left_to_the_handler(project, caplog):
    project.start("name: shop").jobs.schedule(lambda: 1 / 0).exception(30)
    assert "\nTraceback (most recent call last):\n" in caplog.text and "\nRun context: job" in caplog.text


def test_as_a_library_it_takes_over_no_hook(project):
    def hooks():
        python_hooks = sys.excepthook, sys.unraisablehook, threading.excepthook, warnings.formatwarning
        return *python_hooks, sys.stderr.write, logging.getLogRecordFactory()

    before = hooks()
    project.start(CONFIG, env={"TOKEN": SECRET})
    assert hooks() == before


@pytest.mark.parametrize("command", ["jobs", "graph", "graph --format dot", "jobs --run other"])
def test_a_name_from_the_manifest(project, command):
    project.write("app.yaml", json.dumps({"jobs": {FORGED: {"run": "os:getcwd"}}}))
    output = project.cli(*command.split()).output
    assert "FORGED" in output
    assert_safe(output)
