import json
import shutil
import signal

import pytest

from tests.support import ROOT

SHOP = """
    import asyncio, logging, sys, time
    import scoutdi

    class Pool:
        def close(self): print("closed")
        def fail(self): raise OSError("no route to host")

    def status(pool: Pool): return 3
    def leaves(pool: Pool): sys.exit(4)
    def fails(pool: Pool): pool.fail()
    async def awaited(pool: Pool): return 5

    def blocks(pool: Pool):
        print("ready")
        time.sleep(600)

    async def sleeps(pool: Pool):
        print("ready")
        await asyncio.sleep(600)

    def watches(pool: Pool):
        print("ready")
        while not scoutdi.current_context().monitor.cancelled:
            time.sleep(0.01)
        return 7

    def tell(config: scoutdi.Config, log: logging.Logger):
        print("word", config["word"])
        log.info("told")
"""
BEANS = "beans: {pool: {class: 'shop:Pool', scope: application, eager: true, destroy: close}}\n"
TELLING = """
config: {files: a.properties, properties: {word: }}
jobs: {tell: {run: 'shop:tell', every: 50ms}}
"""


@pytest.fixture(autouse=True)
def files(project):
    project.write("shop.py", SHOP)
    project.write("a.properties", "word=one")


@pytest.mark.parametrize(("main", "status"), [("status", 3), ("leaves", 4), ("awaited", 5), ("fails", 1)])
def test_main_gives_the_status(project, main, status):
    project.write("app.yaml", BEANS + f"main: shop:{main}")
    done = project.cli("run")
    assert (done.status, done.stdout, "Traceback" in done.stderr) == (status, "closed\n", False)


EXITS = """
    async def text(config: scoutdi.Config): sys.exit(f"bad token {config['token']}")
    async def in_task():
        task = asyncio.create_task(asyncio.to_thread(sys.exit, 6))
        await asyncio.sleep(600)
    def waits_for_job(app: scoutdi.App): app.jobs.schedule(lambda: sys.exit(0)).result()
"""


@pytest.mark.parametrize(
    ("main", "status", "said"),
    [("text", 1, "\nbad token ***\n"), ("in_task", 6, "Stopped"), ("waits_for_job", 1, "main failed")],
)
def test_sys_exit_around_main(project, main, status, said):
    project.write("shop.py", SHOP + EXITS)
    project.write(
        "app.yaml", BEANS + f"main: shop:{main}\nconfig: {{properties: {{token: {{secret: true}}}}}}"
    )
    done = project.cli("run", env={"TOKEN": "canary"})
    assert (done.status, done.stdout, said in done.stderr) == (status, "closed\n", True)


@pytest.mark.parametrize(("main", "status"), [(None, 0), ("blocks", 0), ("sleeps", 0), ("watches", 7)])
@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM, "time"])
def test_a_clean_stop(project, main, status, how):
    project.write("app.yaml", BEANS + (f"main: shop:{main}" if main else ""))
    process = project.spawn("run", *(["--for", "200ms"] if how == "time" else []))
    process.expect("ready" if main else "Started")
    assert (process.wait() if how == "time" else process.stop(how)) == status
    assert process.stdout.endswith("closed\n") and "Traceback" not in process.stderr


def test_a_failed_start_shows_the_apps_own_line(project):
    project.write(
        "app.yaml",
        BEANS.replace("}}", "}, bad: {class: 'shop:Pool', scope: application, eager: true, init: fail}}"),
    )
    done = project.cli("run")
    assert (done.status, done.stdout) == (1, "closed\n")
    assert done.stderr.splitlines() == [
        "error: the app could not start: OSError: no route to host",
        "  --> shop.py:6, in fail",
        '   | def fail(self): raise OSError("no route to host")',
        "  While creating bean 'bad' (app.yaml:1)",
    ]


def test_sighup_reloads_and_json_logs_carry_the_job(project):
    project.write("app.yaml", TELLING + "logging: {format: json}")
    process = project.spawn("run")
    process.expect("word one")
    project.write("a.properties", "word=two")
    process.popen.send_signal(signal.SIGHUP)
    process.expect("word two")
    assert process.stop() == 0
    told = [record for record in map(json.loads, process.stderr.splitlines()) if record["message"] == "told"]
    assert told[0]["job"] == "tell" and told[0]["correlation_id"] != told[1]["correlation_id"]


def test_a_new_structure_restarts_in_dev_mode_once_it_checks(project):
    project.write("app.yaml", BEANS + TELLING)
    process = project.spawn("run", "--dev")
    process.expect("word one")
    project.write("app.yaml", BEANS + TELLING.replace("shop:tell", "shop:shout"))
    process.expect("module 'shop' has no 'shout'")
    project.write("shop.py", SHOP + "\n    def shout(): print('SHOUT')\n")
    assert "closed" not in process.stdout
    process.expect("SHOUT")
    assert process.stop() == 0 and process.stdout.count("closed") == 2


def test_the_order_example_follows_edits(project):
    shutil.copytree(
        ROOT / "configs/orders", project.folder / "orders", ignore=shutil.ignore_patterns("*.db", ".*")
    )
    process = project.spawn("run", "orders/app.yaml", "--dev")

    def edit(name, old, new):
        path = project.folder / "orders" / name
        path.write_text(path.read_text().replace(old, new))

    process.expect("Welcome to The Corner Shop!")
    process.expect("Danke für Bestellung 1: 2 x tea, zusammen 8.10.")
    edit("texts/Texts.properties", "Welcome to", "Hello from")
    process.expect("Hello from The Corner Shop!")
    edit("orders.properties", "discount=10", "discount=ten")
    process.expect("orders/orders.properties:2:15")
    edit("orders.properties", "The Corner Shop\nshop.discount=ten", "Tea Time\nshop.discount=10")
    process.expect("Hello from Tea Time!")
    assert process.stop(signal.SIGINT) == 0 and process.stderr.count("Started orders") == 1
    assert project.cli("jobs", "orders", "--run", "daily_report").stdout == "Orders so far: 1, worth 8.10.\n"


def test_the_minimal_example(project):
    assert (
        project.cli("run", ROOT / "configs/minimal", "--set", "greeting.name=Ada").stdout == "Hello, Ada!\n"
    )


def test_a_restart_that_fails_to_start_waits_for_the_next_edit(project):
    project.write("app.yaml", BEANS)
    process = project.spawn("run", "--dev")
    process.expect("Started")
    project.write("app.yaml", BEANS.replace("destroy: close", "init: fail"))
    process.expect("Waiting for an edit")
    project.write("app.yaml", BEANS + TELLING)
    process.expect("word one")
    assert process.stop() == 0


def test_the_process_ends_when_a_job_stops_the_app(project):
    project.write("app.yaml", BEANS + "jobs: {quit: {run: 'shop:stop'}}")
    project.write("shop.py", SHOP + "    def stop(app: scoutdi.App): app.stop()")
    done = project.cli("run")
    assert (done.status, done.stdout) == (0, "closed\n")


def test_the_log_level_and_an_observer_that_fails_on_sighup(project):
    project.write("shop.py", SHOP + "    class Grumpy:\n        def hear(self, event): 1 / 0")
    grumpy = "beans: {g: {class: shop.Grumpy, observes: {hear: scoutdi.ConfigChanged}}}\n"
    project.write("app.yaml", TELLING + grumpy + "logging: {level: error}")
    process = project.spawn("run")
    process.expect("word one")
    project.write("a.properties", "word=two")
    process.popen.send_signal(signal.SIGHUP)
    process.expect("ZeroDivisionError")
    process.expect("word two")
    assert process.stop() == 0 and " INFO " not in process.stderr
