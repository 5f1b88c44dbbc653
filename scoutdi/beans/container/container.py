"""The running container: lookups, their caches, and the start and end of all beans."""

import threading
from collections.abc import Mapping, Sequence
from typing import Any

from scoutdi.beans.container.builder import Builder, Frame
from scoutdi.beans.container.compiler import Compiler, Make
from scoutdi.beans.container.instance_cache import Store, destroy
from scoutdi.beans.container.keyed_caches import KeyedStores
from scoutdi.beans.container.scope_registry import Places
from scoutdi.beans.container.state import Wiring
from scoutdi.beans.definitions import Bean
from scoutdi.beans.index import Wanted
from scoutdi.beans.planning.planner import Plan
from scoutdi.concurrency.clock import Clock
from scoutdi.concurrency.loop import AppLoop
from scoutdi.concurrency.steps import Blocking, Steps, arun, run
from scoutdi.config.config import Config
from scoutdi.context.transactions import Transactions
from scoutdi.values.frozen import FrozenList

# Generating code pays off only for a bean that is looked up again and again.
_LOOKUPS_BEFORE_COMPILING = 3


class Engine:
    def __init__(
        self,
        wiring: Wiring,
        loop: AppLoop,
        clock: Clock,
        config: Config,
        transactions: Transactions,
        services: Mapping[type, object],
    ) -> None:
        self.loop = loop
        self.places = Places(KeyedStores(wiring.plan.keyed_scopes, clock, loop), transactions)
        self.request, self.blank_cells = self.places.request, self.places.cells.blank
        self.builder = Builder(wiring, self.places, loop, config, transactions, services)
        # By lookup key. The app and its scopes read these directly, so they are cleared, never replaced.
        self.ready: dict[Any, tuple[Any, Make | None]] = {}  # The instance, or else what makes one.
        self.ready_lists: dict[Any, Sequence[Any]] = {}
        self.makers: dict[Any, Make] = {}
        self._lookups: dict[Any, int] = {}
        self._compiler = Compiler(wiring, self.builder, self.places)
        self._caching = threading.RLock()

    @property
    def wiring(self) -> Wiring:
        return self.builder.wiring

    @property
    def plan(self) -> Plan:
        return self.builder.wiring.plan

    def rewire(self, wiring: Wiring) -> None:
        with self._caching:
            self.builder.wiring = wiring
            self._compiler = Compiler(wiring, self.builder, self.places)
            for cache in (self.ready, self.ready_lists, self.makers, self._lookups):
                cache.clear()

    def get(self, key: Any, scope: Store | None = None) -> Any:
        wiring = self._running_wiring()
        bean = wiring.plan.selection.require(key).face
        instance = run(self.builder.obtain(bean, Frame(wiring, False, scope)), self.loop)
        self._cache(key, bean, instance, wiring)
        return instance

    async def aget(self, key: Any, scope: Store | None = None) -> Any:
        wiring = self._running_wiring()
        self.loop.require_current("aget()")
        if (found := self.ready.get(key)) and found[1] is None:
            return found[0]
        bean = wiring.plan.selection.require(key).face
        instance = await arun(self.builder.obtain(bean, Frame(wiring, True, scope)))
        self._cache(key, bean, instance, wiring)
        return instance

    def lookup(self, key: Any) -> Any:
        """`get` by way of the cache."""
        instance, make = self.ready.get(key) or (self.get(key), None)
        return instance if make is None else make(self.request.get())

    def has(self, key: Any) -> bool:
        return key in self.makers or self._running_wiring().plan.selection.find(key) is not None

    def all(self, key: Any, scope: Store | None = None) -> Sequence[Any]:
        wiring = self._running_wiring()
        beans = [bean.face for bean in wiring.plan.selection.candidates(Wanted.of(key))]
        frame = Frame(wiring, False, scope)
        instances = FrozenList([run(self.builder.obtain(bean, frame), self.loop) for bean in beans])
        if all(bean.scope == "application" and bean.id not in wiring.fakes for bean in beans):
            with self._caching:
                if wiring is self.wiring:
                    self.ready_lists[key] = instances
        return instances

    def open(self) -> None:
        self.places.application.closed = False

    def create_eager(
        self, is_async: bool, beans: Sequence[Bean] | None = None, wiring: Wiring | None = None
    ) -> Steps[None]:
        """Those that `get` could not wait for are created too."""
        frame = Frame(wiring or self.wiring, is_async)
        beans = list(frame.wiring.plan.beans.values()) if beans is None else beans
        due = [bean for bean in beans if bean.scope == "application" and (bean.eager or bean.awaits)]
        for bean in sorted(due, key=lambda bean: bean.order):
            yield self.builder.obtain(bean, frame)

    def destroy_all(self, error: BaseException | None) -> Steps[list[BaseException]]:
        """Leaves the application's instances in place until `close`, for the observers of the last state."""
        places, failures = self.places, []
        yield Blocking(places.keyed.stop_reaper)
        for store in [*places.open_requests.copy(), *places.keyed.end_all()]:
            places.open_requests.discard(store)
            failures += yield store.close(error)
        return failures + (yield destroy(places.application.cleanups, error))  # type: ignore[no-any-return]

    def close(self) -> Steps[list[BaseException]]:
        failures: list[BaseException] = yield self.places.application.close(None)
        self.rewire(self.wiring.changed())
        return failures

    def _running_wiring(self) -> Wiring:
        wiring = self.wiring
        self.places.require_running()
        return wiring

    def _cache(self, key: Any, bean: Bean, instance: object, wiring: Wiring) -> None:
        with self._caching:
            if wiring is not self.wiring or bean.id in wiring.fakes:
                return
            if bean.scope == "application":
                self.ready[key], self.makers[key] = (instance, None), lambda scope: instance
                return
            self._lookups[key] = self._lookups.get(key, 0) + 1
            if self._lookups[key] >= _LOOKUPS_BEFORE_COMPILING:
                self.makers[key] = make = self._compiler.maker(bean)
                self.ready[key] = None, make
