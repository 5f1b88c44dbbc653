"""`jobs.schedule` and `register` show the manifest's keys to an editor and to mypy."""

import json
import keyword
import re

import pytest

import scoutdi
from tests.support import ROOT

DEFINITIONS = json.loads((ROOT / "schemas" / "manifest.schema.json").read_text())["$defs"]

USE = """
from datetime import date, timedelta

import scoutdi


def use(app: scoutdi.App) -> None:
    nightly: scoutdi.JobOptions = {"cron": "0 3 * * *", "except_": [date(2030, 1, 1)], "retry": 3}
    app.jobs.schedule(print, "report", **nightly)
    app.jobs.schedule(print, every=timedelta(1), timeout=2.5, semaphore=app.jobs.semaphore("db"), count=None)
    app.register("a", class_=dict, scope="application", args={"x": {"ref": "b"}}, init=["a", "b"])
    app.register("b", factory="shop:make", provides=[int], interceptors={"log": ["run"]}, order=1)
    app.jobs.schedule(print, evry="1s")  # wrong
    app.jobs.schedule(print, misfire="never")  # wrong
    app.register("c", klass=dict)  # wrong
    app.register("d", value=1, eager="yes please")  # wrong
"""


def python_names(definition):
    return {key + "_" if keyword.iskeyword(key) else key for key in DEFINITIONS[definition]["properties"]}


def test_bean_options_are_the_keys_of_a_bean():
    assert set(scoutdi.BeanOptions.__annotations__) == python_names("bean")


def test_job_options_are_the_keys_of_a_job():
    assert set(scoutdi.JobOptions.__annotations__) == python_names("job") - {"run", "when"} | {
        "detached",
        "after_commit",
    }


def test_schedule_knows_each_job_option(project):
    app = project.start("name: shop")
    with pytest.raises(scoutdi.InvalidJobError) as raised:
        app.jobs.schedule(print, **dict.fromkeys([*scoutdi.JobOptions.__annotations__, "other"], object()))
    assert [each.key for each in raised.value.problems if each.code == "unknown-key"] == ["other"]


def test_mypy_refuses_exactly_the_wrong_keys_and_values(project):
    project.write("use.py", USE)
    options = ["--strict", "--follow-imports=silent", f"--cache-dir={ROOT / '.mypy_cache' / 'options'}"]
    process = project.spawn(*options, "use.py", module="mypy", env={"MYPYPATH": str(ROOT)})
    process.popen.wait(110)
    process.wait()
    refused = {int(line) for line in re.findall(r"(?m)^use.py:(\d+): error", process.stdout)}
    wrong = {number for number, line in enumerate(USE.splitlines()) if line.endswith("# wrong")}
    assert refused == wrong, process.output
