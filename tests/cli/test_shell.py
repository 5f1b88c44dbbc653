"""`scoutdi shell`, through a pipe and on a terminal."""

import signal
import subprocess
import sys
import textwrap

import pytest

from tests.cli.terminal import Terminal
from tests.support import PATIENCE

SHOP = """
    import asyncio, sqlite3, time
    from collections.abc import AsyncIterator, Iterator

    class Basket: ...
    class Feed: ...

    class Slow:
        def commit(self): print("committing"), time.sleep(0.5)
        def rollback(self): ...

    def basket() -> Iterator[Basket]:
        yield Basket()
        print("committed")

    async def feed() -> AsyncIterator[Feed]:
        yield Feed()
        await asyncio.sleep(0)
        print("closed")

    def database() -> sqlite3.Connection: return sqlite3.connect(":memory:")
    async def count(database): return database.execute("select 6 * 7").fetchone()[0]
    def tick(): print("tick")
"""
MANIFEST = """
config: {properties: {token: {default: canary-token, secret: true}}}
beans:
  basket: {factory: 'shop:basket', scope: request}
  feed: {factory: 'shop:feed', scope: application}
  database: {factory: 'shop:database', scope: application}
jobs: {tick: {run: 'shop:tick'}}
"""
SHELL = [sys.executable, "-m", "scoutdi", "shell"]


@pytest.fixture(autouse=True)
def files(project):
    project.write("shop.py", SHOP)
    project.write("app.yaml", MANIFEST)


def piped(source, *arguments):
    source = textwrap.dedent(source)
    return subprocess.run(
        [*SHELL, *arguments], input=source, capture_output=True, text=True, timeout=PATIENCE
    )


def test_piped_code_runs_as_in_a_file_and_shows_its_expressions():
    done = piped(
        '''
        import asyncio, shop
        app.state.name, scoutdi.current_context().subject
        def double(number):
            twice = number * 2

            return twice
        # A comment.
        if not double(2):
            print("no")

        else:
            print("""yes

        indeed""")
        @staticmethod
        def listed(): return [
        1]
        listed()
        app.get(Basket) is await app.aget("basket")
        await shop.count(app.get("database"))
        jobs.schedule(asyncio.sleep, args=[0, _]).result()
        for number in range(2):
            print(number)''',
        "--subject",
        "ada",
    )
    printed = "('STARTED', 'ada')\nyes\n\nindeed\n[1]\nTrue\n42\n42\n0\n1\ncommitted\nclosed\n"
    assert (done.returncode, done.stdout, done.stderr) == (0, printed, "")


def test_errors_are_masked_and_end_nothing_but_an_exit_does():
    done = piped(
        """
        raise ValueError(config["token"])
        1 +* 2
        config["token"]
        basket = app.get(Basket)
        exit(3)
        print("unreached")
        """
    )
    assert (done.returncode, done.stdout) == (3, "'***'\ncommitted\nclosed\n")
    assert "ValueError: ***" in done.stderr and "SyntaxError" in done.stderr
    assert "canary" not in done.stderr and "repl.py" not in done.stderr


def test_an_await_begins_on_the_main_thread_after_another_has_run_the_loop():
    done = piped(
        """
        import asyncio, threading, time
        async def spin():
            while True:
                await asyncio.sleep(0)
        async def thread(): return threading.current_thread().name
        spinning = await asyncio.sleep(0, asyncio.create_task(spin()))
        import sys; sys.setswitchinterval(1e-6)
        """
        + "jobs.schedule(thread).result(), 0\n        await thread()\n        " * 10
    )
    assert done.stdout == "('scoutdi-loop', 0)\n'MainThread'\n" * 10 + "closed\n"


def test_a_job_that_blocks_the_loop_does_not_keep_the_shell_open(project):
    project.write("app.yaml", "executor: {stop_timeout: 100ms}")
    done = piped(
        """
        import threading, time
        blocking = threading.Event()
        async def block(): blocking.set(), time.sleep(600)
        jobs.schedule(block) and blocking.wait()
        """
    )
    assert (done.returncode, done.stdout, "left behind" in done.stderr) == (0, "True\n", True)


@pytest.fixture
def open_terminal(tmp_path):
    terminals = []

    def open_terminal():
        terminals.append(Terminal("shell", HOME=str(tmp_path), TERM="dumb"))
        terminals[-1].expect(">>> ")
        return terminals[-1]

    yield open_terminal
    for terminal in terminals:
        terminal.close()


def test_ctrl_c_ends_the_statement_and_ctrl_d_the_shell(open_terminal):
    terminal = open_terminal()
    terminal.type("import asyncio, time\n", ">>> ")
    for waiting in ("time.sleep(600)", "await asyncio.sleep(600)", "await asyncio.sleep(time.sleep(600))"):
        terminal.type(f"print(6 * 7); {waiting}\n", "42\r\n")
        terminal.type("\x03", "KeyboardInterrupt", ">>> ")
    terminal.type("import shop\n", ">>> ")
    terminal.type("with app.transaction() as work: work.join(shop.Slow())\n\n", "committing")
    terminal.type("\x03", "KeyboardInterrupt", ">>> ")
    terminal.type("if app:\n", "... ")
    terminal.type("  await asyncio.sleep(0, app.state.name)\n\n", "'STARTED'", ">>> ")
    terminal.type("\x04", "closed")
    assert terminal.process.wait(PATIENCE) == 0
    assert "tick" not in terminal.output and "repl.py" not in terminal.output


def test_completion_and_a_history_without_secrets(open_terminal, tmp_path):
    pytest.importorskip("readline")
    terminal = open_terminal()
    terminal.type("app.get(Bask\t)\n", "<shop.Basket object", ">>> ")
    terminal.type("guess = 'canary-token'\n", ">>> ")
    terminal.type("\x04", "committed")
    assert terminal.process.wait(PATIENCE) == 0
    assert "canary" not in (tmp_path / ".scoutdi_history").read_text()
    open_terminal().type("\x10\n", "<shop.Basket object")


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGHUP])
def test_a_signal_at_the_prompt_stops_the_app(open_terminal, number):
    terminal = open_terminal()
    terminal.process.send_signal(number)
    terminal.expect("closed")
    assert terminal.process.wait(PATIENCE) == 0


def test_a_failed_lookup_shows_none_of_scoutdi_s_frames():
    done = piped("def find(): app.get('baskte')\n\nfind()\n")
    assert "did you mean 'basket'" in done.stderr and done.stderr.count("File ") == 2, done.stderr
