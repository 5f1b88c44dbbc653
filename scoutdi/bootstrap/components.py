"""The parts of one app, each handed what it needs."""

from collections.abc import Callable
from functools import partial
from typing import Any

from scoutdi.beans.container.container import Engine
from scoutdi.beans.container.invoker import Calls
from scoutdi.beans.container.state import Wiring
from scoutdi.beans.container.updates import Changes
from scoutdi.beans.definitions import Call
from scoutdi.beans.index import Wanted
from scoutdi.bootstrap.job_host import Host, InjectedWork
from scoutdi.bootstrap.registration import Registry
from scoutdi.cluster.cluster import Cluster
from scoutdi.cluster.event_publisher import Publishing
from scoutdi.concurrency.clock import Clock
from scoutdi.concurrency.loop import AppLoop
from scoutdi.config.config import Config
from scoutdi.context.exception_handler import ExceptionHandler
from scoutdi.context.transactions import Transactions
from scoutdi.diagnostics.secrets import get_logger
from scoutdi.events.events import Dispatcher, Events
from scoutdi.jobs.job import JobStateChanged
from scoutdi.jobs.manager import JobManager, scheduler_of
from scoutdi.jobs.spec import JobSpec
from scoutdi.loading.blueprint import Blueprint
from scoutdi.reload.reloader import Reloader
from scoutdi.texts.texts import TextProvider, Texts

SERVICES = (Config, Texts, Events, JobManager)

_DETACHED = JobSpec(detached=True)

_log = get_logger("scoutdi")


class Parts:
    """`app` is only passed on to the beans that ask for it."""

    def __init__(self, blueprint: Blueprint, clock: Clock, app: object) -> None:
        settings = blueprint.settings
        self.clock = clock
        self.loop = loop = AppLoop()
        self.config = Config(blueprint.reading.snapshot)
        self.texts = Texts(blueprint.reading.catalog)
        self.transactions = transactions = Transactions(loop, self._handle_late_error)
        services: dict[type, object] = {}
        self.engine = engine = Engine(
            Wiring(blueprint.plan, blueprint.values), loop, clock, self.config, transactions, services
        )
        self.changes = Changes(engine)
        self.calls = Calls(engine, blueprint.reading.importer)
        self.host = Host(engine, self.calls, transactions)
        self.host.dispatcher = self.dispatcher = Dispatcher(engine, transactions, self._observe_in_job)
        self.jobs = JobManager(
            self.host,
            clock,
            loop,
            threads=settings.threads,
            stop_timeout=settings.stop_timeout,
            semaphores=settings.semaphores,
            timezone=settings.timezone,
        )
        self.scheduler = scheduler_of(self.jobs)
        publishing = Publishing(
            engine, self.dispatcher, transactions, self.scheduler, self._handle_late_error
        )
        self.cluster = Cluster(settings, blueprint.cluster, self.scheduler, publishing)
        self.scheduler.keeper = self.cluster.keeper
        self.events = Events(self.dispatcher, self.cluster.publish)
        self.reloader = Reloader(
            blueprint, self.changes, self.config, self.texts, clock, self._follow, self._fire_if_running
        )
        self.registry = Registry(self.reloader, self.changes, clock, self._follow)
        self.on_new_plan: list[Callable[[], object]] = [self.cluster.follow_observers]
        services.update(
            zip(blueprint.services, (app, self.config, self.texts, self.events, self.jobs), strict=True)
        )
        self._followed: Blueprint | None = None
        self._follow(blueprint)

    @property
    def blueprint(self) -> Blueprint:
        return self.reloader.blueprint

    def history(self, limit: int = 200) -> list[dict[str, Any]]:
        """Recent runs, newest first, ready for JSON. A store that is down or slow is left out."""
        runs = [
            *(record.as_json() for record in self.scheduler.history()[:limit]),
            *self.cluster.history(limit),
        ]
        runs.sort(key=lambda run: run["ended_at"] or run["started_at"] or run["scheduled_at"], reverse=True)
        return runs[:limit]

    def _follow(self, blueprint: Blueprint) -> None:
        """Brings jobs and text providers in line with a first, reloaded or newly planned blueprint."""
        before, self._followed = self._followed, blueprint
        is_new_plan = before is None or before.plan is not blueprint.plan
        for name, job in blueprint.jobs.items():
            spec = blueprint.specs[name]
            if job.call and (is_new_plan or (before and before.specs[name] != spec)):
                self.scheduler.declare(spec, InjectedWork(self.host, job.call, spec.transaction))
        if is_new_plan:
            providers = blueprint.plan.selection.candidates(Wanted(TextProvider))
            getters: list[Any] = [(bean.order, partial(self.engine.lookup, bean.id)) for bean in providers]
            self.texts._use(blueprint.reading.catalog, getters)
            for tell in self.on_new_plan:
                tell()

    def _fire_if_running(self, event: object) -> None:
        if not self.engine.places.application.closed:
            self.dispatcher.fire_now(event)

    def _observe_in_job(self, call: Call, event: object) -> None:
        name = f"{call.owner and call.owner.id}.{call.function}"
        work = InjectedWork(self.host, call, leading=(event,))
        self.scheduler.submit(_DETACHED, work, name, announce=not isinstance(event, JobStateChanged))

    def _handle_late_error(self, error: BaseException) -> None:
        try:
            self.host.handle_error(error)
        except Exception:
            _log.exception("The exception handler failed")
            ExceptionHandler().handle(error)
