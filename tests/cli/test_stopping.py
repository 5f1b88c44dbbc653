"""A process stops when it is told to, at every stage and whatever the app's code is doing."""

import json
import signal
import subprocess
import textwrap
from contextlib import suppress

import pytest

SHOP = """
    import asyncio, atexit, multiprocessing, os, pathlib, signal, sqlite3, sys
    import threading, time
    from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
    import scoutdi

    FORK = multiprocessing.get_context("fork")

    def say(text): os.write(1, f"{text}\\n".encode())
    def job(): say("job ran")
    def main(): say("main ran")
    def stop_myself(): signal.raise_signal(signal.SIGTERM)

    def sleep():
        say("hanging")
        time.sleep(600)

    def sleep_in_c():
        holder, waiter = (sqlite3.connect(f"{os.getpid()}.db", timeout=600) for _ in range(2))
        holder.execute("begin exclusive")
        threading.Timer(0.1, say, ["hanging"]).start()
        waiter.execute("begin exclusive")

    def ignore_interrupts():
        while True:
            try: sleep()
            except BaseException: pass

    async def sleep_async():
        say("hanging")
        await asyncio.sleep(600)

    async def block_loop(): sleep()

    class Pool:
        def close(self): say("closed")
        def hang(self): sleep()
        def hang_in_c(self): sleep_in_c()
"""
POOL = {"class": "shop:Pool", "scope": "application", "eager": True, "destroy": "close", "order": -1}


@pytest.fixture
def spawn(project):
    """Starts an app in a folder of its own, so that the cases of a test can wait at the same time."""

    def start(code="", *arguments, beans=None, stop_timeout=0, **sections):
        folder = f"app{len(list(project.folder.glob('app*')))}"
        project.write(f"{folder}/shop.py", textwrap.dedent(SHOP) + textwrap.dedent(code))
        manifest = {"beans": {"pool": POOL, **(beans or {})}, "executor": {"stop_timeout": stop_timeout}}
        project.write(f"{folder}/app.yaml", json.dumps({"name": "shop", **manifest, **sections}))
        return project.spawn(*(arguments or ["run"]), folder)

    return start


def eager(factory, **keys):
    return {"factory": f"shop:{factory}", "scope": "application", "eager": True, **keys}


def stop_all(processes, once="hanging"):
    """Sends SIGTERM to each process once it has said `once`, and checks that all of them stop cleanly."""
    for process in processes:
        process.expect(once)
        process.popen.terminate()
    for process in processes:
        assert process.wait() == 0, process.output
        assert "Traceback" not in process.stderr and "Exception ignored" not in process.stderr


WORK = {"main": "shop:main", "jobs": {"job": {"run": "shop:job"}}}
WEB = {"app": "shop:web", "port": 0}
LIFESPAN = """
    async def web(connection, receive, send):
        await receive()
        {startup}
        await send(dict(type="lifespan.startup.complete"))
        await receive()
        await send(dict(type="lifespan.shutdown.complete"))
"""


def test_a_signal_during_the_start_runs_no_job_no_main_and_no_further_bean(spawn):
    code = """
        def first(app: scoutdi.App) -> int:
            app.jobs.schedule(job, start_in="500ms")
            stop_myself()
            say(app.jobs.schedule(job).state.name)
            time.sleep(0.6)
            return 1

        def second() -> str: say("second bean")

        class Watcher:
            def hear(self, event):
                if event.state == "STARTED": stop_myself()
                if event.state in ("STOPPING", "STOPPED"): say(event.state)
    """
    beans = {"first": eager("first", order=1), "second": eager("second", order=2)}
    watcher = {"class": "shop:Watcher", "scope": "application", "observes": {"hear": "scoutdi:StateChanged"}}
    stored = {"job": {"run": "shop:job", "persistent": True}}
    in_import = spawn("stop_myself()", **WORK)
    in_bean = spawn(code, beans=beans, stop_timeout=60, **WORK)
    in_observer = spawn(code, beans={"watcher": watcher}, stop_timeout=60, main="shop:main", jobs=stored)
    assert (in_import.wait(), in_import.stdout) == (0, "")
    assert (in_bean.wait(), in_bean.stdout) == (0, "REJECTED\nclosed\n")
    assert (in_observer.wait(), in_observer.stdout) == (0, "STOPPING\nclosed\nSTOPPED\n")
    assert "Started" not in in_bean.stderr + in_observer.stderr


def test_a_start_that_hangs_is_stopped(spawn):
    factories = ["sleep", "sleep_async", "sleep_in_c", "ignore_interrupts"]
    processes = [spawn(beans={"slow": eager(factory)}, **WORK) for factory in factories]
    processes.append(spawn(LIFESPAN.format(startup="await sleep_async()"), web=WEB, main="shop:main"))
    in_import = spawn("sleep()", **WORK)
    stop_all([*processes, in_import])
    for process in processes:
        assert " ran" not in process.stdout and process.stdout.count("closed") == 1
        assert "Interrupting the start" in process.stderr and "Stopped shop" in process.stderr


def test_a_worker_and_a_manual_run_hear_a_signal_during_the_start(spawn):
    code = "def slow() -> int: stop_myself(); return 1"
    options = {"beans": {"slow": eager("slow")}, "stop_timeout": 60}
    queued = {"job": {"run": "shop:job", "queue": "q"}}
    worker = spawn(code, "worker", cluster={"broker": "memory://"}, jobs=queued, **options)
    manual = spawn(code, "jobs", "--run", "job", **options, **WORK)
    assert (worker.wait(), worker.stdout, "ready" in worker.stderr) == (0, "closed\n", False)
    assert (manual.wait(), manual.stdout) == (1, "closed\n")
    assert "job 'job' did not run" in manual.stderr


@pytest.mark.parametrize(
    "server", [("uvicorn", "--port", "0", "site_:asgi"), ("gunicorn", "-b", "127.0.0.1:0", "site_:wsgi")]
)
def test_a_server_that_is_told_to_stop_during_the_start_runs_no_job(project, server):
    project.write("shop.py", SHOP + "    def slow() -> int: stop_myself(); return 1")
    project.write("app.yaml", json.dumps({"beans": {"pool": POOL, "slow": eager("slow")}, **WORK}))
    project.write(
        "site_.py",
        """
        import scoutdi
        from scoutdi.integrations import asgi, wsgi

        async def nothing(connection, receive, send): pass

        app = scoutdi.load()
        asgi, wsgi = asgi.ScoutMiddleware(nothing, app), wsgi.ScoutMiddleware(print, app)
        """,
    )
    process = project.spawn(*server[1:], module=server[0])
    process.expect("closed")
    process.stop()
    assert "job ran" not in process.stdout


def test_a_main_that_does_not_end_is_left_behind(spawn):
    processes = [spawn(main=f"shop:{main}") for main in ("sleep_in_c", "ignore_interrupts", "block_loop")]
    stop_all(processes)
    assert [process.stdout.count("closed") for process in processes] == [1, 1, 1]


def test_sigterm_is_heard_while_a_reload_hangs(project, spawn):
    code = """
        def connect(host: str) -> str:
            return sleep() if host == "typo" else host

        def wait(): time.sleep(600)
    """
    project.write("a.properties", "host=good")
    options = {
        "config": {"files": "../a.properties", "properties": {"host": "localhost"}},
        "beans": {"db": eager("connect", refresh=True, args=["${host}"])},
    }
    queued = {"job": {"run": "shop:job", "queue": "q", "start_in": "1h"}}
    processes = [
        spawn(code, **options),
        spawn(code, main="shop:wait", **options),
        spawn(code, "worker", cluster={"broker": "memory://"}, jobs=queued, **options),
    ]
    for process in processes:
        process.expect("Started")
    project.write("a.properties", "host=typo")
    for process in processes:
        process.popen.send_signal(signal.SIGHUP)
    stop_all(processes)
    assert all(process.stdout.endswith("closed\n") for process in processes)


STUCK = """
    atexit.register(print, "farewell", end="")

    def deaf():
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        sleep()

    def chatter():
        say("hanging")
        with open(os.devnull, "w") as sys.stderr:
            while True: print("x" * 100_000, file=sys.stderr)

    async def to_thread(): await asyncio.to_thread(sleep)
    def thread(): threading.Thread(target=chatter, daemon=False, name="chatter").start()
    def thread_pool(): ThreadPoolExecutor(1).submit(sleep).result()
    def process_pool(): ProcessPoolExecutor(1, FORK).submit(sleep).result()
    def child(): FORK.Process(target=deaf, name="deaf").start()
"""


def test_what_a_job_leaves_behind_does_not_keep_the_process_alive(spawn):
    names = ["thread", "child", "to_thread", "thread_pool", "process_pool"]
    processes = [spawn(STUCK, jobs={"stuck": {"run": f"shop:{name}"}}) for name in names]
    stop_all(processes)
    assert [process.stdout for process in processes] == ["hanging\nclosed\nfarewell"] * len(names)
    assert "left behind: thread 'chatter'" in processes[0].stderr
    assert "ended: child process 'deaf'" in processes[1].stderr


def test_a_stuck_persistent_run_is_handed_over_and_main_keeps_its_status(project, spawn):
    code = """
        began = threading.Event()
        def stuck(): ThreadPoolExecutor(1).submit(lambda: (began.set(), sleep())).result()
        def wait(): return began.wait() and 3
    """
    process = spawn(code, main="shop:wait", jobs={"stuck": {"run": "shop:stuck", "persistent": True}})
    assert process.wait() == 3
    history = project.cli("jobs", "app0", "--history", "--json").json()["history"]
    assert [run["outcome"] for run in history] == ["waiting", "interrupted"]


def test_the_threads_of_main_are_awaited_until_a_stop_is_requested(project, spawn):
    code = """
        def finish():
            while not pathlib.Path("go").exists(): time.sleep(0.01)
            say("finished")

        def finite(): threading.Thread(target=finish).start()
        def endless(): threading.Thread(target=sleep).start()
        def poller() -> int: return endless() or 1
        async def gives_up(): await asyncio.wait([asyncio.create_task(asyncio.to_thread(sleep))], timeout=0.1)
    """
    finite, endless = spawn(code, main="shop:finite"), spawn(code, main="shop:endless")
    of_a_bean = spawn(code, main="shop:main", beans={"poller": eager("poller")})
    abandoned = spawn(code, main="shop:gives_up")
    stop_all([endless], once="Waiting for threads")
    assert (of_a_bean.wait(), abandoned.wait()) == (0, 0)
    finite.expect("Waiting for threads")
    project.write("go", "")
    assert (finite.wait(), finite.stdout) == (0, "closed\nfinished\n")


def test_the_web_server_stops_though_a_job_blocks_its_loop_or_stops_the_app(project, spawn):
    code = """
    async def block():
        while not pathlib.Path("go").exists(): await asyncio.sleep(0.01)
        sleep()

    def leave(app: scoutdi.App):
        while not pathlib.Path("go").exists(): time.sleep(0.01)
        app.stop()
    """
    code = LIFESPAN.format(startup="pass") + code
    blocked, left = (spawn(code, web=WEB, jobs={job: {"run": f"shop:{job}"}}) for job in ("block", "leave"))
    for process in (blocked, left):
        process.expect("Started")
    project.write("go", "")
    stop_all([blocked])
    assert "The event loop is blocked" in blocked.stderr and blocked.stdout.endswith("closed\n")
    assert (left.wait(), left.stdout) == (0, "closed\n")


def test_a_second_ctrl_c_waits_for_nothing(spawn):
    def hanging(destroy):
        return {name: {**POOL, "destroy": destroy, "order": 1} for name in ("a", "b")}

    patient = {"stop_timeout": 600}
    before_stop = [
        spawn(beans={"slow": eager("sleep_in_c")}, **patient),
        spawn(main="shop:ignore_interrupts", **patient),
        spawn(STUCK, jobs={"stuck": {"run": "shop:process_pool"}}, **patient),
        spawn("", "jobs", "--run", "stuck", jobs={"stuck": {"run": "shop:sleep"}}, **patient),
    ]
    in_stop = [
        spawn(beans=hanging("hang")),
        spawn(beans=hanging("hang_in_c")),
        spawn("atexit.register(sleep)", **patient),
    ]
    for process in in_stop:
        process.expect("Started")
        process.popen.send_signal(signal.SIGINT)
    for process in before_stop:
        process.expect("hanging")
        process.popen.terminate()
    for process in before_stop + in_stop:
        process.expect("hanging")
    for process in before_stop + in_stop:
        # The system may deliver two signals that are sent together in either order.
        with suppress(subprocess.TimeoutExpired):
            process.popen.wait(0.1)
        assert (process.stop(signal.SIGINT), "Traceback" in process.stderr) == (130, False)


def test_a_signal_to_a_child_that_was_just_forked_does_not_stop_the_app(spawn):
    code = """
        def forks():
            for _ in range(30):
                child = FORK.Process(target=time.sleep, args=(600,))
                child.start(), child.terminate(), child.join()
            return 1 if scoutdi.current_context().monitor.cancelled else 3
    """
    assert spawn(code, main="shop:forks").wait() == 3


def test_a_signal_ends_a_manual_run_with_its_outcome(spawn):
    process = spawn("", "jobs", "--run", "slow", "--json", jobs={"slow": {"run": "shop:sleep_async"}})
    process.expect("hanging")
    assert process.stop() == 1
    report = json.loads(process.stdout.removeprefix("hanging\nclosed\n"))
    assert report["outcome"] == "failed" and "the app is stopping" in report["error"]


DAEMON = """
    def detach(leave):
        if os.fork(): leave(0)
        os.setsid()

    def work():
        atexit.register(say, "farewell")
        threading.Timer(0.1, say, ["worked"]).start()

    def forks_once(): detach(os._exit), work()
    def exits(): detach(sys.exit), work(), sys.exit(0)

    def forks_twice():
        if os.fork() or os.fork(): os._exit(0)
        work()
"""


def test_a_main_that_becomes_a_daemon_ends_like_any_program(spawn):
    processes = {main: spawn(DAEMON, main=f"shop:{main}") for main in ("forks_once", "forks_twice", "exits")}
    for main, process in processes.items():
        assert process.wait() == 0
        closed = ["closed"] * (2 if main == "exits" else 1)  # There, the parent stops its app too.
        assert sorted(process.stdout.split()) == [*closed, "farewell", "worked"]


def test_the_time_limit_holds_in_a_daemon_that_an_import_has_forked(spawn):
    process = spawn(DAEMON + "    detach(os._exit), signal.alarm(60)", "run", "--for", "10ms")
    process.expect("Stopped shop")
    assert (process.wait(), process.stdout) == (0, "closed\n")


def test_an_interrupt_that_arrives_just_before_a_blocking_call_is_not_lost(spawn):
    code = """
        import ctypes
        def waits():
            # Python runs no handler between the two calls, as if the signal had come before the second.
            try: list(map(ctypes.CDLL(None).sleep, [600, 600]))
            except KeyboardInterrupt: say("interrupted")
    """
    process = spawn(code, "run", "--for", "100ms", main="shop:waits")
    assert (process.wait(), process.stdout) == (0, "interrupted\nclosed\n")
