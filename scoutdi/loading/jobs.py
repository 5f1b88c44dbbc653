"""Reads the manifest's `jobs` section: what each job calls, and its schedule.

The call is planned once. The other keys are read again at each reload.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime

from scoutdi.beans.arguments import InjectedCall
from scoutdi.beans.planning.calls import CallPlanner
from scoutdi.diagnostics.problems import Location
from scoutdi.diagnostics.report import Report
from scoutdi.jobs.options import InvalidJobError, make_spec
from scoutdi.jobs.spec import JobSpec
from scoutdi.loading.settings import AppSettings
from scoutdi.manifest.conditions import Conditions
from scoutdi.values.nodes import MappingNode, Node, ObjectNode, ScalarNode, SequenceNode, is_null
from scoutdi.values.reader import ValueReader

_STRUCTURAL_KEYS = ("run", "args", "when")


@dataclass(frozen=True)
class DeclaredJob:
    """A job of the manifest: its planned call, and its keys as they were written."""

    where: Location
    keys: MappingNode
    call: InjectedCall | None  # None only in a manifest with errors.


def plan_jobs(planner: CallPlanner, conditions: Conditions) -> dict[str, DeclaredJob]:
    """Plan the call of each job whose `when` condition holds."""
    section = conditions.manifest.root.mapping("jobs")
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
    jobs: Mapping[str, DeclaredJob], settings: AppSettings, reader: ValueReader, now: datetime
) -> dict[str, JobSpec]:
    """Expand and check the keys of each job. A job with problems is reported and left out."""
    specs = {}
    for name, job in jobs.items():
        nodes = {
            key: reader.expanded(node)
            for key, node in job.keys.entries.items()
            if key not in _STRUCTURAL_KEYS
        }
        if None in nodes.values():  # A placeholder could not be expanded, which has been reported.
            continue
        keys = {key: _to_option_value(node) for key, node in nodes.items() if node}
        try:
            specs[name] = make_spec(
                name, keys, timezone=settings.timezone, semaphores=settings.semaphores, now=now
            )
        except InvalidJobError as error:
            for problem in error.problems:
                node = job.keys.get(problem.key)
                where = node.where if node else job.where
                reader.report.error(problem.code, where, problem.message, problem.hint)
    return specs


def check_jobs_of_workers(
    jobs: Mapping[str, DeclaredJob], specs: Mapping[str, JobSpec], settings: AppSettings, report: Report
) -> None:
    """Warn of each job that every web worker would run, unless it says `persistent: false`."""
    if settings.web is None or settings.web.workers == 1:
        return
    for name, spec in specs.items():
        if not (spec.persistent or spec.queue or "persistent" in jobs[name].keys):
            message = f"job '{name}' runs in each of the {settings.web.workers} web workers"
            hint = "add 'persistent: true' to run it in only one, or 'persistent: false' if this is meant"
            report.warning("job-in-each-worker", jobs[name].where, message, hint)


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
