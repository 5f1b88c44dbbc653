"""`scoutdi call`."""

import json
import signal

import pytest
from click.testing import CliRunner

from scoutdi.cli import scoutdi as command_line

SHOP = """
    import asyncio, dataclasses, datetime, pathlib, sys, threading, time
    from datetime import timedelta
    import pydantic
    import scoutdi

    class Session:
        is_open = True
        def close(self): self.is_open = False

    class Ledger: ...

    class Till:
        def __init__(self): print("started", file=sys.stderr)
        def add(self, a: int, b: int = 1): return a + b
        def refund(self): return scoutdi.current_context().subject

    class Books:
        def post(self, ledger: scoutdi.Lazy[Ledger]): return type(ledger.get()).__name__

    class Loud:
        def intercept(self, invocation: scoutdi.Invocation): return invocation.proceed().upper()

    class Login(pydantic.BaseModel):
        user: str
        password: pydantic.SecretStr

    @dataclasses.dataclass
    class Receipt:
        day: datetime.date
        items: set

    def typed(till: Till, when: timedelta, dry_run: bool, tags: list[int], n: int | None = 0, size=1):
        return when.seconds, dry_run, tags, n, size
    def echo(text: str): return text
    def nothing(): ...
    def receipt():
        print("printing")
        return Receipt(datetime.date(2030, 1, 7), {2, 1})
    def rows(session: Session): yield from (session.is_open, "b")
    async def async_rows(session: Session): yield session.is_open
    async def place(session: Session): return threading.current_thread().name, session.is_open
    def booked(ledger: Ledger): return "booked"
    def words(*words: str): return words, sys.argv[1:]
    def leaks(token: pydantic.SecretStr): raise ValueError(token.get_secret_value())
    def logs_in(login: Login): return login.user, login.password.get_secret_value()
    def tells(config: scoutdi.Config): return {"token": config["token"]}
    def exits(): sys.exit(3)
    def tick(): print("tick")
    def blocks(config: scoutdi.Config):
        print("ready")
        time.sleep(600)
    async def sleeps(config: scoutdi.Config):
        print("ready")
        while config["word"] == "one":
            await asyncio.sleep(0.01)
        return config["word"]
"""
MANIFEST = """
config: {files: a.properties, properties: {word: , token: {default: canary-token, secret: true}}}
roles: {manager: [till.refund]}
beans:
  till: {class: 'shop:Till', scope: application, eager: true, permissions: {refund: till.refund}}
  books: {class: 'shop:Books', transaction: required, interceptors: [loud]}
  loud: 'shop:Loud'
  session: {class: 'shop:Session', scope: request, destroy: close}
  ledger: {class: 'shop:Ledger', scope: transaction}
jobs: {tick: {run: 'shop:tick'}}
profiles: {other: {config: {values: {token: other-token}}}}
"""


@pytest.fixture(autouse=True)
def files(project, monkeypatch):
    project.write("shop.py", SHOP)
    project.write("app.yaml", MANIFEST)
    project.write("a.properties", "word=one")
    monkeypatch.setattr("scoutdi.cli.one_off.configure_logging", lambda _: None)


def call(line):
    return CliRunner().invoke(command_line, ["call", *line.split()], catch_exceptions=False)


@pytest.mark.parametrize(
    ("line", "printed"),
    [
        ("till.add --arg a=2", "3\n"),
        ("app.yaml till.add --arg a=2 --arg b=5", "7\n"),
        ("till.add . --arg a=1 --arg a=2 -p other --set word=x", "3\n"),
        ("shop:nothing app.yaml", ""),
        ("shop:typed --arg when=1m --arg dry-run=yes --arg tags=1,2", "(60, True, [1, 2], 0, 1)\n"),
        (
            "shop:typed --arg when=1s --arg dry_run=0 --arg tags=1 --arg tags=2 --arg n=null --arg size=2"
            " --arg till={ref:till}",
            "(1, False, [1, 2], None, 2)\n",
        ),
        ("shop:echo --arg text=${word}=007", "${word}=007\n"),
        ("shop:echo --arg text={ref:till}", "{ref:till}\n"),
        ("shop:echo --arg text=\x07", "\\x07\n"),
        ("shop:rows", "True\nb\n"),
        ("shop:async_rows", "True\n"),
        ("shop:place", "('MainThread', True)\n"),
        ("shop:booked --transaction", "booked\n"),
        ("-- shop:words a", "(('a',), ['a'])\n"),
        ("books.post", "LEDGER\n"),
        ("shop:words -- a --b", "(('a', '--b'), ['a', '--b'])\n"),
        ("till.refund --subject ada --role manager", "ada\n"),
        ("shop:tells", "{'token': '***'}\n"),
        ('shop:logs_in --arg login={"user":"ada","password":"canary-word"}', "('ada', '***')\n"),
    ],
)
def test_the_result_is_printed_and_no_job_runs(line, printed):
    done = call(line)
    assert (done.exit_code, done.stdout) == (0, printed), done.output


@pytest.mark.parametrize(
    ("target", "data"),
    [
        ("receipt", {"day": "2030-01-07", "items": [1, 2]}),
        ("nothing", None),
        ("rows", [True, "b"]),
        ("tells", {"token": "***"}),
    ],
)
def test_json_is_alone_on_standard_output(target, data):
    assert json.loads(call(f"shop:{target} --json").stdout) == data


@pytest.mark.parametrize(
    ("line", "status", "said"),
    [
        ("til.add", 1, "did you mean 'till'"),
        ("till.ad", 1, "did you mean 'add'?"),
        ("shop:ech", 1, "did you mean 'echo'?"),
        ("shop.echo", 1, "'shop:echo'"),
        ("tick", 1, "scoutdi jobs --run tick"),
        ("shop:echo --arg txt=a", 1, "did you mean 'text'?"),
        ("shop:echo", 1, "--arg text=..."),
        ("till.add --arg a=two", 1, "whole number"),
        ("shop:booked", 1, "--transaction"),
        ('shop:logs_in --arg login={"password":"canary-word"}', 1, "user"),
        ("absent.yaml till.add", 1, "absent.yaml"),
        ("till.add absent.yaml", 1, "absent.yaml"),
        ("shop:echo --arg canary", 2, "NAME=VALUE"),
        ("app.yaml", 2, "TARGET"),
        ("", 2, "TARGET"),
    ],
)
def test_a_mistake_is_reported_before_the_start(line, status, said):
    done = call(line)
    assert (done.exit_code, said in done.stderr) == (status, True), done.output
    assert "started" not in done.output and "canary" not in done.output
    assert done.output.count("error[") <= 1


@pytest.mark.parametrize(
    ("line", "status", "said"),
    [
        ("shop:leaks --arg token=canary-word", 1, "'shop:leaks' failed: ValueError: ***"),
        ("till.refund", 1, "--role NAME; the permission comes with 'manager'"),
        ("till.refund --subject ada --role manger", 1, "did you mean 'manager'?"),
        ("shop:exits", 3, "started"),
    ],
)
def test_a_failure(line, status, said):
    done = call(line)
    assert (done.exit_code, done.stdout, said in done.stderr) == (status, "", True), done.output


@pytest.mark.parametrize(("target", "number"), [("blocks", signal.SIGTERM), ("sleeps", signal.SIGINT)])
def test_a_call_that_a_signal_cuts_short_has_failed(project, target, number):
    process = project.spawn("call", f"shop:{target}")
    process.expect("ready")
    assert process.stop(number) == 1
    assert "was cancelled" in process.stderr and "Traceback" not in process.stderr


def test_sighup_reloads(project):
    process = project.spawn("call", "shop:sleeps")
    process.expect("ready")
    project.write("a.properties", "word=two")
    assert (process.stop(signal.SIGHUP), process.stdout) == (0, "ready\ntwo\n")
