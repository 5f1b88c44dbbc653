"""Checks the declared jobs and `main` for what would show only when they run, or fail to."""

import re
from collections.abc import Mapping
from datetime import datetime, timedelta

from scoutdi.beans.arguments import ContextValue, InjectedCall
from scoutdi.beans.planning.plan import Plan
from scoutdi.diagnostics.problems import Location, closest_match, quoted
from scoutdi.diagnostics.report import Report
from scoutdi.jobs.generators import GENERATOR_HINT, calls_generator
from scoutdi.jobs.spec import JobSpec
from scoutdi.jobs.triggers import MISFIRE_GRACE
from scoutdi.loading.jobs import DeclaredJob
from scoutdi.manifest.manifest import Manifest
from scoutdi.manifest.merging import SCHEDULE_KEYS
from scoutdi.values.nodes import MappingNode, Node, ScalarNode, is_null
from scoutdi.values.scalars import format_duration

_DURATION_KEYS = ("every", "delay", "start_in", "jitter", "timeout", "expires_in")
_BEGINS_TRANSACTION = ("required", "requires_new")
_CODE = "job-cannot-succeed"


def check_calls(
    jobs: Mapping[str, DeclaredJob],
    main: InjectedCall | None,
    main_node: Node | None,
    plan: Plan,
    report: Report,
) -> None:
    """Refuse each job that is a generator, and warn of a `main` that cannot succeed."""
    for name, job in jobs.items():
        if job.call and calls_generator(job.call, plan):
            message = f"job '{name}' is a generator, so calling it runs none of its code"
            report.error("generator-job", job.keys["run"].where, message, GENERATOR_HINT)
    if main is None or main_node is None:
        return
    where = main_node["run"].where if isinstance(main_node, MappingNode) else main_node.where
    if calls_generator(main, plan):
        message = "main is a generator, so calling it runs none of its code"
        report.warning("generator-job", where, message, GENERATOR_HINT)
    if not _has_requirements(plan):
        return
    from scoutdi.beans.planning.requirements import requirements_of

    needs = requirements_of(main, plan, in_transaction=False)
    for permission, method in needs.permissions.items():
        if roles := _roles_granting(permission, plan):
            message = f"main calls {method}, which needs the permission '{permission}', and has no subject"
            hint = f"call it from a function, inside 'with app.context(subject=..., roles=[\"{roles[0]}\"])'"
            report.warning(_CODE, where, message, hint)
            break
    if needs.transaction and not report.error_count:
        hint = "give the bean that main calls 'transaction: required', or use 'with app.transaction()'"
        report.warning(_CODE, where, f"main {needs.transaction}, and runs outside any transaction", hint)


def check_removed_schedules(jobs: Mapping[str, DeclaredJob], manifest: Manifest, report: Report) -> None:
    """Warn of each job whose schedule an active profile has removed, which leaves a job that runs once."""
    for name, job in jobs.items() if manifest.profiles else ():
        if job.keys.has_errors or any(key in job.keys for key in ("cron", "every", "delay")):
            continue
        written = set(manifest.base.mapping("jobs").mapping(name).entries)
        removal: tuple[str, str, Location] | None = None
        for profile in manifest.profiles:
            keys = manifest.declared_profiles.mapping(profile).mapping("jobs").mapping(name)
            given = [key for key in SCHEDULE_KEYS if key in keys and not is_null(keys[key])]
            removed = [key for key in SCHEDULE_KEYS if key in written and is_null(keys.get(key))]
            written.update(given)
            if given:
                removal = None
            elif removed:
                removal = profile, removed[0], keys.key_location(removed[0])
        if removal:
            profile, key, where = removal
            when = "" if any(key in job.keys for key in SCHEDULE_KEYS) else ", as soon as the app starts"
            message = f"profile '{profile}' removes the '{key}' of job '{name}', which then runs once{when}"
            hint = (
                f"to switch the job off, write '{key}: \"\"', or remove it with '{name}: null'; "
                "if it is to run once, add 'start_in: 0s'"
            )
            report.warning("removed-schedule", where, message, hint)


def check_runs(
    jobs: Mapping[str, DeclaredJob], specs: Mapping[str, JobSpec], plan: Plan, now: datetime, report: Report
) -> None:
    """Warn of the jobs that cannot succeed or are not run as meant, by the keys that a reload may change."""
    has_requirements = bool(specs) and _has_requirements(plan)
    for name, spec in specs.items():
        job = jobs[name]
        if job.call is None or job.keys.has_errors:
            continue
        _check_dates(job, spec, now, report)
        _check_milliseconds(job, spec, report)
        has_known_roles = _check_roles(job, spec, plan, report)
        if spec.transaction == "mandatory":
            message = f"job '{name}' has 'transaction: mandatory', but a job never inherits a transaction"
            report.warning(_CODE, job.keys["transaction"].where, message, "write 'transaction: required'")
        if has_requirements or _takes_transaction(job.call):
            _check_requirements(job, spec, plan, has_known_roles, report)


def _has_requirements(plan: Plan) -> bool:
    return any(bean.advice or bean.scope == "transaction" for bean in plan.beans.values())


def _takes_transaction(call: InjectedCall) -> bool:
    sources = (*call.arguments.positional, *call.arguments.named.values())
    return any(isinstance(source, ContextValue) for source in sources)


def _check_dates(job: DeclaredJob, spec: JobSpec, now: datetime, report: Report) -> None:
    if spec.end_at and spec.end_at < now:
        message = f"job '{spec.name}' does not run any more, as its 'end_at' has passed"
        hint = "write a date in the future, or remove the job"
        report.warning("doubtful-schedule", job.keys["end_at"].where, message, hint)
    elif spec.start_at and spec.start_at < now - MISFIRE_GRACE and not (spec.repeats or spec.is_persistent):
        outcome = "never runs" if spec.misfire == "skip" else "runs at every start of the app"
        message = f"job '{spec.name}' {outcome}, as its 'start_at' has passed"
        hint = "write a date in the future, or add 'persistent: true' to run it only once"
        report.warning("doubtful-schedule", job.keys["start_at"].where, message, hint)


def _check_milliseconds(job: DeclaredJob, spec: JobSpec, report: Report) -> None:
    """Warn of a number such as 5000, which is read as seconds but is round only as milliseconds."""
    for key in _DURATION_KEYS:
        node = job.keys.get(key)
        if not (isinstance(node, ScalarNode) and re.fullmatch("[1-9][0-9]{0,7}000", node.text)):
            continue
        seconds = timedelta(seconds=int(node.text))
        if seconds % timedelta(hours=1) or seconds > timedelta(days=7):
            message = (
                f"'{key}' of job '{spec.name}' has no unit, so it is in seconds: {format_duration(seconds)}"
            )
            hint = f"add the unit: {node.text}ms for {format_duration(seconds / 1000)}, or {node.text}s"
            report.warning("doubtful-schedule", node.where, message, hint)


def _check_roles(job: DeclaredJob, spec: JobSpec, plan: Plan, report: Report) -> bool:
    """Warn of each role that `roles` lacks, and return whether all are known.

    An app with no `roles` leaves roles to its own code. After an error, some may not have been read.
    """
    declared = plan.roles.grants
    unknown = sorted(_roles_of(spec).difference(declared))
    context = job.keys.mapping("context")
    for role in unknown if declared and not report.error_count else ():
        from scoutdi.manifest.unknown_names import report_unknown_name

        items = [node for node in context.sequence("roles") if getattr(node, "text", None) == role]
        hint = f"choose from {quoted(declared)}, or declare it under 'roles', if only as '{role}: []'"
        if granting := [each for each in declared if role in declared[each]]:
            hint = f"that is a permission; name a role that grants it: {quoted(granting)}"
        elif match := closest_match(role, declared):
            hint = f"did you mean '{match}'?"
        message = f"job '{spec.name}' has the role '{role}', which is not under 'roles'"
        used = ScalarNode(role, (items or [context["roles"]])[0].where)
        report_unknown_name("role", used, message, hint, report, is_warning=True)
    return not unknown


def _check_requirements(
    job: DeclaredJob, spec: JobSpec, plan: Plan, has_known_roles: bool, report: Report
) -> None:
    from scoutdi.beans.planning.requirements import requirements_of

    assert job.call
    in_transaction = spec.transaction in (*_BEGINS_TRANSACTION, "mandatory")  # The last is reported already.
    needs = requirements_of(job.call, plan, in_transaction)
    where = (job.keys.get("transaction") or job.keys["run"]).where
    if needs.transaction and not report.error_count:
        message = f"job '{spec.name}' {needs.transaction}, and runs outside any transaction"
        report.warning(_CODE, where, message, "give the job 'transaction: required'")
    if needs.no_transaction and spec.transaction in _BEGINS_TRANSACTION:
        message = (
            f"job '{spec.name}' runs in a transaction, and calls {needs.no_transaction}, which refuses one"
        )
        hint = "remove the job's 'transaction', or give that method 'not_supported' in place of 'never'"
        report.warning(_CODE, where, message, hint)
    if not spec.unset_key:  # A run by hand has the subject of its caller.
        _check_permissions(job, spec, plan, needs.permissions, has_known_roles, report)


def _check_permissions(
    job: DeclaredJob,
    spec: JobSpec,
    plan: Plan,
    permissions: Mapping[str, str],
    has_known_roles: bool,
    report: Report,
) -> None:
    """Warn of the first permission that the job is denied. One that no role grants is reported already."""
    context = job.keys.mapping("context")
    where = job.keys.key_location("context") if "context" in job.keys else job.keys["run"].where
    for permission, method in permissions.items():
        granting = _roles_granting(permission, plan)
        if not granting:
            continue
        has_role = not has_known_roles or not _roles_of(spec).isdisjoint(granting)
        needs = f"job '{spec.name}' calls {method}, which needs the permission '{permission}'"
        if not (spec.context or {}).get("subject"):
            keys = "subject: scheduler" if has_role else f"subject: scheduler, roles: [{granting[0]}]"
            hint = f"add '{keys}' to its 'context'" if context.entries else f"add 'context: {{{keys}}}'"
            report.warning(_CODE, where, f"{needs}, but the job has no subject", hint)
            return
        if not has_role:
            where = context["roles"].where if "roles" in context else where
            hint = f"add the role {' or '.join(map(repr, granting))} to 'roles' in its 'context'"
            report.warning(_CODE, where, f"{needs}, but has no role that grants it", hint)
            return


def _roles_of(spec: JobSpec) -> frozenset[str]:
    return frozenset((spec.context or {}).get("roles") or ())


def _roles_granting(permission: str, plan: Plan) -> list[str]:
    """Return the roles that grant the permission. Those that grant everything come last."""
    roles = [role for role in plan.roles.grants if plan.roles.role_grants(role, permission)]
    return sorted(roles, key=lambda role: "*" in plan.roles.grants[role])
