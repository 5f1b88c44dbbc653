"""The sets of beans that keyed scopes keep, and their expiry."""

import threading
from collections import OrderedDict
from collections.abc import Hashable, Mapping
from datetime import timedelta

from scoutdi.beans.container.instance_cache import Store
from scoutdi.beans.planning.planner import KeyedScope
from scoutdi.concurrency.clock import Clock, Signal
from scoutdi.concurrency.loop import AppLoop
from scoutdi.concurrency.steps import Steps, run
from scoutdi.diagnostics.errors import ScopeError
from scoutdi.diagnostics.problems import suggest
from scoutdi.diagnostics.secrets import get_logger

_log = get_logger("scoutdi.beans")


class KeyedStore(Store):
    __slots__ = ("ended", "key", "last_used", "scope", "users")

    def __init__(self, scope: str, key: Hashable) -> None:
        super().__init__()
        self.scope, self.key = scope, key
        self.users = 0
        self.last_used = timedelta(0)
        self.ended = False


class KeyedStores:
    """Each method returns the stores that it has let go of, for the caller to close."""

    def __init__(self, limits: Mapping[str, KeyedScope], clock: Clock, loop: AppLoop) -> None:
        self._limits = limits
        self._clock = clock
        self._loop = loop
        self._lock = threading.Lock()
        self._stores: dict[str, OrderedDict[Hashable, KeyedStore]] = {name: OrderedDict() for name in limits}
        self._ending: set[KeyedStore] = set()  # Ended while in use.
        self._reaper: threading.Thread | None = None
        self._alarm: tuple[timedelta | None, Signal] | None = None

    def check_name(self, scope: str) -> None:
        if scope not in self._limits:
            raise ScopeError(f"there is no keyed scope '{scope}'; {suggest(scope, self._limits)}")

    def acquire(self, scope: str, key: Hashable) -> tuple[KeyedStore, list[KeyedStore]]:
        with self._lock:
            stores = self._stores[scope]
            dropped = self._overdue(scope)
            store = stores.get(key) or stores.setdefault(key, KeyedStore(scope, key))
            store.users += 1
            stores.move_to_end(key)
            return store, dropped + self._overdue(scope)

    def release(self, store: KeyedStore) -> list[KeyedStore]:
        with self._lock:
            store.users -= 1
            if store.users or store.closed:
                return []
            if store.ended:
                self._ending.discard(store)
                return [store]
            store.last_used = self._clock.elapsed()
            self._stores[store.scope].move_to_end(store.key)
            self._wake_by(store.last_used + self._limits[store.scope].idle)
            return self._overdue(store.scope)

    def end(self, scope: str, key: Hashable) -> list[KeyedStore]:
        """A store that is in use is closed when its last user leaves."""
        self.check_name(scope)
        with self._lock:
            if (store := self._stores[scope].pop(key, None)) is None:
                return []
            store.ended = True
            if store.users:
                self._ending.add(store)
            return [] if store.users else [store]

    def all(self) -> list[KeyedStore]:
        with self._lock:
            return [*(store for stores in self._stores.values() for store in stores.values()), *self._ending]

    def end_all(self) -> list[KeyedStore]:
        with self._lock:
            ended = [*(store for stores in self._stores.values() for store in stores.values()), *self._ending]
            for store in ended:
                store.ended = True
            self._ending.clear()
            for stores in self._stores.values():
                stores.clear()
            return ended[::-1]

    def stop_reaper(self) -> None:
        with self._lock:
            reaper, alarm = self._reaper, self._alarm
            self._reaper = self._alarm = None
        if alarm:
            alarm[1].set()
        if reaper and reaper is not threading.current_thread():
            reaper.join(timeout=10)

    def _overdue(self, scope: str) -> list[KeyedStore]:
        stores, limits, now = self._stores[scope], self._limits[scope], self._clock.elapsed()
        dropped: list[KeyedStore] = []
        for store in stores.values():
            if store.users:
                continue
            if len(stores) - len(dropped) <= limits.most and now - store.last_used < limits.idle:
                break
            dropped.append(store)
        for store in dropped:
            del stores[store.key]
        return dropped

    def _wake_by(self, deadline: timedelta) -> None:
        if self._reaper is None:
            self._reaper = self._clock.spawn(self._reap, "scoutdi-scopes")
        elif self._alarm and (self._alarm[0] is None or deadline < self._alarm[0]):
            self._alarm[1].set()

    def _reap(self) -> None:
        while True:
            with self._lock:
                if self._reaper is not threading.current_thread():
                    return
                dropped = [store for scope in self._stores for store in self._overdue(scope)]
                oldest = (
                    next((s for s in stores.values() if not s.users), None)
                    for stores in self._stores.values()
                )
                deadline = min((s.last_used + self._limits[s.scope].idle for s in oldest if s), default=None)
                self._alarm = alarm = deadline, self._clock.signal(deadline)
            run(close_quietly(dropped), self._loop)
            alarm[1].wait()


def close_quietly(stores: list[KeyedStore]) -> Steps[None]:
    """Whoever happens to cause an expiry is not the one to hear of its failures."""
    for store in stores:
        for failure in (yield store.close(None)):
            if not isinstance(failure, Exception):
                raise failure
            _log.error("Ending a %s failed: %s", store.scope, failure, exc_info=failure)
