"""The two probes: which checks each has, and what it replies."""

import asyncio
import json
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import timedelta
from functools import partial

from scoutdi import App, State, WaitTimeoutError
from scoutdi.plugins import AppRuntime, Call, Endpoint, Request, Response
from scoutdi.plugins.health.checking import DOWN, UP, NamedCheck, Round
from scoutdi.plugins.health.health_check import HealthCheck
from scoutdi.plugins.health.targets import run_target

LIVE_PATH, READY_PATH = "/health/live", "/health/ready"
DEFAULT_TIMEOUT = timedelta(seconds=2)

_CACHE = timedelta(seconds=1)
_HEADERS = {"Content-Type": "application/json", "Cache-Control": "no-store"}


@dataclass(frozen=True)
class ReadyEntry:
    """A check of readiness. `target` is a callable or the id of a bean, and `label` names it for people."""

    name: str
    label: str
    target: Call | str
    timeout: timedelta = DEFAULT_TIMEOUT


class Checks:
    """The checks of one app. They outlast a stop, so that a run that hangs is not begun again."""

    def __init__(self, listed: Sequence[ReadyEntry]) -> None:
        self._listed = listed
        self._checks: dict[ReadyEntry, NamedCheck] = {}
        pings = {"loop": AppRuntime.loop_responds, "scheduler": AppRuntime.scheduler_responds}
        self.live = {
            name: NamedCheck(name, partial(_ping, responds), DEFAULT_TIMEOUT, cache=timedelta(0))
            for name, responds in pings.items()
        }

    def entries(self, app: App) -> dict[str, ReadyEntry]:
        """Return the listed checks, and one for each other bean that is a `HealthCheck`."""
        plan = AppRuntime(app).plan
        entries = {entry.name: entry for entry in self._listed}
        beans = (plan.bean(entry.target) for entry in self._listed if isinstance(entry.target, str))
        listed_ids = {bean.id for bean in beans if bean}
        for bean in plan.beans(HealthCheck):
            if bean.id not in listed_ids:
                name = bean.id
                while name in entries:
                    name += "_bean"
                entries[name] = ReadyEntry(name, bean.id, bean.id)
        return entries

    def ready(self, app: App) -> dict[str, NamedCheck]:
        return {name: self._check_of(entry) for name, entry in self.entries(app).items()}

    def running(self) -> Iterator["Checks"]:
        """Last as long as the app's beans, and then cancel the runs that are under way."""
        try:
            yield self
        finally:
            for check in (*self.live.values(), *self._checks.copy().values()):
                check.abandon()

    def _check_of(self, entry: ReadyEntry) -> NamedCheck:
        check = self._checks.get(entry)
        return check or self._checks.setdefault(
            entry, NamedCheck(entry.name, partial(run_target, entry.target), entry.timeout, _CACHE)
        )


def _ping(responds: Callable[[AppRuntime, float], bool], app: App) -> None:
    if not responds(AppRuntime(app), DEFAULT_TIMEOUT.total_seconds()):
        raise WaitTimeoutError("it does not respond")


class Probe(Endpoint):
    """Answers 200 if all is up and 503 if not, with the checks' names and states."""

    operational = True

    def __init__(self, app: App, checks: Checks, on_web_port: bool) -> None:
        self.app = app
        self.checks = checks
        self.on_web_port = on_web_port

    def phase(self) -> str | None:
        """Return the status that the app's state gives by itself, or None if the checks decide."""
        raise NotImplementedError

    def checks_to_run(self) -> Mapping[str, NamedCheck]:
        raise NotImplementedError

    def respond(self, request: Request) -> Response:
        if phase := self.phase():
            return _reply(phase, {})
        runs = Round(self.app, self.checks_to_run())
        for seconds in runs.pauses():
            time.sleep(seconds)
        return self._conclude(runs)

    async def arespond(self, request: Request) -> Response:
        """Wait on the loop, since the threads that it could hand the wait to may all be busy."""
        if phase := self.phase():
            return _reply(phase, {})
        runs = Round(self.app, self.checks_to_run())
        for seconds in runs.pauses():
            await asyncio.sleep(seconds)
        return self._conclude(runs)

    def _conclude(self, runs: Round) -> Response:
        states = runs.states()
        return _reply(self.phase() or (UP if set(states.values()) <= {UP} else DOWN), states)


def _reply(status: str, states: Mapping[str, str | None]) -> Response:
    body = json.dumps({"status": status, "checks": states})
    return Response(200 if status == UP else 503, body.encode(), _HEADERS)


class LivenessProbe(Probe):
    """Fails only if the loop or the scheduler hangs. A start or a stop may keep them busy, which is fine."""

    path = LIVE_PATH

    def phase(self) -> str | None:
        return None if self.app.state is State.STARTED else UP

    def checks_to_run(self) -> Mapping[str, NamedCheck]:
        return self.checks.live


class ReadinessProbe(Probe):
    """Passes while the app is started, is not about to stop, and has no failing check."""

    path = READY_PATH

    def phase(self) -> str | None:
        if self.app.state is State.STARTED:
            return "draining" if AppRuntime(self.app).is_draining else None
        return "starting" if self.app.state in (State.BEANS_PREPARED, State.BEANS_VALID) else "stopping"

    def checks_to_run(self) -> Mapping[str, NamedCheck]:
        return self.checks.ready(self.app)
