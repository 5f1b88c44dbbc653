"""Turns the plan into factories, each when it is first needed, and keeps them for one container state."""

from collections.abc import Callable, Hashable
from functools import partial
from typing import Any, TypeVar, cast
from weakref import WeakKeyDictionary

from scoutdi.beans.arguments import Arguments, ArgumentSource, BeanRef, InjectedCall
from scoutdi.beans.container.factory_writer import MAX_DEPTH, NO_POINT, FactoryWriter, Owner
from scoutdi.beans.container.function_source import Form
from scoutdi.beans.container.locked_bean import LockedBean
from scoutdi.beans.container.runtime import Factory, Runtime
from scoutdi.beans.container.slotted_bean import SlottedBean
from scoutdi.beans.container.state import ContainerState
from scoutdi.beans.definitions import SHORT_SCOPES, BeanDefinition
from scoutdi.diagnostics.errors import InvalidTypeError
from scoutdi.diagnostics.problems import with_article

T = TypeVar("T")


class FactoryCompiler:
    """The factories of one container state. A factory takes the cache of the caller's request."""

    def __init__(self, state: ContainerState, runtime: Runtime) -> None:
        self.state = state
        self.runtime = runtime
        self._made: dict[Hashable, Any] = {}
        # Weak, because a lambda's call is planned anew each time.
        self._binders: dict[Form, WeakKeyDictionary[Arguments, Factory]] = {
            form: WeakKeyDictionary() for form in Form
        }

    def for_state(self, state: ContainerState) -> "FactoryCompiler":
        """Return a compiler for a state that may not be the current one."""
        return self if state is self.state else FactoryCompiler(state, self.runtime)

    def factory(self, definition: BeanDefinition, form: Form) -> Factory:
        """Return the factory for a direct lookup of the bean."""
        ref = BeanRef(definition.id, definition.where, NO_POINT)
        return self.once((definition, form), self.resolver, ref, form)

    def resolver(self, value: ArgumentSource, form: Form) -> Factory:
        """Return the factory for a planned argument. The caller should keep it."""
        is_bean = isinstance(value, BeanRef) and not value.is_proxy and form is not Form.STEPS
        if is_bean and (slotted := self.slotted(self.state.definition_of(cast(BeanRef, value)))):
            return slotted.get if form is Form.SYNC else slotted.aget
        writer = FactoryWriter(self, form, Owner())
        result = writer.resolve(value)
        return writer.source.define("scope", (), (), [f"return {result}"])

    def binder(self, call: InjectedCall, form: Form) -> Factory:
        """Return the function of `scope, call.function, leading` that binds the call's arguments."""
        binder = self._binders[form].get(call.arguments)
        if binder is None:
            writer = FactoryWriter(self, form, Owner())
            if call.owner:
                writer.source.add(f"function = getattr({writer.resolve(call.owner)}, function)")
                refuse = writer.source.constant(partial(_not_a_method_error, call.owner.id, call.function))
                writer.source.add(f"if not callable(function): raise {refuse}(function)")
            passed = writer.resolve_arguments(call.arguments)
            result = f"return {writer.source.constant(partial)}(function, *leading, {passed})"
            binder = writer.source.define("scope, function, leading", (), (), [result])
            self._binders[form][call.arguments] = binder
        return binder

    def constructor(self, definition: BeanDefinition, form: Form, has_owner: bool) -> Factory:
        """Return the function that creates a new instance. It takes the parts of an `Owner`, and a point."""
        if definition.scope == "application":  # It has one instance in this state.
            return self._write_constructor(definition, form, has_owner)
        return self.once((definition, form, has_owner), self._write_constructor, definition, form, has_owner)

    def slotted(self, definition: BeanDefinition) -> SlottedBean | None:
        """Return the bean's slot, if it gets one. Slots are never freed, so an override gets none."""
        if definition.scope not in SHORT_SCOPES or definition.depth > MAX_DEPTH:
            return None
        if definition.id in self.state.overrides_by_bean:
            return None
        return self.once(definition, SlottedBean, definition, self)

    def locked(self, definition: BeanDefinition) -> LockedBean:
        """Return the access to a shared bean that gets no slot."""
        return self.once(definition, LockedBean, definition, self)

    def once(self, key: Hashable, make: Callable[..., T], *args: object) -> T:
        """Return `make(*args)`, and the same object for this key from then on."""
        made: T = self._made[key] if key in self._made else self._made.setdefault(key, make(*args))
        return made

    def _write_constructor(self, definition: BeanDefinition, form: Form, has_owner: bool) -> Factory:
        writer = FactoryWriter(self, form, Owner("cleanups" if has_owner else "None", "key", "holders"))
        result = f"return {writer.construct(definition, 'point')}"
        return writer.source.define("scope, cleanups, key, holders, point", (), (), [result])


def _not_a_method_error(bean_id: str, name: str, value: object) -> InvalidTypeError:
    return InvalidTypeError(
        f"'{bean_id}.{name}' is {with_article(type(value).__name__)}, which cannot be called; name a method"
    )
