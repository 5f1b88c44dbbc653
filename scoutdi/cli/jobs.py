"""`scoutdi jobs`: lists the jobs, runs one, or lists past runs."""

from datetime import time

import click

from scoutdi.cli.one_off import prepare_app
from scoutdi.cli.options import json_option, load_blueprint, reads_manifest
from scoutdi.cli.output import show_failure, show_json, show_message, show_table
from scoutdi.cli.process_control import ProcessControl
from scoutdi.cluster.cluster import stored_firings, stored_history
from scoutdi.concurrency.clock import SYSTEM_CLOCK
from scoutdi.context.exception_handler import describe_error
from scoutdi.diagnostics.errors import JobCancelledError, StoreError
from scoutdi.diagnostics.problems import suggest
from scoutdi.diagnostics.report import Report
from scoutdi.diagnostics.secrets import scrub
from scoutdi.introspection.jobs import LISTED_FIRINGS, describe_jobs
from scoutdi.jobs.spec import JobSpec
from scoutdi.loading.blueprint import Blueprint
from scoutdi.loading.sources import LoadOptions


@click.command()
@reads_manifest
@click.option("--run", "name", metavar="NAME", help="Run this job once, now, and no other.")
@click.option("--history", is_flag=True, help="List the past runs of persistent and queued jobs.")
@click.option(
    "--limit",
    type=click.IntRange(1, 10**9),
    default=1000,
    show_default=True,
    metavar="N",
    help="The most past runs to list.",
)
@json_option
def jobs(options: LoadOptions, name: str | None, history: bool, limit: int, as_json: bool) -> None:
    """List the jobs with their next firings."""
    if history and name is not None:
        raise click.UsageError("give either --run or --history")
    if history:
        _show_history(load_blueprint(options), limit, as_json)
    elif name is not None:
        not_run = JobCancelledError(f"job '{name}' did not run, as the process was told to stop")
        control = ProcessControl(reloads=False, on_interrupted=lambda: _report_run(name, not_run, as_json))
        control.run(lambda: _run_once(control, options, name, as_json))
    else:
        _list_jobs(load_blueprint(options), as_json)


def _list_jobs(blueprint: Blueprint, as_json: bool) -> None:
    try:
        stored = stored_firings(blueprint.settings.name, blueprint.cluster, blueprint.specs, LISTED_FIRINGS)
    except StoreError as error:
        show_message(f"note: persistent jobs are listed as if they had never run, since {error}")
        stored = {}
    described = describe_jobs(blueprint, SYSTEM_CLOCK.now(), stored)
    if as_json:
        show_json({"jobs": described})
    else:
        rows = []
        for job in described:
            firings = "only by hand" if job["off"] else ", ".join(job["next"]) or "never again"
            schedule = job["schedule"] + _until(blueprint.specs[job["name"]])
            rows.append((job["name"], schedule, job["timezone"], firings))
        show_table(("job", "schedule", "zone", "next firings"), rows)


def _until(spec: JobSpec) -> str:
    if spec.end_at is None or spec.unset_key:
        return ""
    end = spec.end_at.astimezone(spec.timezone)
    return f", until {end:%Y-%m-%d}" if end.time() == time.max else f", until {end:%Y-%m-%d %H:%M}"


def _show_history(blueprint: Blueprint, limit: int, as_json: bool) -> None:
    try:
        runs = stored_history(blueprint.settings.name, blueprint.cluster, limit)
    except StoreError as error:
        raise click.ClickException(str(error)) from None
    runs = [{**run, "name": scrub(run["name"])} for run in runs]
    if as_json:
        show_json({"history": runs})
    elif runs:
        keys = ("name", "scheduled_at", "started_at", "ended_at", "outcome", "attempts", "node", "error")
        headings = ("job", "scheduled", "started", "ended", "outcome", "attempts", "node", "error")
        show_table(headings, ([run[key] for key in keys] for run in runs))
    else:
        click.echo("no runs are recorded; only those of persistent and queued jobs are", err=True)


def _run_once(control: ProcessControl, options: LoadOptions, name: str, as_json: bool) -> int:
    """Start the app with its schedules paused, run one job, and return the exit status."""
    blueprint = control.load(lambda: load_blueprint(options))
    if name not in blueprint.jobs:
        hint = suggest(name, blueprint.jobs) if blueprint.jobs else "the manifest declares none"
        if when := blueprint.sources.manifest.root.mapping("jobs").mapping(name).get("when"):
            hint = f"'when' switches it off {blueprint.sources.conditions(Report()).why_not(when)}"
        raise click.ClickException(f"no job is called '{name}'; {hint}")
    app = prepare_app(blueprint)
    try:
        with control.running(app):
            control.begin_work()
            job = app.jobs.run(name)
            job.add_done_callback(lambda _: control.wake())
            while not job.done() and not control.is_stop_requested:
                control.wait()
    except Exception as error:
        show_failure("the app failed", error)
        return 1
    try:
        return _report_run(name, job.exception(), as_json)  # The exception handler has logged an error.
    except JobCancelledError as cancellation:
        return _report_run(name, cancellation, as_json)


def _report_run(name: str, error: BaseException | None, as_json: bool) -> int:
    """Print the outcome of a manual run, and return the exit status."""
    failure = None if error is None else scrub(describe_error(error))
    if as_json:
        show_json({"name": name, "outcome": "failed" if failure else "succeeded", "error": failure})
    elif failure:
        show_message(f"job '{name}' failed: {failure}")
    else:
        show_message(f"job '{name}' succeeded")
    return 1 if failure else 0
