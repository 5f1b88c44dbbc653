"""Creates the internal components of an app, and connects them."""

import sys
from collections.abc import Callable
from functools import partial
from typing import Any

from scoutdi.beans.arguments import InjectedCall
from scoutdi.beans.container.container import Container
from scoutdi.beans.container.invoker import Invoker
from scoutdi.beans.container.state import ContainerState
from scoutdi.beans.container.updates import ContainerUpdater
from scoutdi.beans.index import DependencyKey
from scoutdi.bootstrap.job_host import ContainerJobHost, InjectedRunnable, JobRunnable
from scoutdi.bootstrap.registration import BeanRegistrar
from scoutdi.cluster.cluster import Cluster
from scoutdi.cluster.event_publisher import EventPublisher
from scoutdi.concurrency.clock import Clock
from scoutdi.concurrency.loop import AppLoop
from scoutdi.config.config import Config
from scoutdi.context.exception_handler import IS_SIDE_ERROR, ExceptionHandler
from scoutdi.context.transactions import Transactions
from scoutdi.diagnostics.secrets import get_logger
from scoutdi.events.events import EventDispatcher, Events
from scoutdi.jobs.job import JobStateChanged
from scoutdi.jobs.manager import JobManager, scheduler_of
from scoutdi.jobs.spec import JobSpec
from scoutdi.loading.blueprint import Blueprint
from scoutdi.reload.reloader import Reloader
from scoutdi.texts.texts import ManagedTexts, TextProvider, Texts

# The types that can be injected besides `App`, in the order of `service_instances` below.
SERVICES = (Config, Texts, Events, JobManager)

_DETACHED = JobSpec(detached=True)

_log = get_logger("scoutdi")


class AppComponents:
    """The composition root of one app: its container, scheduler, cluster, reloader and the rest.

    No component calls `app`. It is only passed on to the beans that ask for an `App`.
    """

    def __init__(self, blueprint: Blueprint, clock: Clock, app: object) -> None:
        settings = blueprint.settings
        self.clock = clock
        self.loop = loop = AppLoop()
        self.config = Config(blueprint.sources.snapshot)
        self.texts = ManagedTexts(blueprint.sources.catalog)
        self.transactions = transactions = Transactions(loop, self._handle_background_error)
        services: dict[type, object] = {}  # Filled below, because the services need the container.
        self.container = container = Container(
            ContainerState(blueprint.plan, blueprint.values), loop, clock, self.config, transactions, services
        )
        self.updater = ContainerUpdater(container)
        self.invoker = Invoker(container, blueprint.sources.importer)
        self.host = ContainerJobHost(container, self.invoker, transactions)
        self.host.dispatcher = self.dispatcher = EventDispatcher(
            container, transactions, self._run_observer_as_job
        )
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
        publisher = EventPublisher(
            container, self.dispatcher, transactions, self.scheduler, self._handle_background_error
        )
        self.cluster = Cluster(
            settings, blueprint.cluster, self.scheduler, publisher, container, transactions
        )
        self.scheduler.router = self.cluster
        self.scheduler.persistence = self.cluster.persistence
        self.scheduler.backlog_age = self.cluster.backlog_age
        self.events = Events(self.dispatcher, self.cluster.publish)
        self.reloader = Reloader(
            blueprint,
            self.updater,
            self.config,
            self.texts,
            clock,
            self._apply_blueprint,
            self._fire_if_running,
        )
        self.registrar = BeanRegistrar(self.reloader, self.updater, clock, self._apply_blueprint)
        self.on_new_plan: list[Callable[[], object]] = [self.cluster.listen_if_observed]
        service_instances = (app, self.config, self.texts, self.events, self.jobs)
        services.update(zip(blueprint.services, service_instances, strict=True))
        self._applied_blueprint: Blueprint | None = None
        self._apply_blueprint(blueprint)

    @property
    def blueprint(self) -> Blueprint:
        return self.reloader.blueprint

    def history(self, limit: int = 200) -> list[dict[str, Any]]:
        """Return recent job runs, newest first, as JSON data. A store that is down or slow is left out."""
        runs = [
            *(record.as_json() for record in self.scheduler.history()[:limit]),
            *self.cluster.history(limit),
        ]
        runs.sort(key=lambda run: run["ended_at"] or run["started_at"] or run["scheduled_at"], reverse=True)
        return runs[:limit]

    def _apply_blueprint(self, blueprint: Blueprint) -> None:
        """Update the declared jobs and text providers after a load, a reload or a change of registration."""
        previous = self._applied_blueprint
        self._applied_blueprint = blueprint
        is_new_plan = previous is None or previous.plan is not blueprint.plan
        for name, job in blueprint.jobs.items():
            spec = blueprint.specs[name]
            if not job.call:
                continue
            if is_new_plan or (previous and previous.specs[name] != spec):
                self.scheduler.declare(spec, JobRunnable(self.host, job.call, spec.transaction))
        for call, planned in blueprint.plugin_calls.items():
            from scoutdi.sections.call import attach

            attach(call, self.invoker, planned)
        if is_new_plan:
            self._find_job_hooks(blueprint)
            providers = blueprint.plan.index.candidates(DependencyKey(TextProvider))
            getters: list[Any] = [(bean.order, partial(self.container.lookup, bean.id)) for bean in providers]
            self.texts.switch_to(blueprint.sources.catalog, getters)
            for callback in self.on_new_plan:
                callback()

    def _find_job_hooks(self, blueprint: Blueprint) -> None:
        hooks = None
        module = sys.modules.get("scoutdi.jobs.hooks")  # No bean is a hook unless something has imported it.
        if module and (beans := blueprint.plan.index.candidates(DependencyKey(module.JobHook))):
            from scoutdi.jobs.hook_chain import HookChain

            hooks = HookChain([bean.id for bean in beans], self._bean_if_running, self.clock)
        self.scheduler.runner.hooks = hooks

    def _bean_if_running(self, bean_id: str) -> Any:
        return None if self.container.scopes.application.closed else self.container.lookup(bean_id)

    def _fire_if_running(self, event: object) -> None:
        if not self.container.scopes.application.closed:
            self.dispatcher.fire_now(event)

    def _run_observer_as_job(self, call: InjectedCall, event: object) -> None:
        owner_id = call.owner.id if call.owner else None
        name = f"{owner_id}.{call.function}"
        runnable = InjectedRunnable(self.host, call, leading=(event,))
        # The job's own state changes would otherwise call a `JobStateChanged` observer again, without end.
        self.scheduler.submit(
            _DETACHED, runnable, name, fire_state_events=not isinstance(event, JobStateChanged)
        )

    def _handle_background_error(self, error: BaseException) -> None:
        """Pass an error that no caller can receive, such as one after a commit, to the exception handler."""
        token = IS_SIDE_ERROR.set(True)
        try:
            self.host.handle_error(error)
        except Exception:
            if not self.container.scopes.application.closed:  # After the stop, the app has no handler.
                _log.exception("The exception handler failed")
            ExceptionHandler().handle(error)
        finally:
            IS_SIDE_ERROR.reset(token)
