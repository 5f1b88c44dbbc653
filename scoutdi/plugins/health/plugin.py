"""Reads the `health` section, and adds the probes' beans."""

import time
from datetime import timedelta

from scoutdi import App, State
from scoutdi.plugins import AppPlan, AppRuntime, Listing, Plugin, Port, Section, get_logger, suggest
from scoutdi.plugins.health.checking import Round
from scoutdi.plugins.health.health_check import HealthCheck
from scoutdi.plugins.health.probes import (
    DEFAULT_TIMEOUT,
    LIVE_PATH,
    READY_PATH,
    Checks,
    LivenessProbe,
    ReadinessProbe,
    ReadyEntry,
)
from scoutdi.plugins.health.schema import SCHEMA
from scoutdi.plugins.health.targets import can_be_checked

_DEFAULT_DRAIN = timedelta(seconds=5)
_FIRST = -1_000_000  # The `order` of beans that are created before the app's own, and destroyed after them.
_FORMS = "name a database, a HealthCheck bean, 'module:function' or 'bean_id.method'"

_log = get_logger("scoutdi")


class HealthPlugin(Plugin):
    """Lists the checks of the liveness and readiness probes."""

    schema = SCHEMA

    def __init__(self) -> None:
        self._checks = Checks(())
        # The ids that entries name, each with the section and the key where it is written.
        self._named_beans: list[tuple[str, Section, str]] = []
        self._databases: list[str] = []

    def configure(self, section: Section) -> None:
        if databases := section.other("databases"):
            self._databases = databases.keys()
        ready = section.section("ready")
        entries = [self._read_entry(ready, name) for name in ready.keys()]  # noqa: SIM118
        self._checks = Checks([entry for entry in entries if entry])
        section.drain(_read_duration(section, "drain", _DEFAULT_DRAIN))
        port = _read_port(section)
        section.add_bean(
            "health.checks", factory=self._checks.running, scope="application", eager=True, order=_FIRST
        )
        args = {"checks": {"ref": "health.checks"}, "on_web_port": port is None}
        section.add_bean("health.live", class_=LivenessProbe, scope="application", args=args)
        section.add_bean("health.ready", class_=ReadinessProbe, scope="application", args=args)
        if port:
            from scoutdi.plugins.health.own_port import serving

            args = {"port": port, "live": {"ref": "health.live"}, "ready": {"ref": "health.ready"}}
            section.add_bean(
                "health.server", factory=serving, scope="application", eager=True, order=_FIRST, args=args
            )
        elif not _served_web(section):
            section.add_bean("health.unserved", factory=_warn_if_unserved, scope="application", eager=True)

    def _read_entry(self, ready: Section, name: str) -> ReadyEntry | None:
        entry = ready.section(name)
        holder, key = (entry, "run") if ready.is_mapping(name) else (ready, name)
        timeout = _read_duration(entry, "timeout", DEFAULT_TIMEOUT)
        if not timeout:
            entry.error("timeout", "bad-value", "a check needs some time", "use a timeout such as 1s")
        if (text := holder.require(key)) is None:
            return None
        if ":" in text or "." in text:
            call = holder.call(key, scopes=("application", "request", "transaction"))
            return ReadyEntry(name, text, call, timeout) if call else None
        if "args" in entry:
            hint = "remove 'args', or run 'module:function' or 'bean_id.method'"
            entry.error("args", "bad-check", f"'{text}' names a bean, which takes no 'args' here", hint)
        if text in self._databases:
            return ReadyEntry(name, f"database {text}", f"{text}_engine", timeout)
        self._named_beans.append((text, holder, key))
        return ReadyEntry(name, text, text, timeout)

    def check(self, section: Section, plan: AppPlan) -> None:
        named = set()
        for bean_id, holder, key in self._named_beans:
            if (bean := plan.bean(bean_id)) is None:
                known = [*self._databases, *(each.id for each in plan.beans() if "." not in each.id)]
                hint = suggest(bean_id, known, _FORMS)
                holder.error(key, "unknown-bean", f"there is no database or bean '{bean_id}' to check", hint)
                continue
            named.add(bean.id)
            if not can_be_checked(bean.type):
                hint = (
                    f"name one of its methods, as '{bean_id}.METHOD', or make it a HealthCheck with 'check'"
                )
                holder.error(key, "bad-check", f"bean '{bean_id}' has no check to run", hint)
            else:
                _check_scope(holder, key, bean.id, bean.scope)
        declared = section.other("beans")
        for bean in plan.beans(HealthCheck):
            if bean.id in named:
                continue
            holder = declared.section(bean.id) if declared and bean.id in declared else section
            if not can_be_checked(bean.type):
                message = f"bean '{bean.id}' is a HealthCheck with no check to run"
                holder.error(None, "bad-check", message, "give its class the method 'check(self)'")
            else:
                _check_scope(holder, "scope", bean.id, bean.scope)

    def listing(self, app: App) -> Listing:
        checks = self._checks
        rows: list[list[object]] = [
            [LIVE_PATH, name, "built in", check.timeout] for name, check in checks.live.items()
        ]
        for name, entry in checks.entries(app).items():
            rows.append([READY_PATH, name, entry.label, entry.timeout])
        columns = ["probe", "check", "runs", "timeout"]
        if app.state is not State.STARTED:
            return Listing("Health", columns, rows)
        rounds = {LIVE_PATH: Round(app, checks.live), READY_PATH: Round(app, checks.ready(app))}
        for runs in rounds.values():
            for seconds in runs.pauses():
                time.sleep(seconds)
        states = {
            (path, name): state for path, runs in rounds.items() for name, state in runs.states().items()
        }
        return Listing(
            "Health", [*columns, "state"], [[*row, states.get((str(row[0]), str(row[1])))] for row in rows]
        )


def _read_duration(section: Section, key: str, default: timedelta) -> timedelta:
    duration = section.get(key, timedelta, default)
    if duration < timedelta(0):
        section.error(key, "bad-value", f"'{key}' cannot be negative", "use a duration such as 5s")
        return default
    return duration


def _served_web(section: Section) -> Section | None:
    """Return the `web` section, if it has `scoutdi run` open a port."""
    web = section.other("web")
    return web if web and {*web.keys()} - {"prefix", "transaction"} else None


def _warn_if_unserved(app: App) -> None:
    """This cannot be a problem at load, since another server, such as gunicorn, may serve the probes."""
    if AppRuntime(app).owns_process:
        _log.warning(
            "'scoutdi run' serves no health probes: set 'health.port', or name a web app in 'web.app'"
        )


def _read_port(section: Section) -> Port | None:
    port, web = section.port(), _served_web(section)
    if "host" in section and "port" not in section:
        hint = "add 'port', or remove 'host' to use the web app's address"
        section.warning("host", "no-effect", "'host' has no effect without 'port'", hint)
    if (
        port
        and web
        and 0 < port.address[1] == web.get("port", int, 8000)
        and port.address[0] == web.get("host", str, "127.0.0.1")
    ):
        hint = "remove 'port' to serve the probes on the web app's port, or choose another"
        section.error("port", "bad-value", f"the web app has port {port.address[1]} already", hint)
    return port


def _check_scope(section: Section, key: str, bean_id: str, scope: str) -> None:
    if scope not in ("transient", "application", "request", "transaction"):
        message = f"bean '{bean_id}' is a check, but no '{scope}' scope is open during a probe"
        section.error(key, "bad-check", message, "give the bean 'scope: application'")
