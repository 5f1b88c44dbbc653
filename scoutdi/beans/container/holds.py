"""Keeps an instance that a refresh has outdated until the last block that got it has ended, then destroys it.

A block is a request, one `with` block of a keyed scope, or a transaction. It takes a hold when it gets a bean
that a refresh can renew. The hold covers the instance and the instances that it depends on.
"""

import threading
from collections import Counter
from collections.abc import Callable, Iterable, Sequence

from scoutdi.beans.container.instance_cache import CachedInstance, Cleanup, Holder, InstanceCache, InstanceKey
from scoutdi.beans.container.slow_cleanups import CleanupWatch
from scoutdi.beans.container.state import ContainerState, bean_id_of
from scoutdi.beans.container.stop_gate import StopGate
from scoutdi.concurrency.loop import AppLoop
from scoutdi.concurrency.steps import run
from scoutdi.diagnostics.secrets import get_logger

# A block that never ends and looks a bean up again and again would otherwise keep every instance of it.
_RECENT_HOLDS = 10

_log = get_logger("scoutdi.beans")


class Holds:
    """Counts the holds on each instance, and destroys an outdated instance when its last hold is released.

    Whoever destroys an instance keeps its other holds until that is done. So a dependency outlives its
    dependents, even if different threads destroy them.
    """

    def __init__(self, current_state: Callable[[], ContainerState], loop: AppLoop, gate: StopGate) -> None:
        self._current_state = current_state
        self._loop = loop
        self._gate = gate
        self._lock = threading.RLock()  # The garbage collector may end a block that is in a generator.
        self._counts: dict[CachedInstance, int] = {}
        self._outdated: set[CachedInstance] = set()  # Those of `_counts` that have yet to be destroyed.

    def take(
        self,
        holder: Holder,
        bean_id: str,
        state: ContainerState,
        instances: Sequence[CachedInstance],
        is_lasting: bool,
    ) -> bool:
        """Hold the bean's `instances`. Return False, and hold nothing, if `state` is outdated for the bean.

        A hold that is not lasting is dropped once the holder has got many newer instances of the bean.
        """
        instance_key = state.instance_key(bean_id)
        dropped: Sequence[CachedInstance] = ()
        with self._lock:
            current = self._current_state()
            if state is not current and state.renewed.get(bean_id) != current.renewed.get(bean_id):
                return False
            if holder.is_released or instance_key in holder.lasting:
                return True
            recent = holder.recent.get(bean_id)
            if recent is None or is_lasting:  # The first instance is the one that a job's arguments have.
                if recent is None:
                    holder.recent[bean_id] = {}
                holder.lasting[instance_key] = instances
            elif instance_key in recent:
                return True
            else:
                recent[instance_key] = instances
                if len(recent) > _RECENT_HOLDS:
                    dropped = recent.pop(next(iter(recent)))
            counts = self._counts
            for instance in instances:
                counts[instance] = counts.get(instance, 0) + 1
        if dropped:
            self._release_in_background(dropped)
        return True

    def release(self, holder: Holder) -> None:
        """Release the holds of a block that has ended. This never waits for a cleanup, and never raises."""
        with self._lock:
            holder.is_released = True
            held: list[CachedInstance] = []
            for hold in holder.lasting.values():
                held += hold
            for recent in holder.recent.values():
                for hold in recent.values():
                    held += hold
            holder.lasting, holder.recent = {}, {}
        if held:
            self._release_in_background(held)

    def retire(self, caches: Iterable[InstanceCache]) -> None:
        """Destroy the instances that the current state cannot reach: now, or once they are not held."""
        state = self._current_state()
        current_keys = state.base_instance_keys()
        with self._lock:
            cached = [(cache, instance_key) for cache in caches for instance_key in cache.instances.copy()]
            # An instance that is held may still be under construction, and so not yet in its cache.
            retired = [
                instance
                for instance in {*cached, *self._counts}
                if state.is_retired(instance[1], current_keys)
            ]
            self._outdated.update(retired)
            for instance in retired:
                self._counts[instance] = self._counts.get(instance, 0) + 1
        if self._loop.is_current() and any(
            cleanup[1].destroys_async for _, cleanup in self._cleanups(retired)
        ):
            self._release_in_background(retired)
        else:
            self._release_and_destroy(retired)

    def _release_in_background(self, held: Sequence[CachedInstance]) -> None:
        """Release the holds. If that leaves something to destroy, a new thread does it."""
        if not self._release_unless_last(held):
            return
        thread = threading.Thread(
            target=self._release_and_destroy, args=(held,), name="scoutdi-refresh", daemon=True
        )
        try:
            thread.start()
        except RuntimeError as error:
            _log.error("The outdated beans stay until the app stops, as no thread could start: %s", error)

    def _release_and_destroy(self, held: Sequence[CachedInstance]) -> None:
        with self._gate.passing("The cleanup of an outdated bean"), CleanupWatch() as watch:
            while due := self._release_unless_last(held):
                with self._lock:
                    self._outdated -= due
                for cache, instance_key in due:
                    cache.instances.pop(instance_key, None)
                for cache, cleanup in self._cleanups(due):
                    # They leave the cache one by one, so that a stop runs the rest if one of them hangs.
                    if not self._gate.is_closed and cache.remove_cleanup(cleanup):
                        for failure in run(watch.run([cleanup], None), self._loop):
                            _log.error(
                                "Destroying the outdated bean %s failed: %s",
                                cleanup[1],
                                failure,
                                exc_info=failure,
                            )

    def _release_unless_last(self, held: Sequence[CachedInstance]) -> set[CachedInstance]:
        """Return the outdated instances that only these holds keep. If there are none, release the holds."""
        with self._lock:
            counts = self._counts
            if self._outdated and not self._gate.is_closed:
                own = Counter(instance for instance in held if instance in self._outdated)
                if due := {instance for instance in own if own[instance] == counts[instance]}:
                    return due
            for instance in held:
                if count := counts.pop(instance) - 1:
                    counts[instance] = count
                else:
                    self._outdated.discard(instance)
            return set()

    def _cleanups(self, instances: Iterable[CachedInstance]) -> list[tuple[InstanceCache, Cleanup]]:
        """Return the cleanups of these instances in the order to run them, which is dependents first."""
        state = self._current_state()
        keys_by_cache: dict[InstanceCache, set[InstanceKey]] = {}
        for cache, instance_key in instances:
            keys_by_cache.setdefault(cache, set()).add(instance_key)
        cleanups = [
            (cache, cleanup)
            for cache, instance_keys in keys_by_cache.items()
            for cleanup in cache.cleanups[::-1]
            if cleanup[0] in instance_keys
        ]

        def rank(entry: tuple[InstanceCache, Cleanup]) -> int:
            # Newest first orders one cache. Between keyed scopes, a dependent has the more beans behind it.
            bean_id = bean_id_of(entry[1][0])
            if not entry[0].is_keyed:
                return 0
            return 1 + (len(state.held_with(bean_id)) if bean_id in state.refreshable else 0)

        return sorted(cleanups, key=rank, reverse=True)
