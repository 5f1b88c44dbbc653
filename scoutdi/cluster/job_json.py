"""Converts a job's schedule, definition, run context and result to and from the JSON in its row."""

import json
import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import fields
from datetime import date, datetime, timedelta, tzinfo
from typing import Any

from scoutdi.cluster.headers import pack_headers, unpack_headers
from scoutdi.context.run_context import CURRENT_CONTEXT, RunContext
from scoutdi.diagnostics.errors import ManifestError
from scoutdi.diagnostics.problems import Location
from scoutdi.jobs.cron import Cron, CronList
from scoutdi.jobs.options import InvalidJobError, JobOptionProblem, make_spec
from scoutdi.jobs.spec import TIMING_FIELDS, JobSpec, Retry
from scoutdi.values.code_names import code_name
from scoutdi.values.import_errors import ImportFailedError
from scoutdi.values.importing import Importer
from scoutdi.values.nodes import ScalarNode

OFF_TIMING = '{"off": true}'  # The schedule of every job that is switched off.

_MAX_NAME_LENGTH = 200
_MAX_RESULT_LENGTH = 64 * 1024
_MAX_DEPTH = 64
_JSON_HINT = (
    "use only text, numbers, booleans, None, lists, and dicts with text keys; pass an id for an object"
    ", and str() of a UUID"
)
_DEFAULT_SPEC = JobSpec()


def timing_of(spec: JobSpec) -> str:
    """Return the keys that decide when the job fires, as JSON. Equal text means an equal schedule."""
    if spec.unset_key:
        return OFF_TIMING
    keys = _non_default_keys(spec, TIMING_FIELDS)
    if not (spec.cron or spec.except_):
        keys.pop("timezone", None)
    return json.dumps(keys, sort_keys=True)


def definition_of(target: Callable[..., Any] | str, spec: JobSpec, declared: Collection[str]) -> str:
    """Return the JSON from which any process can rebuild a job from Python: its callable and its keys.

    Raises `InvalidJobError` with every reason why the job cannot be stored.
    """
    problems = []

    def add_problem(key: str, reason: str, hint: str) -> None:
        job = f"job '{spec.name}'" if spec.name else "the job"
        problems.append(JobOptionProblem(key, "bad-value", f"{job} cannot be persistent: {reason}", hint))

    if not spec.name:
        add_problem("name", "it has no name", "pass name=..., by which every process knows it")
    elif not (isinstance(spec.name, str) and spec.name.isprintable() and len(spec.name) <= _MAX_NAME_LENGTH):
        add_problem("name", "its name cannot be stored", f"use up to {_MAX_NAME_LENGTH} printable characters")
    elif spec.name in declared:
        add_problem("name", "the manifest declares a job of that name", "choose another name")
    if (run := _importable_name(target)) is None:
        hint = "pass a function from the top level of a module other than __main__, or 'bean_id.method'"
        add_problem("run", f"another process cannot import {code_name(target)}", hint)
    if not _is_json(spec.args):
        add_problem("args", f"its 'args' are not JSON{_culprit(spec.args)}", _JSON_HINT)
    if spec.context and not _is_json(spec.context.get("subject")):
        add_problem("context", "the subject of its 'context' is not JSON", _JSON_HINT)
    if problems:
        raise InvalidJobError(problems)
    names = [field.name for field in fields(spec) if field.name not in ("name", "args")]
    return json.dumps(
        {"run": run, "keys": {**_non_default_keys(spec, names), "args": spec.args}}, sort_keys=True
    )


def read_definition(
    name: str, text: str, semaphores: Collection[str], since: datetime
) -> tuple[str, JobSpec]:
    """Return the callable's name and the spec from the result of `definition_of`.

    `since` is when the job was scheduled.
    """
    definition = json.loads(text)
    target = definition["run"]
    spec = make_spec(name, definition["keys"], timezone="UTC", semaphores=semaphores, now=since)
    return target, spec


def current_context_json(headers: Mapping[str, str]) -> str | None:
    """Return the caller's run context and the job hooks' headers as JSON, or None if there are neither."""
    context = CURRENT_CONTEXT.get()
    return context_json(context or RunContext(), headers) if context or headers else None


def context_json(context: RunContext, headers: Mapping[str, str] | None = None) -> str:
    """Return the parts of a run context that JSON can hold."""
    return json.dumps(
        {
            "subject": context.subject if _is_json(context.subject) else None,
            "roles": sorted(context.roles),
            "locale": context.locale,
            "correlation_id": context.correlation_id,
            "properties": {key: item for key, item in context.properties.items() if _is_json({key: item})},
            **pack_headers(headers),
        }
    )


def read_context(text: str) -> tuple[RunContext, Mapping[str, str]]:
    """Rebuild a run context and its headers from the result of `context_json`."""
    data = json.loads(text)
    context = RunContext(
        data["subject"],
        frozenset(data["roles"]),
        data["locale"],
        data["correlation_id"],
        data["properties"],
    )
    return context, unpack_headers(data)


def result_json(result: object) -> str | None:
    """Return a run's result as JSON for the handles in other processes, or None unless it is small JSON."""
    try:
        text = json.dumps(result) if _is_json(result) else None
    except (ValueError, RuntimeError):  # A huge integer, or a dict that another thread is changing.
        return None
    return text if text and len(text) <= _MAX_RESULT_LENGTH else None


def _importable_name(target: Callable[..., Any] | str) -> str | None:
    """Return the name by which another process can import `target`, or None if there is no such name."""
    if isinstance(target, str):
        return target
    name = code_name(target)
    try:
        imported = Importer().resolve(ScalarNode(name, Location("<python>")))
    except (ImportFailedError, ManifestError):
        return None
    if imported == target and not name.startswith(("__main__:", "__mp_main__:")):
        return name
    return None


def _culprit(args: Any) -> str:
    """Return a phrase for the first argument that is not JSON, without its value."""
    for key, value in args.items() if isinstance(args, Mapping) else enumerate(args, 1):
        if not _is_json(value):
            return f" (argument {key!r}, of the type {type(value).__name__})"
    return ""


def _is_json(value: object, depth: int = 0) -> bool:
    if depth > _MAX_DEPTH:
        return False
    if isinstance(value, dict):
        return all(type(key) is str and _is_json(item, depth + 1) for key, item in value.items())
    if isinstance(value, list | tuple):
        return all(_is_json(item, depth + 1) for item in value)
    if type(value) is float:
        return math.isfinite(value)
    return value is None or type(value) in (str, int, bool)


def _non_default_keys(spec: JobSpec, names: Collection[str]) -> dict[str, object]:
    """Return those of the named fields of `spec` that differ from their defaults, as JSON values."""
    values = {name: getattr(spec, name) for name in names}
    keys = {
        name: _to_json_value(value) for name, value in values.items() if value != getattr(_DEFAULT_SPEC, name)
    }
    if keys.get("timezone") == "UTC":
        del keys["timezone"]
    return keys


def _to_json_value(value: object) -> object:
    if isinstance(value, timedelta):
        return value.total_seconds()
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, Cron):
        return value.expression
    if isinstance(value, CronList):
        return sorted(item.expression for item in value.items)
    if isinstance(value, tzinfo):
        return str(value)
    if isinstance(value, Retry):
        return {"attempts": value.attempts, "backoff": _to_json_value(value.backoff)}
    if isinstance(value, frozenset):
        return sorted(str(_to_json_value(item)) for item in value)
    if isinstance(value, Mapping):
        return {key: _to_json_value(item) for key, item in value.items()}
    return value
