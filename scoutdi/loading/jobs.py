"""The manifest's jobs: what each calls, which is fixed, and its schedule, which follows reloads."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime

from scoutdi.beans.definitions import InjectedCall
from scoutdi.beans.planning.calls import CallPlanner
from scoutdi.diagnostics.problems import Location
from scoutdi.jobs.options import InvalidJobError, make_spec
from scoutdi.jobs.spec import JobSpec
from scoutdi.loading.settings import AppSettings
from scoutdi.manifest.conditions import Conditions
from scoutdi.values.nodes import MappingNode, Node, ObjectNode, ScalarNode, SequenceNode, is_null
from scoutdi.values.reader import ValueReader

_STRUCTURAL_KEYS = ("run", "args", "when")


@dataclass(frozen=True)
class DeclaredJob:
    where: Location
    keys: MappingNode
    call: InjectedCall | None  # None only in a manifest with errors.


def plan_jobs(planner: CallPlanner, conditions: Conditions) -> dict[str, DeclaredJob]:
    section = conditions.manifest.root.mapping("jobs")
    jobs = {}
    for name, keys in section.mappings():
        if not conditions.hold(keys.get("when")):
            continue
        where = section.where_key(name)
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
    specs = {}
    for name, job in jobs.items():
        nodes = {
            key: reader.expanded(node)
            for key, node in job.keys.entries.items()
            if key not in _STRUCTURAL_KEYS
        }
        if None in nodes.values():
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


def _to_option_value(node: Node) -> object:
    """Scalars stay text, for the job's keys to read by their own types."""
    if is_null(node):
        return None
    if isinstance(node, ScalarNode):
        return node.text
    if isinstance(node, ObjectNode):
        return node.value
    if isinstance(node, SequenceNode):
        return [_to_option_value(item) for item in node.items]
    return {key: _to_option_value(child) for key, child in node.entries.items()}
