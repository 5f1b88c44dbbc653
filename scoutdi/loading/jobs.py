"""Reads the manifest's `jobs` section: what each job calls, and its schedule.

The call is planned once. The other keys are read again at each reload.
"""

import json
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import partial

from scoutdi.beans.arguments import InjectedCall
from scoutdi.beans.planning.calls import CallPlanner
from scoutdi.config.snapshot import ConfigSnapshot
from scoutdi.diagnostics.problems import Location
from scoutdi.diagnostics.report import Report
from scoutdi.jobs.options import InvalidJobError, make_spec
from scoutdi.jobs.spec import JobSpec
from scoutdi.loading.settings import AppSettings
from scoutdi.manifest.conditions import Conditions
from scoutdi.manifest.merging import EXCLUSIVE_JOB_KEYS, SCHEDULE_KEYS
from scoutdi.values.nodes import (
    MappingNode,
    Node,
    ObjectNode,
    ScalarNode,
    SequenceNode,
    is_null,
)
from scoutdi.values.reader import ValueReader

_STRUCTURAL_KEYS = ("run", "args", "when")
_MAY_BE_EMPTY = (*SCHEDULE_KEYS, "end_at", "count", "jitter")  # For these, empty text counts as no value.


@dataclass(frozen=True)
class DeclaredJob:
    """A job of the manifest: its planned call, and its keys as they were written."""

    where: Location
    keys: MappingNode
    call: InjectedCall | None  # None only in a manifest with errors.


def with_jobs_of_plugins(section: MappingNode, added: MappingNode, report: Report) -> MappingNode:
    """Return the `jobs` section with the jobs that plugins add, and report each name that both have."""
    merged = section.copy()
    for name in added.entries:
        if name in section:
            where = added.key_location(name)
            message = f"job '{name}' is declared twice: here, and by the plugin's section at {where}"
            report.error("duplicate-job", section.key_location(name), message, "rename it")
        else:
            merged.copy_entry(name, added)
    return merged


def plan_jobs(section: MappingNode, planner: CallPlanner, conditions: Conditions) -> dict[str, DeclaredJob]:
    """Plan the call of each job whose `when` condition holds."""
    jobs = {}
    for name, keys in section.mappings():
        if not conditions.are_met(keys.get("when")):
            continue
        where = section.key_location(name)
        call = None
        if "run" in keys:
            call = planner.plan_job(name, keys)
        elif not keys.has_errors:
            hint = "add 'run: bean_id.method' or 'run: module:function'"
            conditions.reader.report.error(
                "missing-key", where, f"job '{name}' does not say what to run", hint
            )
        jobs[name] = DeclaredJob(where, keys, call)
    return jobs


def read_specs(
    jobs: Mapping[str, DeclaredJob],
    settings: AppSettings,
    reader: ValueReader,
    now: datetime,
    snapshot: ConfigSnapshot,
) -> dict[str, JobSpec]:
    """Expand and check the keys of each job. A job with problems is reported and left out.

    A wrong value that comes from a property is reported where that property is set.
    """
    specs = {}
    for name, job in jobs.items():
        # Under a job's keys, text such as `5m` is a duration.
        nodes = {
            key: reader.expanded(node, timedelta)
            for key, node in job.keys.entries.items()
            if key not in _STRUCTURAL_KEYS
        }
        if None in nodes.values():  # A placeholder could not be expanded, which has been reported.
            continue
        build = partial(_build_spec, name, settings, now)
        written = {key: node for key, node in nodes.items() if node}
        try:
            specs[name] = build(written)
        except InvalidJobError as error:
            from scoutdi.loading.job_problems import JobProblemReporter

            reporter = JobProblemReporter(name, job.keys, written, build, snapshot)
            for problem in error.problems:
                reporter.report(problem, job.where, reader.report)
    return specs


def _build_spec(name: str, settings: AppSettings, now: datetime, nodes: Mapping[str, Node]) -> JobSpec:
    """Build the spec from the expanded keys. A schedule that has no value switches the job off."""
    keys = {key: _to_option_value(node) for key, node in nodes.items()}
    if "cron" in keys:
        keys["cron"] = list(_expressions(keys["cron"]))
    keys = {key: value for key, value in keys.items() if not (key in _MAY_BE_EMPTY and _is_empty(value))}
    unset_key = _unset_schedule_key(nodes, keys)
    if unset_key:  # Any rate will do to check the other keys, such as `count`.
        keys["every"] = 1
    spec = make_spec(name, keys, timezone=settings.timezone, semaphores=settings.semaphores, now=now)
    return replace(spec, every=None, start_in=None, start_at=None, unset_key=unset_key) if unset_key else spec


def _unset_schedule_key(written: Mapping[str, Node], given: Mapping[str, object]) -> str | None:
    """Return the key that was to say when the job runs, if it has no value and no other takes its place.

    The start of a job that repeats is optional, so it decides only for a one-off job.
    """
    for group in EXCLUSIVE_JOB_KEYS:
        if keys := [key for key in written if key in group]:
            return None if any(key in given for key in keys) else keys[0]
    return None


def _is_empty(value: object) -> bool:
    return value is None or value == [] or (isinstance(value, str) and not value.strip())


def _expressions(value: object) -> Iterator[object]:
    """Yield the cron expressions that are set. An item of the list may be a property that is a list too."""
    if isinstance(value, str) and value.lstrip().startswith("["):  # From the environment, as JSON.
        with suppress(ValueError, RecursionError):
            value = json.loads(value)
    if isinstance(value, list | tuple):
        for item in value:
            yield from _expressions(item)
    elif not _is_empty(value):
        yield value


def _to_option_value(node: Node) -> object:
    """Convert a node for `make_spec`. Scalars stay text, so that each key parses its own type."""
    if is_null(node):
        return None
    if isinstance(node, ScalarNode):
        return node.text
    if isinstance(node, ObjectNode):
        return node.value
    if isinstance(node, SequenceNode):
        return [_to_option_value(item) for item in node.items]
    return {key: _to_option_value(child) for key, child in node.entries.items()}
