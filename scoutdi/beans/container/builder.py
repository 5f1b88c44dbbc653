"""The one way in which a bean is made, whoever asks, and whether they are sync or async."""

import copy
from collections.abc import Callable, Mapping
from contextlib import asynccontextmanager, suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

from scoutdi.beans.container import instance_cache
from scoutdi.beans.container.async_resource import Hosted
from scoutdi.beans.container.creation_locks import Claim, Claims
from scoutdi.beans.container.instance_cache import MISSING, Cleanup, Ender, Slot, Store
from scoutdi.beans.container.interception import Advised
from scoutdi.beans.container.lazy import CurrentBean, CurrentTransaction, LazyLookup
from scoutdi.beans.container.proxy import stand_in
from scoutdi.beans.container.scope_registry import Places
from scoutdi.beans.container.state import Wiring
from scoutdi.beans.definitions import (
    Ambient,
    Arguments,
    Bean,
    Call,
    Composed,
    Configured,
    Constant,
    Deferred,
    PropertyHandle,
    Ref,
    Source,
)
from scoutdi.beans.markers import InjectionPoint, Lazy
from scoutdi.concurrency.loop import AppLoop
from scoutdi.concurrency.steps import Await, Steps, arun, awaited, is_pending, run
from scoutdi.config.config import Config, Property
from scoutdi.context.transactions import Transactions
from scoutdi.diagnostics.errors import ScopeError
from scoutdi.diagnostics.secrets import get_logger
from scoutdi.values.frozen import is_mutable

_NO_POINT = InjectionPoint()

_log = get_logger("scoutdi.beans")


class Frame(NamedTuple):
    wiring: Wiring
    is_async: bool
    scope: Store | None = None  # The one that the caller asked through.
    # Those of the shared bean that is being made, which takes along the transients made for it.
    cleanups: list[Cleanup] | None = None
    slot: Slot = None


class Builder:
    def __init__(
        self,
        wiring: Wiring,
        places: Places,
        loop: AppLoop,
        config: Config,
        transactions: Transactions,
        services: Mapping[type, object],
    ) -> None:
        self.wiring = wiring
        self._places = places
        self._loop = loop
        self._config = config
        self._transactions = transactions
        self._services = services
        self._claims = Claims(loop)
        self._initialised: WeakValueDictionary[tuple[str, int], Any] = WeakValueDictionary()

    def existing(self, bean: Bean, wiring: Wiring) -> Any:
        """The bean's current instance, or MISSING."""
        if bean.id in wiring.fakes:
            return MISSING
        store = None if bean.scope == "transient" else self._places.find(bean.scope, None)
        return MISSING if store is None else store.find(wiring.slot(bean.id))

    def supply_now(self, source: Source, scope: Store | None = None) -> Any:
        self._places.require_running()
        wiring = self.wiring
        if type(source) is Ref and not source.stand_in and scope is None:
            found = self.existing(wiring.target(source), wiring)
            if found is not MISSING:
                return found
        return run(self.supply(source, Frame(wiring, False, scope)), self._loop)

    async def supply_async(self, source: Source) -> Any:
        self._places.require_running()
        self._loop.require_current("aget()")
        return await arun(self.supply(source, Frame(self.wiring, True)))

    def supply(self, source: Source, frame: Frame, point: InjectionPoint = _NO_POINT) -> Steps[Any]:
        match source:
            case Ref(stand_in=False):
                return (yield self.obtain(frame.wiring.target(source), frame, source.point))
            case Ref():
                return stand_in(CurrentBean(self, replace(source, stand_in=False)))
            case Constant():
                return copy.deepcopy(source.value) if source.copied else source.value
            case Configured():
                value = frame.wiring.values[source]
                return copy.deepcopy(value) if is_mutable(value) else value
            case Composed():
                return source.make((yield self._supply_each(source.parts, frame, point)))
            case Deferred():
                lookup = LazyLookup(self, source, frame.wiring.plan)
                return Lazy(lookup.get, lookup.aget)
            case PropertyHandle():
                return Property(self._config, source.key)
            case Ambient(what="point"):
                return point
            case Ambient():
                current = self._transactions.current() if source.what == "transaction" else None
                return current or stand_in(CurrentTransaction(self._transactions))

    def obtain(self, bean: Bean, frame: Frame, point: InjectionPoint = _NO_POINT) -> Steps[Any]:
        if fake := frame.wiring.fakes.get(bean.id):
            return (yield self._result(fake(), bean))
        if bean.scope == "transient":
            return (yield self._create(bean, frame, point))
        store, slot = self._places.of(bean, frame.scope), frame.wiring.slot(bean.id)
        while (found := store.find(slot)) is MISSING:
            claim, is_mine = self._claims.take((store, slot), bean)
            if is_mine:
                steps = self._publish(bean, store, claim, frame._replace(slot=slot))
                is_shielded = frame.is_async and bean.awaits
                return (
                    yield Await(partial(self._claims.shielded, steps, claim), "") if is_shielded else steps
                )
            yield self._claims.wait_for(claim, frame.is_async)
        return found

    def bind(self, call: Call, frame: Frame, leading: tuple[object, ...] = ()) -> Steps[Callable[..., Any]]:
        """The call with its arguments in place."""
        function = (
            getattr((yield self.supply(call.owner, frame)), call.function) if call.owner else call.function
        )
        args, kwargs = yield self._arguments(call.arguments, frame, _NO_POINT)
        return partial(function, *leading, *args, **kwargs)

    def _publish(self, bean: Bean, store: Store, claim: Claim, frame: Frame) -> Steps[Any]:
        cleanups: list[Cleanup] = []
        with self._claims.working_on(claim):
            if (found := store.begin(frame.slot)) is not MISSING:
                return found
            try:
                instance = yield self._create(bean, frame._replace(cleanups=cleanups), _NO_POINT)
                store.cleanups += cleanups
                if store.closed:
                    cleanups = store.cleanups
                    raise ScopeError(f"the {bean.scope} of bean {bean} ended while it was being created")
                if cleanups:
                    self._places.remember(store)
                store.put(frame.slot, instance)
                return instance
            except GeneratorExit:
                raise
            except BaseException as error:
                store.give_up(frame.slot)
                for failure in (yield instance_cache.destroy(cleanups, error)):
                    _log.error(
                        "Cleaning up after bean '%s' failed too: %s", bean.id, failure, exc_info=failure
                    )
                raise

    def _create(self, bean: Bean, frame: Frame, point: InjectionPoint) -> Steps[Any]:
        maker = bean.maker
        assert maker, "a plan with problems is never run"
        if maker.kind == "service":
            return self._services[maker.target]
        cleanups = frame.cleanups
        if cleanups is None:
            cleanups = self._places.for_transient(bean, frame.scope).cleanups if bean.has_cleanup else []

        def keep(end: Ender, resource: object) -> None:
            cleanups.append((frame.slot, bean, end, resource))

        try:
            for need in bean.needs:
                yield self.supply(need, frame)
            make = (
                getattr((yield self.supply(bean.owner, frame)), maker.name.partition(".")[2])
                if bean.owner
                else maker.target
            )
            args, kwargs = yield self._arguments(bean.arguments, frame, point)
            if maker.kind == "provider" and maker.style == "coroutine":
                make = partial(_on_the_loop, make)
            instance = args[0] if maker.kind == "value" else make(*args, **kwargs)
            if maker.style != "plain":
                instance = yield self._entered(instance, bean, keep)
            for name, source in bean.attributes.items():
                setattr(instance, name, (yield self.supply(source, frame, point)))
            interceptors = (
                (yield self._supply_each([*bean.interceptors.values()], frame, point)) if bean.advice else ()
            )
            if bean.init:
                yield self._initialise(instance, bean)
            for name in reversed(bean.destroy):
                keep(instance_cache.end_by_method, getattr(instance, name))
            if bean.scope == "transaction" and not bean.wraps and _can_join(instance):
                self._transactions.require().join(instance)
        except Exception as error:
            instance_cache.noted(error, "creating", bean)
            raise
        if not bean.advice:
            return instance
        by_id = dict(zip(bean.interceptors, interceptors, strict=True))
        return Advised(instance, bean.advice, by_id, frame.wiring.plan.roles, self._transactions).stand_in

    def _initialise(self, instance: Any, bean: Bean) -> Steps[None]:
        """Only a class is sure to give a new object each time."""
        key = bean.id, id(instance)
        if self._initialised.get(key) is not instance:
            for name in bean.init:
                yield self._result(getattr(instance, name)(), bean)
            if bean.maker and bean.maker.kind != "class" and not bean.has_cleanup:
                with suppress(TypeError):  # It takes no weak reference.
                    self._initialised[key] = instance

    def _entered(self, made: Any, bean: Bean, keep: Callable[[Ender, object], None]) -> Steps[Any]:
        style = bean.maker and bean.maker.style
        if style == "generator":
            if (instance := next(made, MISSING)) is MISSING:
                raise instance_cache.never_yielded(bean)
            keep(instance_cache.end_generator, made)
        elif style == "context":
            instance = made.__enter__()
            keep(instance_cache.end_context, made)
        elif style in ("async_generator", "async_context"):
            hosted = Hosted(
                asynccontextmanager(lambda: made)() if style == "async_generator" else made, self._claims
            )
            instance = yield self._claims.awaiting(hosted.enter, f"Bean '{bean.id}'")
            keep(Hosted.end, hosted)
        elif style == "coroutine" and hasattr(made, "__await__"):
            instance = yield awaited(made, f"Bean '{bean.id}'", self._claims.awaiting)
        else:
            instance = yield self._result(made, bean)
        return instance

    def _result(self, value: Any, bean: Bean) -> Steps[Any]:
        return (
            (yield awaited(value, f"Bean '{bean.id}'", self._claims.awaiting)) if is_pending(value) else value
        )

    def _arguments(self, arguments: Arguments, frame: Frame, point: InjectionPoint) -> Steps[Any]:
        values = yield self._supply_each([*arguments.positional, *arguments.named.values()], frame, point)
        count = len(arguments.positional)
        return values[:count], dict(zip(arguments.named, values[count:], strict=True))

    def _supply_each(self, sources: list[Source], frame: Frame, point: InjectionPoint) -> Steps[list[Any]]:
        values = []
        for source in sources:
            values.append((yield self.supply(source, frame, point)))
        return values


async def _on_the_loop(provider: Callable[..., Any], /, *args: object, **kwargs: object) -> Any:
    """An async provider ties its future to the loop that it is called on."""
    result = provider(*args, **kwargs)
    return await result if is_pending(result) else result


def _can_join(instance: object) -> bool:
    return callable(getattr(instance, "commit", None)) and callable(getattr(instance, "rollback", None))
