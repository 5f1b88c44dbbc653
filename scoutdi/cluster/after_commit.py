"""Ties jobs and published events to the caller's transaction.

With `cluster.database` they go into the `outbox` of the transaction's session. Otherwise they are written
after the commit. SQLAlchemy is imported only by an app that has a store or a session.
"""

import contextvars
import sys
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from scoutdi.beans.container.container import Container
from scoutdi.beans.definitions import BeanDefinition
from scoutdi.cluster.deferred import Deferred, DeferredEvent, DeferredMemoryJob, DeferredStoredJob
from scoutdi.concurrency.steps import Blocking, Steps
from scoutdi.context.run_context import CURRENT_CONTEXT, copy_context
from scoutdi.context.transactions import ManagedTransaction, Transactions
from scoutdi.diagnostics.secrets import get_logger
from scoutdi.jobs.host import Runnable
from scoutdi.jobs.job import Job
from scoutdi.jobs.managed_job import ManagedJob
from scoutdi.jobs.pending_job import PendingJob, current_caller
from scoutdi.jobs.scheduler import Scheduler
from scoutdi.jobs.spec import JobSpec
from scoutdi.loading.cluster import ClusterSettings

if TYPE_CHECKING:
    from sqlalchemy.orm import Session

    from scoutdi.cluster.event_channel import EventChannel
    from scoutdi.cluster.job_cache import JobRequest, PersistentJobCache
    from scoutdi.cluster.lock_holders import LockHolders
    from scoutdi.cluster.store import ClusterStore

_log = get_logger("scoutdi.cluster")


class AfterCommit:
    """Schedules the jobs and sends the events of one app that have to wait for a transaction.

    `join` returns the parts of the store. `holders` is None unless the store is in a database of the app's.
    """

    def __init__(
        self,
        settings: ClusterSettings,
        container: Container,
        transactions: Transactions,
        scheduler: Scheduler,
        join: Callable[[], "tuple[ClusterStore, PersistentJobCache, EventChannel]"],
    ) -> None:
        self._settings = settings
        self._container = container
        self._transactions = transactions
        self._scheduler = scheduler
        self._join = join
        self._transaction_beans: tuple[object, list[BeanDefinition]] = None, []
        self._has_warned = False
        self.holders: LockHolders | None = None
        if settings.database and settings.url:
            from scoutdi.cluster import lock_holders

            self.holders = lock_holders.LockHolders(settings.url, transactions, self._write)

    def schedule_in_memory(self, spec: JobSpec, runnable: Runnable, name: str) -> Job:
        scheduler = self._scheduler
        if self._transactions.binding():
            # The job gets the context of this call. Work that has committed is not cancelled along with it.
            variables = contextvars.copy_context()
            if context := CURRENT_CONTEXT.get():
                variables.run(CURRENT_CONTEXT.set, copy_context(context, scheduler.clock, detached=True))
            submit = partial(variables.run, scheduler.submit, spec, runnable, name)
            item = DeferredMemoryJob(self._handle(name, spec, runnable), submit)
            if self._defer(item):
                return item.handle
        return scheduler.submit(spec, runnable, name)

    def schedule_stored(self, cache: "PersistentJobCache", request: "JobRequest", after_commit: bool) -> Job:
        spec = request.revision.spec
        item = DeferredStoredJob(self._handle(spec.name, spec, request.runnable), cache, request)
        if after_commit and self._defer(item):
            return item.handle
        if self.holders and (holder := self.holders.blocking()):
            item.outlives_rollback = True
            binding = self._transactions.context_var.get()
            is_own = binding and binding.transaction is holder.transaction
            if (is_own and self._defer(item)) or self.holders.postpone(item):
                return item.handle
        cache.store(request)
        return cache.adopt(request)

    def publish(self, message: str, send: Callable[[str], None], deliver: Callable[[], None]) -> None:
        if self._defer(DeferredEvent(message, send, deliver)):
            return
        item = DeferredEvent(message, send, partial(contextvars.copy_context().run, deliver))
        if not (self.holders and self.holders.postpone(item)):
            send(message)
            deliver()

    def _handle(self, name: str, spec: JobSpec, runnable: Runnable) -> PendingJob:
        return PendingJob(ManagedJob(self._scheduler, name, spec, runnable))

    def _defer(self, item: Deferred) -> bool:
        """Leave the item to the caller's transaction, and return False if it has none."""
        while binding := self._transactions.binding():  # Twice, if another thread ends it just now.
            transaction = binding.transaction
            bean = self._store_bean(transaction) if item.write else None
            if not transaction.add_hook("after_rollback", partial(self._settle, item, False)):
                continue
            if not transaction.add_hook("after_commit", partial(self._settle, item, True)):
                continue
            if item.handle:
                item.handle.blocker = current_caller()
            if item.write and self.holders:
                choose = partial(self._add_to_outbox, item, transaction, bean)
                if transaction.is_open:  # Only its end shows which sessions it has used.
                    transaction.add_hook("before_commit", choose)
                else:
                    choose(transaction.is_async)
            if not item.outlives_rollback:
                self._follow_savepoints(item)
            return True
        return False

    def _settle(self, item: Deferred, has_committed: bool, is_async: bool) -> Steps[None]:
        if item.is_committed:  # Even if a later member of the transaction has failed.
            item.complete()
        elif item.outlives_rollback:
            yield self._write(item, is_async)
        elif has_committed:
            if self.holders and item.write and item.is_wanted():
                self._warn_of_gap()
            yield self._write(item, is_async)
        else:
            item.abandon()

    def _warn_of_gap(self) -> None:
        if not self._has_warned:
            self._has_warned = True
            _log.warning(
                "A job or an event is written after its transaction's commit, so a crash could lose it: the "
                "transaction could not write through the session '%s'. That happens to a sync transaction if "
                "the database is async, to a replaced session or engine, and on SQLite inside another "
                "transaction that has written. This is logged only once",
                self._settings.database,
            )

    def _write(self, item: Deferred, is_async: bool) -> Steps[None]:
        """Write the item through the store's own connection, and complete it."""
        if item.write and not is_async and self.holders and self.holders.postpone(item):
            return
        if item.begin_write():
            try:
                if item.write:
                    yield Blocking(item.write)
                item.complete()
            except BaseException as error:
                item.abandon(error)
                raise

    def _store_bean(self, transaction: ManagedTransaction) -> object:
        """Return the session bean that `cluster.database` names, or None if the transaction cannot have it.

        It joins at once, as a web request's members decide in which thread its transaction ends.
        """
        settings = self._settings
        if not (self.holders and self._may_write(transaction)):
            return None
        if settings.is_database_async and not transaction.is_async:
            return None
        if self._container.plan.index.require(settings.database).outermost.scope != "transaction":
            return None
        return self._container.lookup(settings.database)

    def _may_write(self, transaction: ManagedTransaction) -> bool:
        if self._transactions.current() is not transaction or not self._scheduler.may_use_store:
            return False
        holder = self.holders.blocking() if self.holders else None  # A suspended one has the write lock.
        return not (holder and holder.transaction is not transaction and holder.caller == current_caller())

    def _add_to_outbox(self, item: Deferred, transaction: ManagedTransaction, bean: object, _: bool) -> None:
        """Give the item to a session on the store's database, preferably one that the app has used."""
        from scoutdi.cluster.outbox import Outbox
        from scoutdi.cluster.savepoints import session_of

        holders = self.holders
        if not (holders and self._may_write(transaction)):
            return
        own = session_of(bean) if transaction.has_member(bean) else None
        # A test may have put another session or engine in the place of its own.
        sessions = [
            each for each in (own, *self._sessions(transaction)) if each and holders.is_store(each.bind)
        ]
        if not sessions:
            return
        session = next((each for each in sessions if each.in_transaction()), sessions[0])
        if (outbox := Outbox.of(session)) is None:
            if session is own and transaction.is_open and not own.in_transaction():
                transaction.commit_last(
                    bean
                )  # It has only the outbox, which must not outlive a failed commit.
            outbox = Outbox(transaction, holders, *self._join())
            outbox.attach_to(session)
        outbox.add(item)

    def _follow_savepoints(self, item: Deferred) -> None:
        """Drop the item if a savepoint around the call rolls back, in any of the transaction's sessions."""
        if "sqlalchemy.orm" in sys.modules and (transaction := self._transactions.current()):
            from scoutdi.cluster.savepoints import on_savepoint_rollback

            for session in self._sessions(transaction):
                on_savepoint_rollback(session, item.undo)

    def _sessions(self, transaction: ManagedTransaction) -> "list[Session]":
        """Return the sessions among the current transaction's beans that have yet to commit."""
        from scoutdi.cluster.savepoints import session_of

        plan = self._container.plan
        if self._transaction_beans[0] is not plan:
            self._transaction_beans = plan, [b for b in plan.beans.values() if b.scope == "transaction"]
        beans = map(self._container.find_cached, self._transaction_beans[1])
        return [session for bean in beans if (session := session_of(bean)) and transaction.has_member(bean)]
