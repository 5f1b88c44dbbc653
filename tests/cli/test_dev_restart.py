"""`scoutdi run --dev` restarts the app in a fresh process, after an edit of its code or its structure."""

import os
import re
import signal
import socket
import subprocess
import sys
import threading

import httpx
import psutil
import pytest

from tests.cli.terminal import Terminal
from tests.integrations.sites import get, port_of
from tests.support import PATIENCE, eventually

SHOP = """
import os

WORD = "one"

def announce():
    print("opened", WORD, os.getpid())
    yield
    print("closed", WORD, os.getpid())
"""
BEANS = "beans: {a: {factory: 'shop:announce', scope: application, eager: true}}\n"
SITE = """
import os, scoutdi, shop

async def web(scope, receive, send):
    if scope["type"] == "http":
        word = shop.WORD
        if scope["path"] == "/late":
            from parts.late import WORD as word
        await send({"type": "http.response.start", "status": 200})
        await send({"type": "http.response.body", "body": f"{word} {os.getpid()}".encode()})
"""
WEB = "web: {app: 'site_:web', port: 0}\n"


@pytest.fixture
def run_dev(project, monkeypatch):
    """Starts the shop in dev mode. Afterwards, none of its processes may be left."""
    monkeypatch.delenv("PYTHONDONTWRITEBYTECODE", raising=False)
    project.write("shop.py", SHOP)
    project.write("site_.py", SITE)

    def start(manifest=BEANS, *options):
        project.write("app.yaml", manifest)
        process = project.spawn("run", "--dev", *options)
        process.expect("Started")
        return process

    yield start
    project.close()
    eventually(lambda: not processes_in(project.folder), "the end of all children")


def processes_in(folder):
    found = psutil.process_iter(["cwd", "cmdline"])
    return [each for each in found if each.info["cwd"] == str(folder) and "--dev" in each.info["cmdline"]]


def set_word(project, word):
    project.write("shop.py", SHOP.replace("one", word))


def served(port, path="/"):
    return get(port, path).text.split()


def test_an_edit_of_code_stops_the_old_process_before_the_new_one_starts(project, run_dev):
    process = run_dev()
    for word in ("two", "six"):  # The size stays, so bytecode of the same second would look current.
        set_word(project, word)
        process.expect(f"opened {word}")
    assert process.stop() == 0
    steps = [line.split() for line in process.stdout.splitlines()]
    assert [step[:2] for step in steps] == [
        [a, b] for b in ("one", "two", "six") for a in ("opened", "closed")
    ]
    assert len({step[2] for step in steps}) == 3
    assert process.stderr.count("The code has changed in 'shop.py'; restarting") == 2


def test_values_apply_live_and_other_files_are_ignored(project, run_dev):
    project.write("a.properties", "size=1\n")
    process = run_dev(BEANS + "config: {files: [a.properties], properties: {size: {type: int}}}")
    project.write("tests/test_shop.py", "unused = 1\n")
    project.write("scratch.py", "def broken(:\n")
    project.write("shop.py", SHOP)
    for size in (2, 3):
        project.write("a.properties", f"size={size}\n")
        process.expect(f"'size' is now '{size}'")
    assert process.stop() == 0 and "restarting" not in process.stderr and "ERROR" not in process.stderr


@pytest.mark.parametrize(
    ("line", "shown"),
    [
        ("def broken(:", "shop.py:9:12"),
        ("undefined_name", "shop.py:9"),
        ("import absent_module", "shop.py:9"),
        ("import json; json.loads('')", "shop.py:9"),
        ("raise SystemExit(4)", "shop.py:9"),
        ("os._exit(4)", "ended with status 4"),
    ],
)
def test_a_broken_edit_is_shown_while_the_old_process_serves(project, run_dev, line, shown):
    process = run_dev(BEANS + WEB)
    port = port_of(process)
    before = served(port)
    project.write("shop.py", f"{SHOP}{line}\n")
    process.expect(shown)
    assert served(port) == before
    set_word(project, "two")
    eventually(lambda: served(port)[0] == "two")
    assert process.stop() == 0
    assert process.stderr.count("was not applied") == 1 and "Traceback" not in process.stderr


def test_a_missing_module_may_be_added_and_an_import_that_hangs_may_be_mended(project, run_dev):
    process = run_dev()
    project.write("shop.py", SHOP + "from extra.words import WORD\n")
    process.expect("'extra'")
    project.write("extra/words.py", "import time\nprint('hanging')\ntime.sleep(1000)\n")
    process.expect("hanging")
    project.write("extra/words.py", "WORD = 'added'\n")
    process.expect("opened added")
    assert process.stop() == 0 and "Interrupting" not in process.stderr


def test_a_module_that_is_imported_late_counts_too(project, run_dev):
    project.write("parts/late.py", "WORD = 'late'\n")
    process = run_dev(BEANS + WEB)
    port = port_of(process)
    assert served(port, "/late")[0] == "late"
    project.write("parts/late.py", "WORD = 'late' 1\n")
    process.expect("parts/late.py:1")
    project.write("parts/helper.py", "import os\nWORD = undefined_name\n")
    project.write("parts/late.py", "from parts.helper import WORD\n")
    process.expect("parts/helper.py:2")
    assert served(port, "/late")[0] == "late"
    project.write("parts/helper.py", "WORD = 'later'\n")
    eventually(lambda: served(port, "/late")[0] == "later")


def test_a_late_module_that_needs_the_started_app_may_be_edited(project, run_dev):
    project.write("shop.py", SHOP.replace("    yield", "    os.environ['READY'] = ''\n    yield"))
    late = "import os\nWORD = os.environ['READY'] + 'one'\n"
    project.write("parts/late.py", late)
    process = run_dev(BEANS + WEB)
    port = port_of(process)
    assert served(port, "/late")[0] == "one"
    project.write("parts/late.py", late.replace("one", "two"))
    eventually(lambda: served(port, "/late")[0] == "two")
    assert "ERROR" not in process.stderr


def test_a_module_that_is_loaded_by_its_path_counts_too(project, run_dev):
    project.write("plugins/bell.py", "print('ding')\n")
    loading = (
        "import importlib.util, sys\n"
        "spec = importlib.util.spec_from_file_location('bell', 'plugins/bell.py')\n"
        "sys.modules['bell'] = importlib.util.module_from_spec(spec)\n"
        "spec.loader.exec_module(sys.modules['bell'])\n"
    )
    project.write("shop.py", SHOP + loading)
    process = run_dev()
    project.write("plugins/bell.py", "print('ding-dong')\n")
    process.expect("ding-dong")


def test_an_edit_that_a_failing_check_has_imported_first_is_not_lost(project, run_dev):
    process = run_dev()
    edit = (
        f"import pathlib\npathlib.Path('shop.py').write_text({SHOP.replace('one', 'two')!r})\nimport shop\n"
    )
    project.write("editor.py", edit)
    project.write("app.yaml", "beans: {b: 'editor:Absent'}\n")
    process.expect("was not applied")
    project.write("app.yaml", BEANS)
    process.expect("opened two")


def test_a_manifest_that_has_failed_for_an_outside_cause_may_be_saved_again(project, run_dev):
    process = run_dev()
    project.write("extra.py", "open('needed').close()\nclass Part: ...\n")
    project.write("app.yaml", "name: again\nbeans: {b: 'extra:Part'}\n")
    process.expect("was not applied")
    project.write("needed", "")
    (project.folder / "app.yaml").touch()
    process.expect("Started again")


def test_an_edit_of_the_manifest_is_checked_after_one_whose_check_has_crashed(project, run_dev):
    process = run_dev()
    project.write("extra.py", "import os\nos._exit(4)\n")
    project.write("app.yaml", "beans: {b: 'extra:Part'}\n")
    process.expect("ended with status 4")
    project.write("app.yaml", BEANS + "name: again\n")
    process.expect("Started again")


def test_a_new_type_may_be_saved_together_with_its_property(project, run_dev):
    process = run_dev()
    project.write("shop.py", SHOP.replace("one", "two") + "import enum\nSize = enum.Enum('Size', 'big')\n")
    project.write("app.yaml", BEANS + "config: {properties: {size: {type: 'shop:Size', default: big}}}\n")
    process.expect("opened two")
    assert process.stop() == 0 and "ERROR" not in process.stderr


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux shows them")
@pytest.mark.parametrize("victim", ["app", "launcher"])
def test_processes_that_the_app_leaves_running_are_ended(project, run_dev, victim):
    starting = (
        "    import subprocess, sys\n"
        "    command = [sys.executable, '-c', 'import time; time.sleep(1000)', '--dev']\n"
        "    print('helper', subprocess.Popen(command).pid, os.getpid())\n"
    )
    code = SHOP.replace("    yield", f"{starting}    yield")
    project.write("shop.py", code)
    process = run_dev()
    project.write("shop.py", code.replace("one", "two"))
    process.expect("helper", times=2)
    process.expect("Started", times=2)
    (old, _), (new, app) = re.findall(r"helper (\d+) (\d+)", process.stdout)
    running = {each.pid for each in processes_in(project.folder)}
    assert int(old) not in running and int(new) in running
    os.kill(int(app) if victim == "app" else process.popen.pid, signal.SIGKILL)
    assert process.wait() == -signal.SIGKILL


def test_a_new_module_in_a_scanned_package_is_found(project, run_dev):
    project.write("parts/__init__.py", "class Part: ...\n")
    process = run_dev(
        "scan: [{package: parts, subclasses_of: 'parts:Part', scope: application, eager: true}]"
    )
    project.write(
        "parts/bell.py", "import parts\nclass Bell(parts.Part):\n    def __init__(self): print('rung')\n"
    )
    process.expect("rung")


def test_no_request_fails_during_restarts_and_the_console_stays(project, run_dev):
    process = run_dev(BEANS + WEB, "--console")
    console = eventually(lambda: re.search(r"(http://\S+/)(\?token=\S+)", process.stdout))
    port = int(re.search(r"Serving on http://127.0.0.1:(\d+)", process.stderr)[1])
    words, failures, done = set(), [], threading.Event()

    def ask(headers):
        with httpx.Client(timeout=PATIENCE, trust_env=False, headers=headers) as client:
            while not done.wait(0.002):
                try:
                    words.add(client.post(f"http://127.0.0.1:{port}").raise_for_status().text.split()[0])
                except httpx.HTTPError as error:
                    failures.append(error)

    clients = [threading.Thread(target=ask, args=(each,)) for each in ({}, {"Connection": "close"})]
    for client in clients:
        client.start()
    try:
        for word in ("two", "three", "four"):
            set_word(project, word)
            eventually(lambda word=word: word in words)
    finally:
        done.set()
        for client in clients:
            client.join()
    assert failures == []
    state = httpx.get(f"{console[1]}state{console[2]}", trust_env=False).json()
    assert [entry["kind"] for entry in state["reloads"]] == ["restarted"] * 3 + ["started"]


def test_a_busy_port_is_a_broken_edit_and_a_free_one_replaces_the_old(project, run_dev):
    process = run_dev(WEB)
    port = port_of(process)
    with socket.create_server(("127.0.0.1", 0)) as other:
        new_port = other.getsockname()[1]
        project.write("app.yaml", WEB.replace("0", str(new_port)))
        process.expect("the port is in use")
        assert served(port)[0] == "one"
    project.write("app.yaml", WEB.replace("0", str(new_port)) + "name: moved\n")
    process.expect("Started moved")
    assert served(new_port)[0] == "one"
    with pytest.raises(httpx.ConnectError):
        get(port)
    project.write("app.yaml", WEB.replace("0", f"{new_port}, host: localhost"))
    process.expect(f"Serving on http://localhost:{new_port}")


def test_after_a_failed_start_requests_wait_and_saving_again_tries_again(project, run_dev):
    process = run_dev(BEANS + WEB)
    port = port_of(process)
    project.write("shop.py", SHOP.replace("WORD, os", "open('needed').read(), os"))
    process.expect("Waiting for an edit")
    assert "shop.py:6, in announce" in process.stderr
    with socket.create_connection(("127.0.0.1", port), PATIENCE) as waiting:
        waiting.sendall(b"GET / HTTP/1.1\r\nHost: test\r\n\r\n")
        project.write("needed", "there")
        (project.folder / "shop.py").touch()
        assert waiting.recv(100).startswith(b"HTTP/1.1 200")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_signal_to_the_launcher_stops_the_app_even_during_a_check(project, run_dev, number):
    process = run_dev()
    project.write("shop.py", SHOP + "import time\nprint('hanging')\ntime.sleep(1000)\n")
    process.expect("hanging")
    assert process.stop(number) == (-number if number == signal.SIGKILL else 0)
    assert process.stdout.count("closed one") == 1 and "Traceback" not in process.stderr


def test_another_signal_reaches_the_apps_own_handler(project, run_dev):
    handlers = "import signal\nsignal.signal(signal.SIGUSR1, lambda n, _: print('heard', n))\n"
    project.write("shop.py", SHOP + handlers)
    process = run_dev()
    process.popen.send_signal(signal.SIGUSR1)
    process.expect(f"heard {signal.SIGUSR1.value}")
    assert process.stop() == 0


@pytest.mark.parametrize(
    ("body", "status"),
    [("return 3", 3), ("1 / 0", 1), ("os._exit(7)", 7), ("os.kill(os.getpid(), 9)", -9)],
)
def test_the_exit_status_is_that_of_the_app(project, run_dev, body, status):
    project.write("shop.py", "import threading\ndef main(): threading.Event().wait()\n")
    process = run_dev("main: shop:main")
    project.write("shop.py", f"import os\ndef main(): {body}\n")
    assert process.wait() == status


def test_a_bad_first_load_and_the_time_limit_end_the_command(project, run_dev):
    assert run_dev(BEANS, "--for", "100ms").wait() == 0
    project.write("app.yaml", "beans: {a: 'shop:Absent'}")
    done = project.cli("run", "--dev")
    assert done.status == 1 and done.stderr.count("app.yaml:1") == 1


def test_an_old_process_that_will_not_stop_hears_a_second_ctrl_c(project, run_dev):
    project.write("shop.py", SHOP + "    __import__('time').sleep(1000)\n")
    process = run_dev()
    process.popen.send_signal(signal.SIGTERM)
    process.expect("closed one")
    for each in processes_in(project.folder):  # As a terminal would.
        each.send_signal(signal.SIGINT)
    assert process.wait() == 130


def test_input_a_breakpoint_and_ctrl_c_work_in_a_terminal_after_a_restart(project, run_dev):
    main = "import time\ndef main():\n    print('got', input('name? '))\n    {}\n    time.sleep(1000)\n"
    project.write(
        "shop.py", SHOP + "    __import__('time').sleep(0.3)\n    print('clean')\n" + main.format("pass")
    )
    project.write("app.yaml", BEANS + "main: shop:main")
    terminal = Terminal("run", "--dev")
    try:
        terminal.expect("name? ")
        code = (project.folder / "shop.py").read_text()
        project.write("shop.py", code.replace("pass", "breakpoint()"))
        terminal.expect("name? ")
        terminal.type("Ada\n")
        terminal.expect("got Ada")
        terminal.expect("(Pdb) ")
        terminal.type("p 6 * 7\n")
        terminal.expect("42")
        project.write("shop.py", code)
        terminal.expect("name? ")
        terminal.type("\x03")
        terminal.expect("clean")  # One Ctrl-C is heard once, though each process gets it.
        assert terminal.process.wait(PATIENCE) == 0
    finally:
        terminal.close()


def test_the_apps_own_handler_hears_each_signal_once_whoever_it_was_sent_to(project, run_dev):
    code = """
        import signal, time
        def main():
            heard = []
            for number in (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1):
                signal.signal(number, lambda number, _: heard.append(number) or print("heard", number))
            print("ready")
            while signal.SIGTERM not in heard:
                time.sleep(0.01)
            return len(heard)
        """
    project.write("shop.py", code)
    project.write("app.yaml", "main: shop:main")
    terminal = Terminal("run", "--dev")
    try:
        terminal.expect("ready")
        for send, number in [(os.kill, 2), (os.killpg, signal.SIGUSR1), (os.killpg, 2), (os.kill, 15)]:
            send(terminal.process.pid, number)
            terminal.expect(f"heard {number:d}")
        assert terminal.process.wait(PATIENCE) == 4
    finally:
        terminal.close()


def test_piped_input_reaches_the_app(project):
    project.write("shop.py", "import sys\ndef main(): print(sys.stdin.read().upper())\n")
    project.write("app.yaml", "main: shop:main")
    command = [sys.executable, "-m", "scoutdi", "run", "--dev"]
    done = subprocess.run(command, input="tea", capture_output=True, text=True, timeout=PATIENCE)
    assert (done.returncode, done.stdout) == (0, "TEA\n")


def test_a_program_that_calls_the_command_restarts_the_app_in_its_own_process(project):
    project.write("shop.py", SHOP)
    project.write("app.yaml", BEANS)
    project.write(
        "caller.py", "import scoutdi.cli\ntry:\n    scoutdi.cli.main()\nfinally:\n    print('back')\n"
    )
    process = project.spawn("run", "--dev", module="caller")
    process.expect("Started")
    set_word(project, "three")
    project.write("app.yaml", BEANS.replace("announce", "announce', init: 'absent"))
    process.expect("Waiting for an edit")
    project.write("app.yaml", BEANS + "name: again\n")
    process.expect("Started again")
    assert process.stop() == 0
    assert process.stdout.endswith(f"closed three {process.popen.pid}\nback\n")
