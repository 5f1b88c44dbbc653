import json

import pytest

LOG = """
    import logging
    def main() -> None:
        for name in ("shop", "shop.db.pool", "noisy", "other"):
            for level in (10, 20, 30):
                logging.getLogger(name).log(level, "said")
"""


def records(process):
    assert process.status == 0, process.output
    return [json.loads(line) for line in process.stderr.splitlines()]


def test_each_logger_has_its_level_and_a_profile_merges_them(project):
    project.write("work.py", LOG)
    project.write(
        "app.yaml",
        """
        main: work:main
        config: {properties: {db.log: debug}}
        logging:
          format: json
          loggers: {shop.db: "${db.log}", shop: {level: WARNING}, noisy: off}
        profiles:
          loud: {logging: {loggers: {shop: 10, noisy: null}}}
        """,
    )

    def lowest_levels(*options):
        said = [each for each in records(project.cli("run", *options)) if each["message"] == "said"]
        return {each["logger"]: each["level"] for each in reversed(said)}

    assert lowest_levels() == {"shop": "WARNING", "shop.db.pool": "DEBUG", "other": "INFO"}
    loud = lowest_levels("-p", "loud", "--set", "db.log=warn")
    assert loud == {"shop": "DEBUG", "shop.db.pool": "WARNING", "noisy": "INFO", "other": "INFO"}


def test_the_level_of_the_web_servers_loggers(project):
    project.write("site_.py", "async def web(scope, receive, send): ...")
    manifest = "web: {app: 'site_:web', port: 0}\nlogging: {loggers: {%s}}"
    for loggers, is_shown in (("", False), ("uvicorn: info", True), ("uvicorn.error: info", True)):
        project.write("app.yaml", manifest % loggers)
        assert ("Started server process" in project.cli("run", "--for", "1ms").stderr) == is_shown


@pytest.mark.parametrize(
    ("loggers", "code", "hint"),
    [
        ("{a.b: debgu}", "bad-value", "did you mean 'debug'?"),
        ("{a: {levle: debug}}", "unknown-key", "did you mean 'level'?"),
        ("{a: {engine: debug}}", "unknown-key", "'a.engine'"),
        ("{a: '${LEVEL}'}", "unset-variable", "fallback"),
        ("{a: [debug]}", "wrong-type", "level"),
        ("[a]", "wrong-type", "levels"),
    ],
)
def test_loggers_are_checked_at_load(project, loggers, code, hint):
    problem = project.problem(f"logging:\n  loggers: {loggers}")
    assert (problem.code, problem.line) == (code, 2) and hint in problem.hint


def test_json_keeps_extra_fields(project):
    project.write(
        "work.py",
        """
        import dataclasses, datetime, logging, uuid, pydantic, scoutdi
        @dataclasses.dataclass
        class Login:
            token: str
        class Broken:
            def __str__(self): raise OSError
        def main(config: scoutdi.Config) -> None:
            token, circle = config["token"], []
            circle.append(circle)
            logging.getLogger("shop").info("paid", extra={
                "order": 7, "ok": True, "none": None, "level": "gold", "logger": "mine", "nan": float("nan"),
                "day": datetime.date(2030, 1, 2), "id": uuid.UUID(int=0), "circle": circle,
                "deep": {token: [(token, {token})], 1: Login(token)}, "pin": config["pin"], "huge": 10**5000,
                "broken": Broken(), "bytes": token.encode(), "hidden": pydantic.SecretStr("kiwi"),
            })
        """,
    )
    properties = "{token: {secret: true}, pin: {type: int, secret: true}}"
    project.write(
        "app.yaml", f"main: work:main\nlogging: {{format: json}}\nconfig: {{properties: {properties}}}"
    )
    started, paid, _ = records(project.cli("run", env={"TOKEN": 'kiwi"é', "PIN": "918273"}))
    assert list(started) == ["time", "level", "logger", "message"]
    del paid["time"]
    assert paid == {
        "level": "INFO",
        "logger": "shop",
        "message": "paid",
        "order": 7,
        "ok": True,
        "none": None,
        "extra_level": "gold",
        "extra_logger": "mine",
        "nan": "nan",
        "day": "2030-01-02",
        "id": "00000000-0000-0000-0000-000000000000",
        "circle": ["..."],
        "broken": "<Broken that cannot be shown>",
        "deep": {"***": [["***", ["***"]]], "1": "Login(token='***')"},
        "pin": "***",
        "huge": "<int that cannot be shown>",
        "bytes": "b'***'",
        "hidden": "**********",
    }


FILE = "logging.FileHandler('own.log')"


@pytest.mark.parametrize(
    ("place", "call"),
    [
        ("module", "logging.basicConfig(level=logging.INFO)"),
        ("module", "logging.basicConfig(stream=sys.stdout)"),
        ("module", "logging.debug('configures')"),
        ("module", "logging.basicConfig(handlers=[rich.logging.RichHandler()])"),
        ("module", f"logging.basicConfig(handlers=[logging.StreamHandler(), {FILE}])"),
        ("bean", "logging.basicConfig(level=logging.ERROR)"),
        ("module", "logging.basicConfig(filename='own.log')"),
        ("module", f"logging.basicConfig(force=True, handlers=[logging.StreamHandler(sys.stdout), {FILE}])"),
        ("bean", "logging.basicConfig(filename='no/such/folder.log')"),
        ("main", f"logging.root.addHandler({FILE}); logging.basicConfig()"),
    ],
)
def test_basic_config_repeats_no_record(project, place, call):
    code = {"module": "pass", "bean": "pass", "main": "pass", place: call}
    project.write(
        "work.py",
        f"""
        import logging, sys, rich.logging
        {code["module"]}
        def bean() -> None: {code["bean"]}
        def main() -> None:
            {code["main"]}
            logging.info("working")
        """,
    )
    bean = "{factory: 'work:bean', scope: application, eager: true}"
    project.write("app.yaml", f"name: a\nmain: work:main\nlogging: {{format: json}}\nbeans: {{b: {bean}}}")
    process = project.cli("run")
    assert [each["message"] for each in records(process)] == ["Started a", "working", "Stopped a"]
    assert process.stdout == ""
    if "own.log" in call:
        assert (project.folder / "own.log").read_text().count("working") == 1


def test_a_forced_basic_config_in_main_takes_the_logging_over(project):
    project.write(
        "work.py",
        """
        import logging, sys
        def main() -> None:
            logging.basicConfig(force=True, stream=sys.stdout, format="own %(message)s", level=logging.DEBUG)
            logging.debug("working")
        """,
    )
    project.write("app.yaml", "name: a\nmain: work:main\nlogging: {format: json}")
    process = project.cli("run")
    assert [each["message"] for each in records(process)] == ["Started a"]
    assert process.stdout.splitlines() == ["own working", "own Stopped a"]
