"""Everyday mistakes, seeded one at a time into a correct app. The cases are model-written."""

import shutil

import pytest

from tests.forking_cli import ForkingCli
from tests.mistakes import in_config, in_jobs, in_manifests, in_python, in_sections, in_texts
from tests.mistakes.mistake import APP

TOPICS = (in_manifests, in_config, in_jobs, in_texts, in_python, in_sections)
MISTAKES = [each for topic in TOPICS for each in topic.MISTAKES]
JOBS = ["send_reminders", "charge_fees", "purge_loans", "refresh_index", "export_catalog", "send_newsletter"]


@pytest.fixture(scope="module")
def cli():
    with ForkingCli() as cli:
        yield cli


def test_the_app_has_no_problem(cli):
    assert cli.problems(APP, "--all-profiles") == []


@pytest.mark.parametrize(
    ("profile", "job"), [("prod", job) for job in [*JOBS, "nightly_backup"]] + [("dev", "purge_loans")]
)
def test_the_app_runs_its_jobs(cli, profile, job):
    status, _, errors = cli.run(APP, "jobs", "--profile", profile, "--run", job)
    assert (status, errors) == (0, f"job {job!r} succeeded\n")


@pytest.mark.parametrize("mistake", MISTAKES, ids=lambda mistake: mistake.name)
def test_a_mistake_is_one_problem_at_its_line_that_names_the_fix(cli, mistake, tmp_path):
    folder = shutil.copytree(APP, tmp_path / "app")
    problems = cli.problems(folder, *mistake.flags, env=mistake.make(folder))
    assert len(problems) == 1, problems
    assert mistake.is_at(problems[0]), problems
    assert mistake.is_fixed_by(problems[0]), problems
