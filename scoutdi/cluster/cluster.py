"""The app's entry point to the cluster: connects to the store on demand, and starts and stops its threads.

The modules that need SQLAlchemy are imported inside functions, so an app without a store never loads them.
"""

import os
import threading
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from contextlib import closing, suppress
from dataclasses import replace
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from scoutdi.beans.container.container import Container
from scoutdi.cluster.background import call_in_background
from scoutdi.cluster.event_publisher import EventPublisher
from scoutdi.cluster.exit_hooks import EXIT_HOOKS
from scoutdi.cluster.store_watcher import StoreFileWatcher
from scoutdi.context.transactions import Transactions
from scoutdi.diagnostics.errors import NewerStoreError, StoreError
from scoutdi.diagnostics.secrets import get_logger
from scoutdi.jobs.job import Job
from scoutdi.jobs.persistence import PersistenceBackend
from scoutdi.jobs.scheduler import Scheduler
from scoutdi.jobs.scheduler_port import SchedulerPort
from scoutdi.jobs.spec import JobSpec
from scoutdi.loading.cluster import ClusterSettings, missing_extra
from scoutdi.loading.settings import AppSettings

if TYPE_CHECKING:
    from scoutdi.cluster.after_commit import AfterCommit
    from scoutdi.cluster.coordinator import Coordinator
    from scoutdi.cluster.event_channel import EventChannel
    from scoutdi.cluster.job_cache import PersistentJobCache
    from scoutdi.cluster.store import ClusterStore

_HISTORY_TIMEOUT_SECONDS = 2.0
_LISTING_TIMEOUT_SECONDS = 3.0

_log = get_logger("scoutdi.cluster")


class _Membership(NamedTuple):
    """The objects that connect a running app to the store.

    They are created anew for each start, so that nothing is carried into a forked child.
    """

    store: "ClusterStore"
    coordinator: "Coordinator"
    channel: "EventChannel"


class Cluster:
    """Gives the rest of the app access to persistent jobs and published events.

    To join is to create the `_Membership`. An app joins at its start if `is_needed`. Otherwise it joins when
    it first schedules a persistent job, publishes an event, or sees the default store appear.

    At the start, the app calls `open` (if needed) and `start`. At the stop, it calls `stop_listening`,
    `stop_jobs` and `close`.
    """

    def __init__(
        self,
        app: AppSettings,
        settings: ClusterSettings,
        scheduler: Scheduler,
        publisher: EventPublisher,
        container: Container,
        transactions: Transactions,
    ) -> None:
        self._app = app
        self._settings = settings
        self._scheduler = scheduler
        self._publisher = publisher
        self._container = container
        self._transactions = transactions
        self._lock = threading.Lock()
        self._membership: _Membership | None = None
        self._has_begun = False
        self._has_warned_of_extra = False
        self._store_watcher: StoreFileWatcher | None = None
        self._observing_since: float | None = None
        self._history_future: Future[list[dict[str, Any]]] | None = None
        self._temporary: tuple[str, int] | None = None  # A temporary store's folder, and whose it is.

    @property
    def is_joined(self) -> bool:
        return self._membership is not None

    def use_store_in(self, folder: Path) -> None:
        """Use a SQLite file under `folder` instead of the manifest's store. Call this before the start."""
        self._settings = replace(self._settings, url=None, default_file=folder / ".scoutdi" / "cluster.db")

    def is_needed(self) -> bool:
        """Return whether the app should join at its start.

        It is enough that the default store exists: that may hold jobs from Python, which the manifest does
        not mention.
        """
        if self._settings.is_declared:
            return True
        if any(job.spec.is_persistent for job in self._scheduler.declared.values()):
            return True
        try:
            has_file = self._settings.default_file.exists()
        except OSError:
            return False
        if not has_file:
            return False
        if missing := missing_extra("cluster"):
            _log.warning("The jobs in %s need %s; %s", self._settings.default_file, *missing)
            return False
        return True

    def open(self) -> None:
        """Join, and note the position after which published events will be delivered.

        A store that cannot be reached does not keep the app from starting, but a store with a newer schema
        does.
        """
        if self._settings.is_temporary:
            from tempfile import mkdtemp

            self._temporary = mkdtemp(prefix="scoutdi-store-"), os.getpid()
            self.use_store_in(Path(self._temporary[0]))
        membership = self._join()
        if self._settings.database and (holders := self._after_commit.holders):
            membership.coordinator.job_cache.is_store_held = holders.blocking
        try:
            membership.channel.find_position()
            if self._settings.database:
                membership.store.schema_name()  # Or the first commit would ask, perhaps on the event loop.
        except NewerStoreError:
            raise
        except StoreError as error:
            membership.coordinator.outage.record_failure(error)

    def start(self) -> None:
        """Start claiming firings and receiving events, now that the app has started."""
        with self._lock:
            self._has_begun = True
            membership = self._membership
        if membership:
            membership.coordinator.start()
        if membership and self._publisher.declared_types():
            membership.channel.listen()
        else:
            self.listen_if_observed()

    def listen_if_observed(self) -> None:
        """Start listening for published events, if the app has started and observes any.

        An app that has not joined waits for the default store to appear instead, as it does if it has an
        empty `cluster` section. This is called again whenever the observers may have changed.
        """
        if not self._has_begun:
            return
        if observes := bool(self._publisher.declared_types()):
            self._observing_since = self._observing_since or time.monotonic()
        if membership := self._membership:
            if observes:
                membership.channel.listen(since=self._observing_since)
        elif self._store_watcher is None and (observes or self._settings.has_section):
            self._store_watcher = StoreFileWatcher(self._settings.default_file, self._join_if_possible)

    def stop_listening(self) -> None:
        with self._lock:
            self._has_begun = False
        if self._store_watcher:
            self._store_watcher.stop()
        if self._membership:
            self._membership.channel.close()

    def stop_jobs(self) -> None:
        """Stop the coordinator. Call this after the scheduler's stop, so that runs keep their leases."""
        if self._membership:
            self._membership.coordinator.stop(EXIT_HOOKS)

    def close(self) -> None:
        """Close the store's connections, and reset the state for another start."""
        with self._lock:
            membership = self._membership
            self._membership = None
            self._scheduler.may_use_store = False
            self._scheduler.left_in_store.clear()
            self._history_future = None
            self._store_watcher = None
            self._observing_since = None
        if membership:
            membership.store.close()
        if self._temporary and self._temporary[1] == os.getpid():
            from shutil import rmtree

            rmtree(self._temporary[0], ignore_errors=True)

    def persistence(self) -> PersistenceBackend:
        """Return the scheduler's persistence backend, joining first if necessary."""
        return self._join().coordinator.job_cache

    def backlog_age(self) -> float | None:
        """Return for how many seconds the oldest stored job has been waiting, or None if not joined."""
        if (membership := self._membership) is None:
            return None
        from scoutdi.cluster.backlog import backlog_age

        return backlog_age(membership.coordinator.job_cache)

    def run_queued(self, name: str, firing: int) -> None:
        """Run the firing that a Celery message names, and wait for it to end."""
        if membership := self._membership:
            membership.coordinator.acquirer.run_queued(name, firing)

    def publish(self, event: object) -> None:
        if self._settings.database:
            message, deliver = self._publisher.prepare(event)
            self._after_commit.publish(message, self._send, deliver)
        else:
            self._publisher.publish(event, self._send)

    @property
    def has_outbox(self) -> bool:
        return self._settings.database is not None

    def schedule_stored(self, target: Callable[..., Any] | str, spec: JobSpec, after_commit: bool) -> Job:
        cache = self._join().coordinator.job_cache
        request = cache.prepare(target, spec)
        if after_commit or self._settings.database:
            return self._after_commit.schedule_stored(cache, request, after_commit)
        cache.store(request)
        return cache.adopt(request)

    def schedule_after_commit(self, target: Callable[..., Any] | str, spec: JobSpec, name: str) -> Job:
        return self._after_commit.schedule_in_memory(spec, self._scheduler.host.prepare(target, spec), name)

    def history(self, limit: int) -> list[dict[str, Any]]:
        """Return the newest runs in the store.

        The list is empty if the app has not joined, or while the store is down or slow. The coordinator logs
        an outage.
        """
        membership = self._membership
        if membership is None or membership.coordinator.outage.is_ongoing:
            return []
        from scoutdi.cluster.history import read_history

        with self._lock:
            # One read at a time, as a read may hang.
            if self._history_future is None or self._history_future.done():
                self._history_future = call_in_background(
                    lambda: read_history(membership.store, limit), "scoutdi-history"
                )
            future = self._history_future
        with suppress(TimeoutError, StoreError):
            return future.result(_HISTORY_TIMEOUT_SECONDS)
        return []

    @cached_property
    def _after_commit(self) -> "AfterCommit":
        from scoutdi.cluster.after_commit import AfterCommit

        return AfterCommit(self._settings, self._container, self._transactions, self._scheduler, self._parts)

    def _parts(self) -> "tuple[ClusterStore, PersistentJobCache, EventChannel]":
        store, coordinator, channel = self._join()
        return store, coordinator.job_cache, channel

    def _send(self, message: str) -> None:
        if membership := self._join_if_possible():
            membership.channel.send(message)

    def _join_if_possible(self) -> _Membership | None:
        """Join, or warn once and return None if the `cluster` extra is not installed."""
        missing = None if self._membership else missing_extra("cluster")
        if not missing:
            membership = self._join()
            if membership.coordinator.job_cache.joined_after_start:
                membership.coordinator.start_late()  # Other processes may store jobs there too.
            return membership
        if not self._has_warned_of_extra:
            self._has_warned_of_extra = True
            _log.warning("Published events stay in their process, as the store needs %s; %s", *missing)
        return None

    def _join(self) -> _Membership:
        """Return the membership, creating it on first use. Raise `StoreError` if the extra is missing."""
        if membership := self._membership:
            return membership
        if missing := missing_extra("cluster"):
            raise StoreError(f"a persistent job needs {missing[0]}; {missing[1]}")
        from scoutdi.cluster.coordinator import Coordinator
        from scoutdi.cluster.event_channel import EventChannel
        from scoutdi.cluster.store import ClusterStore

        with self._lock:
            joins_after_start = self._membership is None and self._has_begun
            if (membership := self._membership) is None:
                store = ClusterStore(self._app.name, self._settings)
                coordinator = Coordinator(store, SchedulerPort(self._scheduler), self._app.threads)
                membership = _Membership(store, coordinator, EventChannel(store, self._publisher.receive))
            if self._scheduler.may_use_store:  # Otherwise it serves one call of a run that outlives the app.
                self._membership = membership
        if joins_after_start:
            membership.coordinator.job_cache.joined_after_start = True
            self.listen_if_observed()
        return membership


def stored_history(app: str, settings: ClusterSettings, limit: int) -> list[dict[str, Any]]:
    """Return the newest runs in the store, without starting the app. May raise `StoreError`."""
    if settings.url is None and not settings.default_file.exists():
        return []
    if missing := missing_extra("cluster"):
        raise StoreError(f"reading the history needs {missing[0]}; {missing[1]}")
    from scoutdi.cluster.history import read_history
    from scoutdi.cluster.store import ClusterStore

    with closing(ClusterStore(app, settings)) as store:
        return read_history(store, limit)


def stored_firings(
    app: str, settings: ClusterSettings, specs: Mapping[str, JobSpec], limit: int
) -> dict[str, list[datetime]]:
    """Return the next firings of the persistent jobs in `specs` that the store knows.

    Raises `StoreError` if the store fails or is slow to answer.
    """
    persistent_specs = {name: spec for name, spec in specs.items() if spec.is_persistent}
    if not persistent_specs:
        return {}
    from scoutdi.cluster.next_firings import read_firings
    from scoutdi.cluster.store import ClusterStore

    store = ClusterStore(app, settings)

    def read() -> dict[str, list[datetime]]:
        with closing(store):
            return read_firings(store, persistent_specs, limit)

    try:
        return call_in_background(read, "scoutdi-listing").result(_LISTING_TIMEOUT_SECONDS)
    except TimeoutError:
        raise StoreError(f"the store has not answered within {_LISTING_TIMEOUT_SECONDS:g} seconds") from None
