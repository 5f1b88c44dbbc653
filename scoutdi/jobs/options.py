"""Validates a job's options, from the manifest or `JobManager.schedule`, and builds its `JobSpec`."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from functools import partial
from typing import Any, Literal, NamedTuple, TypedDict, get_args

from scoutdi.concurrency.clock import Duration
from scoutdi.context.transactions import TransactionMode
from scoutdi.diagnostics.errors import InvalidValueError, ScoutError
from scoutdi.diagnostics.problems import quoted, suggest
from scoutdi.jobs.cron import Cron, CronList
from scoutdi.jobs.semaphore import JobSemaphore
from scoutdi.jobs.spec import JobSpec, Retry
from scoutdi.jobs.triggers import Trigger
from scoutdi.manifest.merging import EXCLUSIVE_JOB_KEYS
from scoutdi.values.scalars import (
    parse_bool,
    parse_date,
    parse_datetime,
    parse_duration,
    parse_int,
    parse_zone,
)

_TIMING_KEYS = frozenset({"cron", "every", "delay", "start_in", "start_at", "end_at", "timezone", "except"})
_REPEAT_KEYS = EXCLUSIVE_JOB_KEYS[0]
_PROBLEM_CODES = {"cron": "bad-cron", "timezone": "unknown-timezone"}


class JobOptions(TypedDict, total=False):
    """The keyword arguments of `JobManager.schedule`: the keys of a job in the manifest.

    `run` and `when` are only for the manifest, and `detached` and `after_commit` are only for Python. A job
    takes at most one of `cron`, `every` and `delay`, and at most one of `start_in` and `start_at`.

    A duration is a `timedelta`, a number of seconds, or text such as `"30s"`. None counts as left out.
    """

    cron: str | Cron | Iterable[str | Cron] | None
    """Run at the times of this Unix or Quartz cron expression, or of any of several."""
    every: Duration | None
    """Run at this fixed rate. The first run is at the start of the schedule."""
    delay: Duration | None
    """Run at the start of the schedule, and then this long after each run has ended."""
    start_in: Duration | None
    """Begin the schedule after this duration."""
    start_at: datetime | date | str | None
    """Begin the schedule at this time. A time without an offset is in the job's time zone."""
    end_at: datetime | date | str | None
    """The last moment at which the job may fire, or the last day. By default in the job's time zone."""
    count: int | None
    """End the schedule after this many runs. Failed and expired runs count too."""
    timezone: str | tzinfo | None
    """The zone of `cron` and of the dates and times. By default, a `Cron` object's, or else the app's."""
    except_: Iterable[date | str] | date | str | None
    """Dates, in the job's time zone, on which the job does not fire. The manifest calls it `except`."""
    jitter: Duration | None
    """Delay each run by a random time up to this duration."""
    misfire: Literal["run_once", "run_all", "skip"] | None
    """What to do about missed firings: run once for all of them (the default), run each, or skip them."""
    on_error: Literal["continue", "stop"] | None
    """Whether the schedule goes on after a failed run, as it does by default."""
    retry: int | Mapping[str, Any] | None
    """The highest number of attempts in a run, the first included, or `{"attempts": 3, "backoff": "1s"}`.

    The backoff doubles after each further failure, up to an hour.
    """
    timeout: Duration | None
    """Cancel a run when one of its attempts takes longer than this. The run is not retried."""
    expires_in: Duration | None
    """Cancel a run that has not begun this long after it was due."""
    semaphore: str | JobSemaphore | None
    """One of the manifest's `semaphores`, from which each run needs a permit."""
    hints: Iterable[str] | str | None
    """Labels by which `JobManager.find`, `cancel`, `wait`, `pause` and `resume` can select the job."""
    context: Mapping[str, Any] | None
    """The `subject`, `roles` and `locale` of the job's run context. By default, they are inherited."""
    transaction: TransactionMode | None
    """Run each attempt in a transaction block of this mode."""
    persistent: bool | None
    """Keep the job in the store, so that it survives a restart and each firing runs in one process."""
    on_crash: Literal["retry", "abandon"] | None
    """What becomes of a persistent job's run whose process dies. By default it starts again."""
    queue: str | None
    """Hand each firing to a `scoutdi worker` through this Celery queue. It implies `persistent`."""
    args: Mapping[str, Any] | Sequence[Any] | None
    """Arguments for the function, by name or by position. Its other parameters are injected."""
    detached: bool | None
    """Do not cancel the job when the run context that schedules it is cancelled.

    A repeating or persistent job is always detached.
    """
    after_commit: bool | None
    """In a transaction, schedule the job only if that commits. Outside one, schedule it at once.

    With `cluster.database` the job is written in the transaction itself, unless `persistent` is False.
    """


class JobOptionProblem(NamedTuple):
    """One thing that is wrong with a job's keys.

    Attributes:
        key: The key that is wrong, as the manifest spells it.
        code: The kind of problem, such as `"bad-cron"` or `"unknown-key"`.
        message: What is wrong.
        hint: What to write instead.
    """

    key: str
    code: str
    message: str
    hint: str


class InvalidJobError(ScoutError, ValueError):
    """The keys passed to `JobManager.schedule` are wrong, or a persistent job cannot be stored.

    Attributes:
        problems: Every problem that was found, each as a `JobOptionProblem`.
    """

    def __init__(self, problems: Iterable[JobOptionProblem]) -> None:
        self.problems = list(problems)
        super().__init__("\n".join(f"{problem.message}; {problem.hint}" for problem in self.problems))


def make_spec(
    name: str, keys: Mapping[str, object], *, timezone: str, semaphores: Collection[str], now: datetime
) -> JobSpec:
    """Check and convert a job's keys, or raise `InvalidJobError` with every problem.

    The values may be text or typed. A key that is None counts as absent. `timezone` is the default zone,
    and `semaphores` are the declared names.
    """
    job_label = f"job '{name}'" if name else "the job"
    given = {"except" if key == "except_" else key: value for key, value in keys.items() if value is not None}
    given.setdefault("timezone", timezone)
    values: dict[str, Any] = {}
    problems: list[JobOptionProblem] = []
    for key, value in given.items():
        if key not in _PARSERS:
            hint = suggest(str(key), _PARSERS)
            problems.append(JobOptionProblem(key, "unknown-key", f"{job_label} has no key '{key}'", hint))
            continue
        try:
            values["except_" if key == "except" else key] = _PARSERS[key](value)
        except InvalidValueError as refusal:
            from scoutdi.jobs.schedule_hints import explained

            error = explained(key, value, refusal)
            code = _PROBLEM_CODES.get(key, "bad-value")
            message = f"'{key}' of {job_label} is wrong: {error.message}"
            problems.append(JobOptionProblem(key, code, message, error.hint))

    semaphore = values.get("semaphore")
    if semaphore and semaphore not in semaphores:
        hint = suggest(semaphore, semaphores, "declare it under the manifest's 'semaphores'")
        problems.append(
            JobOptionProblem("semaphore", "unknown-semaphore", f"no semaphore is called '{semaphore}'", hint)
        )
    problems += _check_conflicts(job_label, given, values.get("count", 1))

    zones = list(dict.fromkeys(item.timezone for item in values.get("cron", ()) if isinstance(item, Cron)))
    if zones and keys.get("timezone") is None:
        values["timezone"] = zones[0]
        if len(zones) > 1:
            message = f"the cron expressions of {job_label} have different time zones: {quoted(zones)}"
            problems.append(JobOptionProblem("cron", "conflicting-keys", message, "make a job for each zone"))
    spec = JobSpec(name, **_apply_timezone(values))
    if not any(problem.key in _TIMING_KEYS for problem in problems):
        problems += _check_can_fire(job_label, spec, now.astimezone(UTC))
    if problems:
        raise InvalidJobError(problems)
    return spec


def _check_conflicts(job_label: str, given: Collection[str], count: int) -> Iterator[JobOptionProblem]:
    """Yield a problem for each set of keys that cannot be used together."""
    for group in EXCLUSIVE_JOB_KEYS:
        present = [key for key in given if key in group]
        if len(present) > 1:
            message = f"{job_label} has {quoted(present)}, which exclude each other"
            yield JobOptionProblem(present[-1], "conflicting-keys", message, "keep one of them")
    if count > 1 and not any(key in given for key in _REPEAT_KEYS):
        message = f"{job_label} has a 'count', but runs only once"
        yield JobOptionProblem("count", "conflicting-keys", message, "add 'cron', 'every' or 'delay'")


def _apply_timezone(values: dict[str, Any]) -> dict[str, Any]:
    """Give `cron` the job's time zone, and convert `start_at` and `end_at` to UTC, in place."""
    zone = values.get("timezone", UTC)
    if "cron" in values:
        crons = tuple(dict.fromkeys(Cron(str(item), zone) for item in values["cron"]))
        values["cron"] = crons[0] if len(crons) == 1 else CronList(crons)
    for key in ("start_at", "end_at"):
        moment = values.get(key)
        if isinstance(moment, datetime):
            aware = moment if moment.tzinfo else moment.replace(tzinfo=zone)
            values[key] = aware.astimezone(UTC)
        elif moment:  # The whole of the last day counts.
            midnight = datetime.combine(moment + timedelta(days=1), time(), zone)
            values[key] = midnight.astimezone(UTC) - timedelta.resolution
    return values


def _check_can_fire(job_label: str, spec: JobSpec, now: datetime) -> Iterator[JobOptionProblem]:
    """Yield a problem if the schedule can never fire.

    A `start_at` or `end_at` that has merely passed is not a problem, since the app must still start.
    """

    def problem(key: str, reason: str, hint: str) -> JobOptionProblem:
        return JobOptionProblem(key, "never-fires", f"{job_label} can never run: {reason}", hint)

    start, end = spec.start_at, spec.end_at
    crons = spec.cron.items if isinstance(spec.cron, CronList) else filter(None, [spec.cron])
    unmatched = [cron for cron in crons if not cron.next_after(_search_start(spec, now))]
    if start and end and end < start:
        yield problem("end_at", "'end_at' is before 'start_at'", "swap them, or correct one")
    elif unmatched:
        yield problem(
            "cron", f"no coming date matches '{unmatched[0]}'", "check the day, the month and the year"
        )
    elif start or spec.cron:
        probe = replace(spec, start_in=None, end_at=end if start else None)
        if not Trigger(probe, _search_start(spec, now)).first():
            if Trigger(replace(probe, except_=frozenset()), _search_start(spec, now)).first():
                yield problem("except", "every firing is on an excluded date", "remove a date from 'except'")
            else:
                yield problem("end_at", "nothing is due between 'start_at' and 'end_at'", "move them apart")


def _search_start(spec: JobSpec, now: datetime) -> datetime:
    """Return the time from which `_check_can_fire` looks for a firing."""
    if spec.start_at:
        return spec.start_at - timedelta(seconds=1)
    return datetime(1970, 1, 1, tzinfo=UTC) if spec.end_at else now


def _parse_cron(value: object) -> list[Cron | str]:
    """Check one expression or several. Text stays text, as it has no time zone of its own."""
    items = _as_items(value)
    if not items:
        raise InvalidValueError("it is an empty list", "give it one or more cron expressions")
    return [item if isinstance(item, Cron) else Cron(_parse_text(item)).expression for item in items]


def _parse_positive_duration(value: object) -> timedelta:
    if duration := parse_duration(value):
        return duration
    raise InvalidValueError("it is zero", "write a duration such as 250ms or 30s")


def _parse_positive_int(value: object) -> int:
    if (number := parse_int(value)) < 1:
        raise InvalidValueError("it is less than 1", "write 1 or more")
    return number


def _parse_moment(value: object) -> datetime:
    moment = parse_datetime(value)
    if not 1900 <= moment.year <= 8000:
        raise InvalidValueError("its year is out of range", "use a year from 1900 to 8000")
    return moment


def _parse_end(value: object) -> datetime | date:
    """Parse a date and time, or a date alone."""
    moment = _parse_moment(value)
    try:
        return parse_date(value)
    except InvalidValueError:
        return moment


def _parse_text(value: object) -> str:
    if not isinstance(value, str):
        raise InvalidValueError("it is not text", "write it as text")
    if not value.strip():
        raise InvalidValueError("it is empty", "write it as text")
    return value


def _parse_semaphore_name(value: object) -> str:
    return value.name if isinstance(value, JobSemaphore) else _parse_text(value)


def _parse_choice(choices: Sequence[str], value: object) -> str:
    if value not in choices:
        raise InvalidValueError(f"it is not one of {quoted(choices)}", suggest(str(value), choices))
    return str(value)


def _parse_set(parse_item: Callable[[object], object], value: object) -> frozenset[object]:
    """Parse a list of items, or a single item, into a set."""
    return frozenset(map(parse_item, _as_items(value)))


def _as_items(value: object) -> list[object]:
    if isinstance(value, Mapping):
        raise InvalidValueError("it is a mapping", "write a list")
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def _parse_mapping(parsers: Mapping[str, Callable[[Any], object]], value: object) -> dict[str, Any]:
    """Parse a mapping whose allowed keys are those of `parsers`."""
    if not isinstance(value, Mapping):
        raise InvalidValueError("it is not a mapping", f"write a mapping with {quoted(parsers)}")
    parsed = {}
    for key, item in value.items():
        if key not in parsers:
            raise InvalidValueError(f"it has no key '{key}'", suggest(str(key), parsers))
        try:
            parsed[key] = None if item is None else parsers[key](item)
        except InvalidValueError as error:
            raise InvalidValueError(f"for '{key}', {error.message}", error.hint) from None
    return parsed


def _parse_retry(value: object) -> Retry:
    if isinstance(value, int | str):
        return Retry(_parse_positive_int(value))
    parsed = _parse_mapping({"attempts": _parse_positive_int, "backoff": parse_duration}, value)
    return Retry(**{key: item for key, item in parsed.items() if item is not None})


def _parse_args(value: object) -> object:
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, list | tuple):
        return list(value)
    raise InvalidValueError("it is neither a mapping nor a list", "write {name: value}, or a list of values")


_PARSERS: dict[str, Callable[[object], object]] = {
    "cron": _parse_cron,
    "every": _parse_positive_duration,
    "delay": parse_duration,
    "start_in": parse_duration,
    "start_at": _parse_moment,
    "end_at": _parse_end,
    "count": _parse_positive_int,
    "timezone": parse_zone,
    "except": partial(_parse_set, parse_date),
    "jitter": parse_duration,
    "misfire": partial(_parse_choice, ("run_once", "run_all", "skip")),
    "on_error": partial(_parse_choice, ("continue", "stop")),
    "retry": _parse_retry,
    "timeout": _parse_positive_duration,
    "expires_in": _parse_positive_duration,
    "semaphore": _parse_semaphore_name,
    "hints": partial(_parse_set, _parse_text),
    "context": partial(
        _parse_mapping,
        {
            "subject": lambda subject: subject,
            "roles": partial(_parse_set, _parse_text),
            "locale": _parse_text,
        },
    ),
    "transaction": partial(_parse_choice, get_args(TransactionMode)),
    "persistent": parse_bool,
    "on_crash": partial(_parse_choice, ("retry", "abandon")),
    "queue": _parse_text,
    "args": _parse_args,
    "detached": parse_bool,
    "after_commit": parse_bool,
}
