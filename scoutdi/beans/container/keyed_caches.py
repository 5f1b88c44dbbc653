"""The instance caches of keyed scopes, such as sessions, and their expiry."""

import threading
from collections import OrderedDict
from collections.abc import Hashable, Mapping, Sequence
from contextvars import ContextVar
from datetime import timedelta
from typing import NamedTuple

from scoutdi.beans.container.instance_cache import Holder, InstanceCache
from scoutdi.beans.planning.plan import KeyedScopeLimits
from scoutdi.concurrency.clock import Clock, Signal
from scoutdi.concurrency.loop import AppLoop
from scoutdi.concurrency.steps import Steps, run
from scoutdi.diagnostics.errors import ScopeError
from scoutdi.diagnostics.problems import suggest, with_article
from scoutdi.diagnostics.secrets import get_logger

_REAPER_JOIN_SECONDS = 10

# The holders of the caller's own blocks of keyed scopes. Other callers may have blocks for the same keys.
CURRENT_KEYED_HOLDERS: ContextVar[tuple[Holder, ...]] = ContextVar("scoutdi.keyed_holders", default=())

_log = get_logger("scoutdi.beans")


class _ReaperWakeup(NamedTuple):
    """What the reaper thread waits for. The deadline is None if no key can expire."""

    deadline: timedelta | None
    signal: Signal


class KeyedCache(InstanceCache):
    """The instances of one key of a keyed scope, such as one user's session.

    Attributes:
        scope: The name of the scope.
        key: The key within that scope.
        users: The number of open `with` blocks for the key.
        last_used: The clock's elapsed time when the last block ended.
        ended: Whether `end_scope` or the app's stop has ended the key.
        open_holders: The holder of each open block, if the app has beans that a refresh can renew.
    """

    __slots__ = ("ended", "key", "last_used", "open_holders", "scope", "users")
    is_keyed = True

    def __init__(self, scope: str, key: Hashable) -> None:
        super().__init__()
        self.scope = scope
        self.key = key
        self.users = 0
        self.last_used = timedelta(0)
        self.ended = False
        self.open_holders: list[Holder] = []

    def holders(self) -> Sequence[Holder]:
        # A thread that was handed the `Scope` has no block of its own, and may be working for any of them.
        own = [holder for holder in CURRENT_KEYED_HOLDERS.get() if holder in self.open_holders]
        return own or self.open_holders.copy()


class KeyedCaches:
    """Tracks the caches of all keyed scopes, least recently used first, and evicts by `idle` and `max`.

    `acquire`, `release`, `end` and `end_all` return the caches that they have removed, and the caller must
    close those. A background thread, the reaper, closes the caches that expire in between.
    """

    def __init__(self, limits: Mapping[str, KeyedScopeLimits], clock: Clock, loop: AppLoop) -> None:
        self._limits = limits
        self._clock = clock
        self._loop = loop
        self._lock = threading.Lock()
        self._caches: dict[str, OrderedDict[Hashable, KeyedCache]] = {name: OrderedDict() for name in limits}
        self._ending: set[KeyedCache] = set()  # Caches that have ended and still have users.
        self._reaper: threading.Thread | None = None
        self._wakeup: _ReaperWakeup | None = None

    def check_name(self, scope: str) -> None:
        if scope not in self._limits:
            raise ScopeError(f"there is no keyed scope '{scope}'; {suggest(scope, self._limits)}")

    def acquire(self, scope: str, key: Hashable) -> tuple[KeyedCache, list[KeyedCache]]:
        """Add a user to the key's cache, which may be new. Return that cache and the expired ones."""
        with self._lock:
            caches = self._caches[scope]
            expired = self._pop_expired(scope)
            cache = caches.get(key) or caches.setdefault(key, KeyedCache(scope, key))
            cache.users += 1
            caches.move_to_end(key)
            return cache, expired + self._pop_expired(scope)

    def release(self, cache: KeyedCache) -> list[KeyedCache]:
        """Remove a user from the cache. Return the cache if it has ended, or else the expired ones."""
        with self._lock:
            cache.users -= 1
            if cache.users or cache.closed:
                return []
            if cache.ended:
                self._ending.discard(cache)
                return [cache]
            cache.last_used = self._clock.elapsed()
            self._caches[cache.scope].move_to_end(cache.key)
            self._wake_reaper_by(cache.last_used + self._limits[cache.scope].idle)
            return self._pop_expired(cache.scope)

    def end(self, scope: str, key: Hashable) -> list[KeyedCache]:
        """End a key and return its cache. If the cache is in use, its last `release` returns it instead."""
        self.check_name(scope)
        with self._lock:
            if (cache := self._caches[scope].pop(key, None)) is None:
                return []
            cache.ended = True
            if cache.users:
                self._ending.add(cache)
                return []
            return [cache]

    def all(self) -> list[KeyedCache]:
        with self._lock:
            return self._all_caches()

    def end_all(self) -> list[KeyedCache]:
        """End every key, in use or not, and return the caches."""
        with self._lock:
            ended = self._all_caches()
            for cache in ended:
                cache.ended = True
            self._ending.clear()
            for caches in self._caches.values():
                caches.clear()
            return ended[::-1]

    def stop_reaper(self) -> None:
        with self._lock:
            reaper, wakeup = self._reaper, self._wakeup
            self._reaper = self._wakeup = None
        if wakeup:
            wakeup.signal.set()
        if reaper and reaper is not threading.current_thread():
            reaper.join(timeout=_REAPER_JOIN_SECONDS)

    def _all_caches(self) -> list[KeyedCache]:
        current = [cache for caches in self._caches.values() for cache in caches.values()]
        return [*current, *self._ending]

    def _pop_expired(self, scope: str) -> list[KeyedCache]:
        """Remove and return the unused caches that exceed the scope's `idle` or `max`. Needs the lock."""
        caches = self._caches[scope]
        limits = self._limits[scope]
        now = self._clock.elapsed()
        expired: list[KeyedCache] = []
        for cache in caches.values():
            if cache.users:
                continue
            is_within_max = len(caches) - len(expired) <= limits.max_keys
            if is_within_max and now - cache.last_used < limits.idle:
                break
            expired.append(cache)
        for cache in expired:
            del caches[cache.key]
        return expired

    def _wake_reaper_by(self, deadline: timedelta) -> None:
        """Start the reaper, or wake it if it would sleep past `deadline`. Needs the lock."""
        if self._reaper is None:
            self._reaper = self._clock.spawn(self._reap, "scoutdi-scopes")
        elif self._wakeup and (self._wakeup.deadline is None or deadline < self._wakeup.deadline):
            self._wakeup.signal.set()

    def _reap(self) -> None:
        """Close caches as they expire, until `stop_reaper`. This is the reaper thread."""
        while True:
            with self._lock:
                if self._reaper is not threading.current_thread():
                    return
                expired = [cache for scope in self._caches for cache in self._pop_expired(scope)]
                deadline = self._next_expiry()
                self._wakeup = wakeup = _ReaperWakeup(deadline, self._clock.signal(deadline))
            run(close_and_log(expired), self._loop)
            wakeup.signal.wait()

    def _next_expiry(self) -> timedelta | None:
        """Return when the next unused cache expires, or None if there is none. Needs the lock."""
        deadlines = []
        for caches in self._caches.values():
            for cache in caches.values():
                if not cache.users:
                    deadlines.append(cache.last_used + self._limits[cache.scope].idle)
                    break
        return min(deadlines, default=None)


def close_and_log(caches: list[KeyedCache]) -> Steps[None]:
    """Close expired caches, and only log their failures, which are not those of the caller's own key."""
    for cache in caches:
        for failure in (yield cache.close(None)):
            if not isinstance(failure, Exception):
                raise failure
            _log.error("Ending %s failed: %s", with_article(cache.scope), failure, exc_info=failure)
