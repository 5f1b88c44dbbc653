"""An async `main` has the main thread, and shares its event loop with the rest of the app."""

import signal

import pytest

SHOP = """
    import asyncio, ctypes, functools, signal, sqlite3, sys, threading, time
    from collections.abc import AsyncIterator
    import scoutdi

    def place():
        return threading.current_thread() is threading.main_thread(), id(asyncio.get_running_loop())

    class Pool:
        pass

    async def pool() -> AsyncIterator[Pool]:
        made = Pool()
        made.place = place()
        yield made
        await asyncio.sleep(0)
        print("closed", place() == made.place)

    def database() -> sqlite3.Connection:
        return sqlite3.connect(":memory:")

    class Impatient:
        def __init__(self, jobs: scoutdi.JobManager):
            jobs.schedule(asyncio.sleep, args=[0]).result()

    async def shares(pool: Pool, database: sqlite3.Connection, jobs: scoutdi.JobManager):
        async def job(): return place()
        async def late():
            await asyncio.sleep(0.1)
            print("late", place() == pool.place)
        database.execute("select 1")
        print(place()[0], place() == pool.place == await jobs.schedule(job))
        jobs.schedule(late)
        await asyncio.sleep(0.02)

    async def handles():
        heard = asyncio.Event()
        asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, heard.set)
        print("ready")
        await heard.wait()
        return 3

    @functools.wraps(handles)
    def decorated():
        return handles()

    async def exits():
        signal.signal(signal.SIGTERM, lambda *_: sys.exit(4))
        print("ready")
        await asyncio.sleep(600)

    async def exits_in_callback():
        loop = asyncio.get_running_loop()
        loop.add_signal_handler(signal.SIGTERM, sys.exit, 5)
        print("ready")
        await asyncio.sleep(600)

    async def outlives_a_callback():
        asyncio.get_running_loop().call_soon(sys.exit, 6)
        await asyncio.sleep(0.01)

    async def handles_another():
        asyncio.get_running_loop().add_signal_handler(signal.SIGUSR1, print)
        print("ready")
        await asyncio.sleep(600)

    async def removes():
        loop = asyncio.get_running_loop()
        loop.add_signal_handler(signal.SIGTERM, print)
        loop.remove_signal_handler(signal.SIGTERM)
        print("ready")
        await asyncio.sleep(600)

    async def blocks():
        print("ready")
        time.sleep(600)

    async def is_stuck_in_c():
        asyncio.get_running_loop().add_signal_handler(signal.SIGUSR1, print)
        libc, mutex = ctypes.CDLL(None), ctypes.create_string_buffer(64)
        libc.pthread_mutex_lock(mutex)
        print("ready")
        libc.pthread_mutex_lock(mutex)

    async def leaves_a_blocking_job(jobs: scoutdi.JobManager):
        async def block():
            try:
                await asyncio.sleep(600)
            finally:
                time.sleep(600)
        jobs.schedule(block)
        await asyncio.sleep(0.05)

    async def leaves_threads():
        def finish():
            threading.main_thread().join()
            print("finished")
        threading.Thread(target=threading.Event().wait).start()
        threading.Timer(600, print).start()
        threading.Thread(target=finish, daemon=False).start()

    async def is_stopped(app: scoutdi.App):
        app.jobs.schedule(lambda: app.stop())
        await asyncio.sleep(600)

    async def web(scope, receive, send):
        while scope["type"] == "lifespan":
            kind = (await receive())["type"]
            print(kind, place()[0])
            await send({"type": kind + ".complete"})
            if kind == "lifespan.shutdown":
                return
"""
BEANS = """
beans:
  pool: {factory: 'shop:pool', scope: application, eager: true}
  database: {factory: 'shop:database', scope: application, eager: true, destroy: close}
"""
HURRIED = "executor: {stop_timeout: 100ms}\n"


@pytest.fixture
def spawn(project):
    project.write("shop.py", SHOP)

    def spawn(main, manifest=BEANS):
        project.write("app.yaml", f"{manifest}main: shop:{main}")
        return project.spawn("run")

    return spawn


def test_beans_jobs_and_cleanups_share_the_loop_and_the_thread_of_main(spawn):
    process = spawn("shares")
    assert (process.wait(), process.stdout) == (0, "True True\nlate True\nclosed True\n")


def test_the_exit_waits_only_for_threads_that_are_said_to_be_no_daemons(spawn):
    process = spawn("leaves_threads")
    assert (process.wait(), process.stdout) == (0, "closed True\nfinished\n")


def test_sync_code_of_the_start_may_wait_for_the_loop(spawn):
    process = spawn(
        "shares", BEANS + "  impatient: {class: 'shop:Impatient', scope: application, eager: true}\n"
    )
    assert (process.wait(), process.stdout) == (0, "True True\nlate True\nclosed True\n")


@pytest.mark.parametrize(
    ("main", "status"),
    [
        ("handles", 3),
        ("decorated", 3),
        ("exits", 4),
        ("exits_in_callback", 5),
        ("handles_another", 0),
        ("removes", 0),
        ("blocks", 0),
    ],
)
def test_sigterm_ends_main_and_the_cleanup_runs(spawn, main, status):
    process = spawn(main, BEANS + HURRIED)
    process.expect("ready")
    assert (process.stop(), process.stdout) == (status, "ready\nclosed True\n")
    assert "Traceback" not in process.stderr


def test_a_signal_is_heard_while_main_is_stuck_and_its_loop_handles_signals(spawn):
    process = spawn("is_stuck_in_c", HURRIED)
    process.expect("ready")
    assert process.stop() == 0 and "left behind: main" in process.stderr


def test_a_job_that_blocks_the_loop_does_not_hold_up_the_stop(spawn):
    process = spawn("leaves_a_blocking_job", BEANS + HURRIED)
    assert (process.wait(), process.stdout) == (0, "closed True\n")


def test_the_exit_of_a_plain_callback_is_only_logged(spawn):
    process = spawn("outlives_a_callback")
    assert process.wait() == 0 and "the event loop goes on" in process.stderr


def test_a_job_may_stop_the_app(spawn):
    process = spawn("is_stopped")
    assert (process.wait(), process.stdout) == (0, "closed True\n")


def test_the_web_server_shares_the_loop_and_leaves_the_signals_alone(spawn):
    process = spawn("handles_another", BEANS + "web: {app: 'shop:web', port: 0}\n")
    process.expect("ready")
    assert process.stop(signal.SIGINT) == 0
    assert process.stdout == "lifespan.startup True\nready\nlifespan.shutdown True\nclosed True\n"
