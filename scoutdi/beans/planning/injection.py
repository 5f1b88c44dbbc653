"""The planning pass that binds each bean's arguments, `attributes` and `needs`."""

from typing import Any

from scoutdi.beans.arguments import ArgumentSource, BeanRef
from scoutdi.beans.definitions import BeanDefinition, FactorySpec
from scoutdi.beans.planning.argument_binder import ArgumentBinder, inheritable_args, outermost_with
from scoutdi.beans.planning.factories import FactoryResolver
from scoutdi.beans.planning.injection_target import InjectionTarget
from scoutdi.beans.signatures import attribute_hint
from scoutdi.config.declarations import PropertyDeclarations
from scoutdi.diagnostics.problems import closest_match
from scoutdi.values import models
from scoutdi.values.annotations import annotations_of
from scoutdi.values.hints import origin_class
from scoutdi.values.nodes import ObjectNode
from scoutdi.values.reader import ValueReader


class InjectionPlanner:
    """Fills in the `arguments`, `owner`, `attributes` and `needs` of bean definitions."""

    def __init__(
        self,
        binder: ArgumentBinder,
        factories: FactoryResolver,
        declarations: PropertyDeclarations,
        reader: ValueReader,
    ) -> None:
        self._declarations = declarations
        self._binder = binder
        self._factories = factories
        self._reader = reader
        self._index = binder.autowirer.index

    def plan(self, bean: BeanDefinition, factory: FactorySpec) -> None:
        keys = bean.keys
        explicit = self._binder.explicit
        target = factory.target if factory.kind in ("class", "factory") else factory.bean_type
        receiver = InjectionTarget(
            f"bean '{bean.id}'", bean.where, target, bean, bean.dependencies, keys.has_errors
        )
        prefixed = self._prefixed_sources(bean, receiver) if "config_prefix" in keys else None
        if factory.kind == "value":
            hint = bean.provides[0] if bean.provides and not isinstance(keys["value"], ObjectNode) else Any
            bean.arguments.positional.append(explicit.resolve(receiver, "value", keys["value"], hint))
            if "args" in keys and "args" not in bean.inherited:
                message = f"bean '{bean.id}' is a value, which takes no 'args'"
                self._reader.report.error(
                    "conflicting-keys", keys.key_location("args"), message, "remove them"
                )
        elif factory.kind != "service":
            signature = self._factories.signatures[bean]
            args = keys.get("args")
            if args and "args" in bean.inherited:
                replaced_signature = self._factories.signatures.get(bean.inherited["args"])
                args = inheritable_args(args, replaced_signature, signature)
            if factory.kind == "method":
                bean.owner = receiver.ref(self._owner_layer(bean, factory), factory.where)
            bean.arguments = self._binder.bind(receiver, signature, args, prefixed)
            if prefixed:
                bean.arguments.named = {
                    models.keyword_for(target, name) if name in prefixed else name: source
                    for name, source in bean.arguments.named.items()
                }
        if "attributes" in keys:
            bean.attributes = {
                name: explicit.resolve(receiver, name, node, attribute_hint(bean.type, name))
                for name, node in keys.mapping("attributes").entries.items()
                if self._can_set(bean, name)
            }
        if "needs" in keys:
            bean.needs = tuple(self._needs(bean))

    def _prefixed_sources(self, bean: BeanDefinition, receiver: InjectionTarget) -> dict[str, ArgumentSource]:
        from scoutdi.beans.planning.config_prefix import PrefixedArguments

        explicit, report = self._binder.explicit, self._reader.report
        arguments = PrefixedArguments(explicit, self._factories, self._index, self._declarations, report)
        return arguments.sources(bean, receiver)

    def _owner_layer(self, bean: BeanDefinition, factory: FactorySpec) -> BeanDefinition:
        """Return the layer of the owner on which a `bean_id.method` factory is called."""
        owner = self._factories.owners[bean]
        if bean in owner.decorators and bean.wraps:
            return bean.wraps  # The outer layers would lead back to this decorator.
        return outermost_with(owner, factory.name.partition(".")[2])

    def _can_set(self, bean: BeanDefinition, name: str) -> bool:
        """Return whether to set the attribute, and report a name that seems wrong.

        An inherited attribute is skipped if the replacing bean's class does not have it.
        """
        cls = origin_class(bean.type)
        if cls is None:
            return True
        known = _attribute_names(cls)
        if name in known or "attributes" in bean.inherited:
            return name in known
        where = bean.keys.mapping("attributes").key_location(name)
        closest = closest_match(name, known)
        has_dict = cls.__dictoffset__ != 0
        # Any name can be set on an object with a `__dict__`, so only a near miss is suspect there.
        if closest or not has_dict:
            report_problem = self._reader.report.warning if has_dict else self._reader.report.error
            hint = f"did you mean '{closest}'?" if closest else "add it to the class's __slots__"
            report_problem("unknown-attribute", where, f"{cls.__name__} has no attribute '{name}'", hint)
        return True

    def _needs(self, bean: BeanDefinition) -> list[BeanRef]:
        receiver = InjectionTarget("", bean.where, bean.type, bean)
        for name in self._reader.located_strs(bean.keys, "needs"):
            if needed := self._index.by_id(name.text):
                receiver.ref(needed.outermost, name.where)
            else:
                self._index.report_unknown(name, self._reader.report)
        return receiver.dependencies.refs


def _attribute_names(cls: type) -> set[str]:
    """Return the names that the class declares, and those that its constructors use and so may assign."""
    names = set(dir(cls))
    for base in cls.__mro__:
        names.update(annotations_of(base))
        init_code = getattr(base.__dict__.get("__init__"), "__code__", None)
        names.update(getattr(init_code, "co_names", ()))
    return names
