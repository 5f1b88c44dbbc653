"""Describes the declared jobs as plain data, with their schedules and next run times."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any

from scoutdi.diagnostics.problems import display_path
from scoutdi.diagnostics.secrets import scrub
from scoutdi.jobs.spec import JobSpec
from scoutdi.jobs.triggers import next_firings
from scoutdi.loading.blueprint import Blueprint
from scoutdi.values.nodes import to_python
from scoutdi.values.scalars import format_duration

LISTED_FIRINGS = 3  # How many of a job's next run times are listed.


def describe_jobs(
    blueprint: Blueprint, now: datetime, stored: Mapping[str, list[datetime]]
) -> list[dict[str, Any]]:
    """Describe each job, with its next run times in an app that starts at `now`.

    `stored` has the next run times of the persistent jobs that the cluster's store already knows.
    """
    descriptions = []
    for name, job in blueprint.jobs.items():
        spec = blueprint.specs[name]
        firings = stored[name] if name in stored else next_firings(spec, now, LISTED_FIRINGS)
        description = {
            "name": name,
            "run": str(to_python(job.keys["run"])),
            "schedule": scrub(schedule_text(spec)),
            "off": spec.unset_key is not None,
            "timezone": str(spec.timezone),
            "next": [moment.astimezone(spec.timezone).isoformat(timespec="seconds") for moment in firings],
            "persistent": spec.persistent,
            "queue": scrub(spec.queue) if spec.queue else spec.queue,
            "file": display_path(job.where.file),
            "line": job.where.line or None,
        }
        descriptions.append(description)
    return descriptions


def schedule_text(spec: JobSpec) -> str:
    """Return the schedule in a few words, such as `every 5m`."""
    if spec.unset_key:
        return f"off ({spec.unset_key} is not set)"
    if spec.cron:
        text = f"cron {spec.cron}"
    elif spec.every is not None:
        text = f"every {format_duration(spec.every)}"
    else:
        text = "once" if spec.delay is None else f"delay {format_duration(spec.delay)}"
    return f"{text}, jitter {format_duration(spec.jitter)}" if spec.jitter else text
