"""The keys that other tools use, by their place in the manifest, each with what to write in scoutdi."""

from collections.abc import Sequence
from typing import NamedTuple

from scoutdi.manifest.schema_shapes import schema_part


class ForeignKey(NamedTuple):
    """What to say about a key that belongs to another tool.

    Attributes:
        hint: The remedy. `<value>` stands for the key's value if that is a name or a list of names,
            `<code>` for it as `module:name`, and `<key>` for the key as it is written. Text after `=`, as
            in `<value=id>`, is shown for any other value, which may be a secret.
        means: The key of scoutdi that takes the same value, if there is one. The check goes on as if that
            key had been written, so that nothing is reported as missing.
        if_false: The remedy if the value is false, where that differs.
    """

    hint: str
    means: str = ""
    if_false: str = ""


def _renamed(key: str) -> ForeignKey:
    return ForeignKey(f"did you mean '{key}'?", key)


_ENV_FILE = ForeignKey("list the file at the top level, as 'config: {files: [<value=.env>]}'")
_TOP_LEVEL = {
    "services components providers objects": _renamed("beans"),
    "include includes import extends": _renamed("imports"),
    "defaults": ForeignKey(
        "list other manifests under 'imports', variants under 'profiles', and default values under "
        "'config: {properties: ...}'"
    ),
    "parameters params properties settings variables vars": ForeignKey(
        "declare these under 'config: {properties: ...}', and use one as ${key}"
    ),
    "environment env": ForeignKey(
        "declare these under 'config: {properties: ...}'; the variable DB_URL then sets the property db.url"
    ),
    "env_file dotenv": _ENV_FILE,
    "target": ForeignKey("declare a bean under 'beans', as 'some_id: {class: \"<code=module:Class>\"}'"),
    "tasks schedules cron_jobs": _renamed("jobs"),
    "environments": _renamed("profiles"),
    "component_scan": ForeignKey("write 'scan: {package: <value=name>, subclasses_of: \"module:Class\"}'"),
    "messages translations i18n": ForeignKey("write 'texts: {bundles: [path/Name]}'"),
    "tz": _renamed("timezone"),
    "entrypoint command": ForeignKey("write 'main: <code=module:function>'"),
    "volumes networks": ForeignKey("remove it: this is a key of Compose, and scoutdi runs no containers"),
    "secrets": ForeignKey(
        "declare a property with 'secret: true', and read a folder with 'config: {files: [{dir: path}]}'"
    ),
}
_BEAN = {
    "target type cls class_name class_path impl implementation use_class": ForeignKey(
        "write 'class: <code=module:Class>'; for a function, write 'factory' in place of 'class'", "class"
    ),
    "partial": ForeignKey(
        "remove it; to pass the class or function itself, write {import: \"module:name\"} in 'args', or "
        "declare a bean with 'factory: functools:partial'",
        if_false="remove it",
    ),
    "recursive convert": ForeignKey("remove it: scoutdi converts each of 'args' by its parameter's hint"),
    "arguments kwargs params parameters options": _renamed("args"),
    "constructor_arg constructor_args constructor": ForeignKey(
        "write 'args: {name: value}', and another bean as {ref: id}"
    ),
    "property properties": ForeignKey(
        "write 'attributes: {name: value}' to set attributes, or 'args: {name: value}' for the constructor"
    ),
    "depends_on depends dependencies requires links": ForeignKey(
        "write 'needs: [<value=id>]'; a bean that is injected needs no such entry", "needs"
    ),
    "environment env": ForeignKey(
        "pass values as 'args: {name: \"${key}\"}', and declare each key under 'config: {properties: ...}'"
    ),
    "env_file": _ENV_FILE,
    "image build": ForeignKey("a bean is a Python object: write 'class: module:Class'"),
    "singleton shared": ForeignKey(
        "write 'scope: application'", if_false="write 'scope: transient', which is the default"
    ),
    "prototype transient": ForeignKey(
        "write 'scope: transient', which is the default", if_false="write 'scope: application'"
    ),
    "lifetime lifecycle": _renamed("scope"),
    "lazy lazy_init": ForeignKey(
        "remove it: a bean is created when it is first needed, unless it has 'eager: true'",
        if_false="write 'eager: true', with 'scope: application'",
    ),
    "init_method post_construct on_start start setup": ForeignKey("write 'init: <value=method>'", "init"),
    "destroy_method pre_destroy on_stop stop close shutdown teardown cleanup dispose": ForeignKey(
        "write 'destroy: <value=method>'", "destroy"
    ),
    "calls": ForeignKey(
        "list the methods to call as 'init: [method]', and set values with 'attributes: {name: value}'"
    ),
    "factory_method factory_bean use_factory": ForeignKey(
        "write 'factory: module:Class.method' or 'factory: bean_id.method', in place of 'class'"
    ),
    "primary default": ForeignKey(
        "write 'order: 1': of several beans of one type, the lowest 'order' wins", if_false="remove it"
    ),
    "priority": ForeignKey("write 'order', where the lowest number comes first", "order"),
    "qualifier named": ForeignKey("write 'qualifiers: [<value=name>]'", "qualifiers"),
    "tags tag labels": ForeignKey(
        "write 'qualifiers: [<value=name>]'; a parameter with the hint list[T] gets all beans of a type"
    ),
    "alias aliases ref": ForeignKey(
        "a second id is a bean of its own: write 'other_id: {value: {ref: id}}'; for a second type, write "
        "'provides: module:Class'"
    ),
    "interface interfaces implements bind as": ForeignKey(
        "write 'provides: <code=module:Class>'", "provides"
    ),
    "parent extends abstract": ForeignKey(
        "declare shared keys under the top-level 'stereotypes', and write 'stereotypes: [<value=name>]'"
    ),
    "autowire autowired autoconfigure inject public": ForeignKey(
        "remove it: every parameter that 'args' leaves out is injected by its type hint"
    ),
    "profile profiles": ForeignKey("write 'when: {profile: <value=name>}'"),
    "condition conditional if": _renamed("when"),
    "enabled disabled": ForeignKey(
        "write 'when: {property: some.key}', which holds if that property is true"
    ),
    "id name": ForeignKey("remove it: the key of the entry is the bean's id"),
    "version": ForeignKey("remove it; the app's own 'version' goes at the top level"),
    "overrides override": _renamed("replaces"),
    "wraps": _renamed("decorates"),
    "prefix config": _renamed("config_prefix"),
    "transactional": ForeignKey("write 'transaction: required'", if_false="remove it"),
    "listens listeners events subscribes": ForeignKey("write 'observes: {method: \"module:Event\"}'"),
}
_JOB = {
    "func function task callable call target handler method job entrypoint class factory": ForeignKey(
        "write 'run: <code=module:function>'", "run"
    ),
    "command cmd script exec exec_start job_template": ForeignKey(
        "a job calls Python code: write 'run: module:function' or 'run: bean_id.method'"
    ),
    "arguments kwargs params parameters": _renamed("args"),
    "schedule trigger": ForeignKey(
        "write 'cron' for calendar times, as in cron: \"0 3 * * *\", or 'every' for a rate, as in every: 5m"
    ),
    "crontab cron_expression expression": _renamed("cron"),
    "on_calendar at time hour minute second day month day_of_week day_of_month": ForeignKey(
        "write the time under 'cron', as minute, hour, day, month and weekday: cron: \"30 7 * * MON-FRI\""
    ),
    "interval period rate frequency repeat run_every fixed_rate on_unit_active_sec": ForeignKey(
        "write 'every', with a unit, as in every: 5m"
    ),
    "fixed_delay on_unit_inactive_sec": ForeignKey("write 'delay', with a unit, as in delay: 5m"),
    "initial_delay start_delay countdown on_boot_sec on_startup_sec": ForeignKey(
        "write 'start_in', with a unit, as in start_in: 30s"
    ),
    "start start_date start_time run_date run_at next_run_time eta date": _renamed("start_at"),
    "end end_date end_time until stop_at": _renamed("end_at"),
    "tz zone": _renamed("timezone"),
    "randomized_delay_sec random_delay splay": _renamed("jitter"),
    "max_runs times repeat_count": _renamed("count"),
    "exclude skip holidays": _renamed("except"),
    "retries max_retries attempts max_attempts backoff_limit": ForeignKey(
        "write 'retry: {attempts: 3}', where the first attempt counts too"
    ),
    "backoff retry_backoff retry_delay": ForeignKey("write 'retry: {backoff: 1m}'"),
    "time_limit soft_time_limit active_deadline_seconds max_runtime": _renamed("timeout"),
    "expires misfire_grace_time starting_deadline_seconds": _renamed("expires_in"),
    "coalesce": ForeignKey(
        "remove it: that is the default, 'misfire: run_once'", if_false="write 'misfire: run_all'"
    ),
    "catchup catch_up": ForeignKey("write 'misfire: run_all'", if_false="write 'misfire: skip'"),
    "max_instances concurrency concurrency_policy": ForeignKey(
        "remove it: two runs of a job never overlap; to drop the firings during a run, write 'misfire: skip'"
    ),
    "enabled disabled suspend paused active": ForeignKey(
        "write 'when: {property: some.key}'; or leave 'cron' or 'every' empty, which switches the job off"
    ),
    "profile profiles": _BEAN["profile profiles"],
    "condition if": _renamed("when"),
    "jobstore durable": ForeignKey("write 'persistent: true'"),
    "id name description replace_existing": ForeignKey("remove it: the key of the entry is the job's name"),
    "tags labels": _renamed("hints"),
    "subject user run_as": ForeignKey("write 'context: {subject: <value=name>}'"),
    "roles role": ForeignKey("write 'context: {roles: [<value=name>]}'"),
    "locale": ForeignKey("write 'context: {locale: <value=de>}'"),
    "transactional": _BEAN["transactional"],
}

# By place, as `place_of` names it. A row lists its keys with spaces between them. Letter case, `-` and `_`
# do not count, so `lazy_init` also stands for `lazy-init` and `lazyInit`, and `target` for `_target_`.
_ROWS: dict[str, dict[str, ForeignKey]] = {
    "": _TOP_LEVEL,
    "beans": _BEAN,
    "imports": {
        "resource path": _renamed("file"),
        "ignore_errors": _renamed("optional"),
        "required": ForeignKey("remove it", if_false="write 'optional: true'"),
    },
    "when": {
        "having_value value is eq": _renamed("equals"),
        "name key": _renamed("property"),
        "module": _renamed("importable"),
        "unless": _renamed("not"),
        "env": ForeignKey("write 'profile: name', or declare a property and write 'property: its.key'"),
    },
    "config": {
        "env_file dotenv": ForeignKey("write 'files: [<value=.env>]'"),
        "sources": _renamed("files"),
        "prefix": _renamed("env_prefix"),
        "parameters settings": _renamed("properties"),
    },
    "config.files": {
        "path": _renamed("file"),
        "required": ForeignKey("remove it", if_false="write 'optional: true'"),
    },
    "config.properties": {
        "value": _renamed("default"),
        "required": ForeignKey(
            "remove it: a property without 'default' is required", if_false="write 'optional: true'"
        ),
        "enum options": _renamed("choices"),
        "minimum ge": _renamed("min"),
        "maximum le": _renamed("max"),
        "regex": _renamed("pattern"),
        "sensitive": _renamed("secret"),
        "help doc": _renamed("description"),
    },
    "main": {"arguments kwargs": _renamed("args")},
    "jobs": _JOB,
    "jobs.retry": {
        "max_attempts tries max_tries times count limit max": _renamed("attempts"),
        "retries max_retries": ForeignKey("write 'attempts', which counts the first attempt too"),
        "delay wait interval countdown pause": _renamed("backoff"),
        "factor multiplier exponential jitter": ForeignKey("remove it: 'backoff' doubles after each failure"),
    },
    "jobs.context": {
        "user username principal user_id": _renamed("subject"),
        "language lang": _renamed("locale"),
    },
}


def place_of(path: Sequence[str | int]) -> str:
    """Return the kind of mapping at `path`: its keys, without a profile, list indexes and entries' names.

    For example, a job is at `jobs`, its `retry` at `jobs.retry`, and a property at `config.properties`.
    """
    steps = [step for step in (path[2:] if path[:1] == ("profiles",) else path) if isinstance(step, str)]
    if steps[:1] in (["beans"], ["stereotypes"], ["jobs"], ["scopes"]):
        del steps[1:2]
    elif steps[:2] in (["config", "properties"], ["logging", "loggers"]):
        del steps[2:3]
    if steps[:1] in (["stereotypes"], ["scan"]):
        steps[0] = "beans"
    if "when" in steps:
        return "when"
    return ".".join(steps[:2])


def foreign_key(key: str, path: Sequence[str | int]) -> ForeignKey | None:
    """Return the row for `key` in the mapping at `path`, if another tool has such a key there."""
    place = place_of(tuple(path))
    rows = _ROWS.get(place, {}) if place else _ROWS[""] | _rows_of_plugins()
    wanted = bare_key(key)
    return next((row for keys, row in rows.items() if wanted in bare_key(keys).split()), None)


def _rows_of_plugins() -> dict[str, ForeignKey]:
    """A built-in plugin's schema lists, as `x-other-names`, what other tools call its section."""
    sections = schema_part("#/properties").items()
    return {name: _renamed(key) for key, part in sections for name in part.get("x-other-names", ())}


def bare_key(key: str) -> str:
    return key.lower().replace("_", "").replace("-", "")
