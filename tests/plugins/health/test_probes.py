"""What the probes reply, and how their checks run."""

import asyncio
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import scoutdi
from scoutdi import ManualClock
from scoutdi.plugins.health import HealthCheck
from tests.plugins.health.probing import fetch, probe
from tests.support import PATIENCE, eventually


class Cache(HealthCheck):
    is_warm = True

    def check(self):
        return self.is_warm


class Broker(HealthCheck):
    async def __call__(self):
        await asyncio.sleep(0)
        return False


class Disk:
    free = 10

    def is_there(self): ...


def has_room(disk: Disk, least: int):
    return disk.free >= least


def health_threads(name):
    return [thread for thread in threading.enumerate() if thread.name == f"scoutdi-health-{name}"]


def test_an_app_with_no_checks_is_live_and_ready(start, port):
    start()
    assert probe(port) == {"status": "up", "checks": {}}
    assert probe(port, "live") == {"status": "up", "checks": {"loop": "up", "scheduler": "up"}}
    assert fetch(port, "/health/ready?x=1", "HEAD")[:2] == (200, b"")


def test_each_form_of_a_check(start, port):
    ready = """{
        warm: cache, there: disk.is_there,
        room: {run: "m:has_room", args: {least: 5}},
        more: {run: "m:has_room", args: {least: 50}, timeout: 9s}}"""
    beans = (
        "beans: {cache: {class: m:Cache}, disk: {class: m:Disk}, broker: {class: m:Broker, scope: request}}"
    )
    start(ready, Cache, Disk, Broker, has_room, more=beans)
    checks = {"warm": "up", "there": "up", "room": "up", "more": "down", "broker": "down"}
    assert probe(port) == {"status": "down", "checks": checks}
    assert probe(port, "live")["status"] == "up"


@pytest.mark.parametrize(("result", "state"), [(None, "up"), (True, "up"), (0, "up"), (False, "down")])
def test_only_false_is_a_failing_result(project, start, port, result, state):
    project.define(check=lambda: result)
    start("{a: m:check}")
    assert probe(port)["checks"] == {"a": state}


def test_the_reason_goes_to_the_log_once_and_masked_and_not_to_the_client(start, port, caplog):
    def fail():
        raise OSError("cannot sign in with hunter2-secret")

    def leave():
        sys.exit(3)

    clock = ManualClock()
    more = "config: {properties: {key: {default: hunter2-secret, secret: true}}}"
    start("{a: m:fail, b: m:leave}", fail, leave, more=more, clock=clock)
    for _ in range(2):
        assert probe(port) == {"status": "down", "checks": {"a": "down", "b": "down"}}
        clock.advance("1s")
    assert caplog.text.count("'a' fails: OSError: cannot sign in") == 1
    assert "hunter2" not in caplog.text


def test_checks_run_at_the_same_time(start, port):
    barrier = threading.Barrier(3, timeout=PATIENCE)

    def meet():
        barrier.wait()

    async def ameet():
        await asyncio.to_thread(barrier.wait)

    entries = [
        f"{name}: {{run: m:{run}, timeout: 30s}}"
        for name, run in zip("abc", ["meet", "meet", "ameet"], strict=True)
    ]
    start(f"{{{', '.join(entries)}}}", meet, ameet)
    assert probe(port)["status"] == "up"


def test_a_state_is_cached_for_a_second_of_the_apps_clock(project, start, port):
    calls, clock = [], ManualClock()
    project.define(check=lambda: calls.append(1))
    start("{a: m:check}", clock=clock)
    for step, expected in [("0s", 1), ("999ms", 1), ("1ms", 2), ("500ms", 2)]:
        clock.advance(step)
        assert probe(port)["status"] == "up"
        assert len(calls) == expected


def test_a_check_has_two_seconds_and_is_then_cancelled(start, port):
    clock, began, cancelled = ManualClock(), threading.Barrier(3), []

    def slow():
        monitor, woken = scoutdi.current_context().monitor, threading.Event()
        monitor.on_cancel(woken.set)
        began.wait()
        cancelled.append(woken.wait(PATIENCE))

    async def aslow():
        try:
            await asyncio.to_thread(began.wait)
            await asyncio.Event().wait()
        except asyncio.CancelledError:
            cancelled.append(True)
            raise

    start("{a: m:slow, b: m:aslow}", slow, aslow, clock=clock)
    with ThreadPoolExecutor() as pool:
        reply = pool.submit(probe, port)
        began.wait(PATIENCE)
        clock.advance("2s")
        assert reply.result() == {"status": "down", "checks": {"a": "timeout", "b": "timeout"}}
    eventually(lambda: cancelled == [True, True])


@pytest.mark.parametrize("hangs_in", ["the call", "a constructor"])
def test_a_hung_check_never_overlaps_itself_and_does_not_block_the_stop(start, port, release, hangs_in):
    calls, clock = [], ManualClock()

    def hang():
        calls.append(1)
        release.wait()

    class Stuck(HealthCheck):
        def __init__(self):
            if hangs_in == "a constructor":
                hang()

        def check(self):
            hang()

    beans = "beans: {stuck: {class: m:Stuck, scope: application}}"
    app = start("{hung: {run: stuck, timeout: 50ms}}", Stuck, more=beans, clock=clock)
    for _ in range(2):
        with ThreadPoolExecutor(4) as pool:
            assert {reply["checks"]["hung"] for reply in pool.map(probe, [port] * 8)} == {"timeout"}
        eventually(lambda: calls)
        clock.advance("5s")
        app.stop()
        app.start()
    assert len(calls) == len(health_threads("hung")) == 1
    release.set()
    eventually(lambda: not health_threads("hung"))
    assert probe(port)["status"] == "up"


def test_checks_follow_override_register_and_replaces(start, port):
    class Cold(Cache):
        is_warm = False

    clock = ManualClock()
    beans = "beans: {cache: {class: m:Cache}, cold: {class: m:Cold, replaces: cache}}"
    app = start("{warm: cache}", Cache, Cold, more=beans, clock=clock)
    assert probe(port)["checks"] == {"warm": "down"}
    clock.advance("1s")
    with app.override("cache", Cache()):
        assert probe(port)["checks"] == {"warm": "up"}
    app.register("broker", class_=Broker)
    assert probe(port)["checks"]["broker"] == "down"
    app.unregister("broker")
    assert "broker" not in probe(port)["checks"]


def test_a_checks_arguments_follow_a_reload(project, start, port):
    clock = ManualClock()
    project.write("a.properties", "least=5")
    more = "config: {files: [a.properties], properties: {least: 1}}\nbeans: {disk: {class: m:Disk}}"
    app = start(
        "{room: {run: m:has_room, args: {least: '${least}'}}}", Disk, has_room, more=more, clock=clock
    )
    assert probe(port)["status"] == "up"
    project.write("a.properties", "least=50")
    app.reload()
    clock.advance("1s")
    assert probe(port)["status"] == "down"


def test_the_app_is_live_but_not_ready_while_it_starts_and_stops(start, port):
    seen = []

    def resource():
        seen.append((probe(port, "live")["status"], probe(port)["status"]))
        yield
        seen.append((probe(port, "live")["status"], probe(port)["status"]))

    start("{}", resource, more="beans: {a: {factory: m:resource, scope: application, eager: true}}").stop()
    assert seen == [("up", "starting"), ("up", "stopping")]


def test_a_full_thread_pool_is_not_death(start, port, release):
    app = start(more="executor: {threads: 1}")
    for _ in range(3):
        app.jobs.schedule(release.wait)
    assert probe(port, "live")["status"] == probe(port)["status"] == "up"
    release.set()


def test_a_blocked_loop_and_a_stuck_scheduler_fail_liveness(start, port, release):
    blocked = threading.Semaphore(0)

    async def block():
        blocked.release()
        release.wait()

    class StuckClock(scoutdi.Clock):
        def now(self):
            if threading.current_thread().name == "scoutdi-timer" and began.is_set() and not release.is_set():
                blocked.release()
                release.wait()
            return super().now()

    began = threading.Event()
    app = start(clock=StuckClock())
    app.jobs.schedule(block)
    assert blocked.acquire(timeout=PATIENCE)
    began.set()
    app.jobs.schedule(list, start_in="1h")
    assert blocked.acquire(timeout=PATIENCE)
    reply = probe(port, "live")
    assert reply["status"] == "down" and "up" not in reply["checks"].values()
    release.set()
    eventually(lambda: probe(port, "live")["status"] == "up")


def test_checks_run_on_the_loop_that_started_the_app(project, port):
    async def check():
        return asyncio.get_running_loop() is loops[0]

    async def main():
        loops.append(asyncio.get_running_loop())
        async with project.load(f"health: {{port: {port}, ready: {{a: m:check}}}}", check):
            return await asyncio.to_thread(probe, port), await asyncio.to_thread(probe, port, "live")

    loops = []
    assert [reply["status"] for reply in asyncio.run(main())] == ["up", "up"]


def test_a_class_or_a_generator_does_not_pass_unchecked(start, port):
    class Verdict(HealthCheck):
        def __init__(self, passes: bool):
            self.passes = passes

        async def check(self):
            return self.passes

    def yields():
        yield False

    ready = "{a: {run: m:Verdict, args: [true]}, b: {run: m:Verdict, args: [false]}, c: m:yields}"
    start(ready, Verdict, yields)
    assert probe(port)["checks"] == {"a": "up", "b": "down", "c": "down"}
