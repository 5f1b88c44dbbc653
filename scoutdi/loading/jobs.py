"""The manifest's jobs: what each calls, which is fixed, and its schedule, which follows reloads."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime

from scoutdi.beans.definitions import Call
from scoutdi.beans.planning.planner import Planner
from scoutdi.diagnostics.problems import Location
from scoutdi.jobs.spec import JobKeyError, JobSpec, make_spec
from scoutdi.loading.settings import Settings
from scoutdi.manifest.conditions import Conditions
from scoutdi.values.nodes import Given, Items, Node, Scalar, Table, is_null
from scoutdi.values.reader import Reader

_NOT_SCHEDULING = ("run", "args", "when")


@dataclass(frozen=True)
class DeclaredJob:
    where: Location
    keys: Table
    call: Call | None  # None only in a manifest with errors.


def plan_jobs(planner: Planner, conditions: Conditions) -> dict[str, DeclaredJob]:
    section, jobs = conditions.manifest.root.table("jobs"), {}
    for name, keys in section.tables():
        if not conditions.hold(keys.get("when")):
            continue
        where, call = section.where_key(name), None
        scopes = ("application", "request", *(["transaction"] if "transaction" in keys else []))
        if "run" in keys:
            call = planner.call(f"job '{name}'", keys["run"], keys.get("args"), scopes, keys.damaged)
        elif not keys.damaged:
            hint = "add 'run: bean_id.method' or 'run: module:function'"
            conditions.reader.report.error(
                "missing-key", where, f"job '{name}' does not say what to run", hint
            )
        jobs[name] = DeclaredJob(where, keys, call)
    return jobs


def read_specs(
    jobs: Mapping[str, DeclaredJob], settings: Settings, reader: Reader, now: datetime
) -> dict[str, JobSpec]:
    specs = {}
    for name, job in jobs.items():
        nodes = {
            key: reader.expanded(node) for key, node in job.keys.entries.items() if key not in _NOT_SCHEDULING
        }
        if None in nodes.values():
            continue
        keys = {key: _plain(node) for key, node in nodes.items() if node}
        try:
            specs[name] = make_spec(
                name, keys, timezone=settings.timezone, semaphores=settings.semaphores, now=now
            )
        except JobKeyError as error:
            for fault in error.faults:
                node = job.keys.get(fault.key)
                reader.report.error(fault.code, node.where if node else job.where, fault.message, fault.hint)
    return specs


def _plain(node: Node) -> object:
    """Scalars stay text, for the job's keys to read by their own types."""
    if is_null(node):
        return None
    if isinstance(node, (Scalar, Given)):
        return node.text if isinstance(node, Scalar) else node.value
    if isinstance(node, Items):
        return [_plain(item) for item in node.items]
    return {key: _plain(child) for key, child in node.entries.items()}
