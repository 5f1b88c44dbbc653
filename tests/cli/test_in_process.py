"""A command that a program calls leaves that program's process as it was."""

import json
import signal

HOST = """
    import logging, signal, sys, threading, warnings
    from concurrent.futures import ThreadPoolExecutor
    from click.testing import CliRunner
    from scoutdi import cli

    def state():
        wakeup = signal.set_wakeup_fd(-1)
        handlers = [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)]
        hooks = sys.excepthook, sys.unraisablehook, threading.excepthook, warnings.formatwarning
        logs = logging.getLogRecordFactory(), logging.lastResort.formatter, sys.stderr.write
        return wakeup, handlers, hooks, logs, threading.enumerate()

    def by_runner(*arguments):
        return CliRunner().invoke(cli.scoutdi, arguments).exit_code

    def by_main(*arguments):
        sys.argv[1:] = arguments
        try:
            cli.main()
        except SystemExit as system_exit:
            return system_exit.code

    def on_thread(call, *arguments):
        with ThreadPoolExecutor(1) as pool:
            return pool.submit(call, *arguments).result()
"""
SHOP = """
    import os, sys, threading, time
    import scoutdi

    def three(): return 3
    def watch(): scoutdi.current_context().monitor.sleep(600)
    def sleep(): time.sleep(600)
    def tell(): print(os.environ["TOKEN"], file=sys.stderr)
    def linger(): threading.Thread(target=sleep, name="lingering").start()

    def stubborn():
        try:
            print("hanging")
            sleep()
        except KeyboardInterrupt:
            print("interrupted")
            sleep()
"""


def host(project, code, preamble=HOST, **manifest):
    project.write("shop.py", SHOP)
    project.write("host.py", preamble + code)
    project.write("app.yaml", json.dumps({"executor": {"stop_timeout": 0}, **manifest}))
    return project.spawn(module="host", env={"TOKEN": "kiwi-one"})


def test_each_way_to_call_a_command_leaves_nothing_behind(project):
    code = """
    before = state()
    for call in (by_runner, by_main):
        statuses = [
            call("run"),
            call("run", "sleep.yaml", "--for", "10ms"),
            call("jobs", "--run", "job"),
            on_thread(call, "run"),
            on_thread(call, "run", "watch.yaml", "--for", "10ms"),
        ]
        print(statuses, state() == before)
    """
    for main in ("sleep", "watch"):
        project.write(f"{main}.yaml", f"main: shop:{main}")
    process = host(project, code, main="shop:three", jobs={"job": {"run": "os:getcwd"}})
    assert (process.wait(), process.stdout) == (0, "[3, 0, 0, 3, 0] True\n" * 2), process.output


def test_secrets_are_masked_during_the_call_only(project):
    code = """
    by_main("run")
    print("after kiwi-one", file=sys.stderr)
    """
    process = host(project, code, main="shop:tell", config={"properties": {"token": {"secret": True}}})
    assert process.wait() == 0
    assert "\n***\n" in process.stderr and process.stderr.endswith("after kiwi-one\n")


def test_a_second_ctrl_c_ends_the_command_and_not_the_program(project):
    process = host(project, "    print(by_main('run'))", main="shop:stubborn")
    process.expect("hanging")
    process.popen.send_signal(signal.SIGINT)
    process.expect("interrupted")
    assert (process.stop(signal.SIGINT), process.stdout.split()[-1]) == (0, "130")


def test_a_script_that_ends_with_the_command_is_not_kept_alive(project):
    script = """
    try:
        from scoutdi.cli import main
    except ImportError:
        raise
    import sys
    sys.argv[1:] = ["run", "--for", "10ms"]
    sys.exit(main())
    """
    process = host(project, "", script, main="shop:linger")
    assert process.wait() == 0 and "left behind: thread 'lingering'" in process.stderr
