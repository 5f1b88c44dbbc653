"""Ways in which users' own tests and logging handle scoutdi's objects."""

from unittest.mock import create_autospec

import pytest
import yaml

import scoutdi


def test_a_job_can_be_mocked():
    job = create_autospec(scoutdi.Job, spec_set=True, instance=True)
    job.name = "report"
    job.result.return_value = 1
    assert (job.name, job.result(timeout=1)) == ("report", 1)


def test_a_job_can_be_faked_in_part():
    class DoneJob(scoutdi.Job):
        def __init__(self): ...

        def done(self):
            return True

    assert DoneJob().done()


def test_the_notes_on_a_constructors_error_are_plain_text(project):
    class Broken:
        def __init__(self):
            raise OSError

    with pytest.raises(OSError) as raised:
        project.start("beans: {broken: m:Broken}", Broken).get("broken")
    assert yaml.safe_load(yaml.safe_dump(raised.value.__notes__)) == [
        "While creating bean 'broken' (app.yaml:1)"
    ]
