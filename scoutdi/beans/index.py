"""The index that finds bean definitions by id or by type, and picks one among several candidates."""

import abc
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeVar, get_args, get_origin

from scoutdi.beans.definitions import BeanDefinition
from scoutdi.beans.markers import Qualifier
from scoutdi.beans.property_beans import PropertyBeans
from scoutdi.beans.signatures import generic_bases
from scoutdi.diagnostics.errors import AmbiguousBeanError, NoSuchBeanError
from scoutdi.diagnostics.problems import closest_match, quoted, with_article
from scoutdi.diagnostics.report import Report
from scoutdi.manifest.conditions import Conditions
from scoutdi.values.aliases import expand_aliases
from scoutdi.values.hints import is_subclass, origin_class, type_name, unwrap
from scoutdi.values.nodes import MappingNode, ScalarNode

_MAX_LISTED_TIES = 8
_MAX_LISTED_UNTYPED = 3
MAX_ERRORS_WITH_SUGGESTIONS = 50  # Finding the nearest id takes milliseconds.


class DependencyKey(NamedTuple):
    """What a lookup or a parameter asks for: a type, and the qualifiers that the bean must have."""

    type: Any
    qualifiers: tuple[str, ...] = ()

    @classmethod
    def of(cls, hint: Any, qualifiers: tuple[str, ...] = ()) -> "DependencyKey":
        """Return the key for a type hint, adding each `Qualifier` in its `Annotated` to `qualifiers`."""
        hint, extras = unwrap(hint)
        if extras:
            qualifiers += tuple(extra.name for extra in extras if isinstance(extra, Qualifier))
        return cls(hint, qualifiers)

    def __str__(self) -> str:
        return type_name(self.type) + (f" qualified {quoted(self.qualifiers)}" if self.qualifiers else "")


class BeanIndex:
    """Finds the bean definition for an id or a type.

    It returns a decorated bean as it is declared. To get the bean with its decorators, use the
    definition's `outermost`. Lookups by type work only after `build`.

    Attributes:
        declared: All definitions by id, including the replaced and the built-in ones.
        switched_off: The keys of the beans whose `when` does not hold, by id.
        switched_off_scans: The keys of the scans whose `when` does not hold.
        conditions: What has decided that, and so can say why.
        undeclared: Each id that was reported as unknown and is no misspelling, with the type asked of it.
        aliases: For the id of a switched-off bean, the bean that replaces it.
        properties: The hidden beans of the properties whose type is a model. They are no `candidates`.
    """

    def __init__(self, beans: Mapping[str, BeanDefinition], switched_off: Mapping[str, MappingNode]) -> None:
        self.declared = beans
        self.switched_off = switched_off
        self.switched_off_scans: Sequence[MappingNode] = ()
        self.conditions: Conditions | None = None
        self.undeclared: list[tuple[str, Any]] = []
        self.aliases: dict[str, BeanDefinition] = {}
        self.properties = PropertyBeans()
        self._by_type: defaultdict[Any, list[BeanDefinition]] = defaultdict(list)
        self._types: dict[str, list[Any]] = {}  # The result of `types_of`, by bean id.

    def build(self) -> None:
        """Index the beans by type. Call it once, when all types and decorators are known."""
        active = [bean for bean in self.declared.values() if not (bean.replaced_by or bean.property_key)]
        for bean in sorted(active, key=lambda bean: (bean.order, bean.position)):
            self._types[bean.id] = types = types_of(bean)
            is_service = bean.factory is not None and bean.factory.kind == "service"
            keys = types if is_service else _lookup_keys(types)
            if bean.wraps:
                # A decorator is found through the bean that it wraps. Index only the types that it adds.
                wrapped_keys = _lookup_keys(types_of(bean.undecorated))
                keys = [key for key in keys if key not in wrapped_keys]
            for key in keys:
                self._by_type[key].append(bean)

    def by_id(self, bean_id: str) -> BeanDefinition | None:
        """Return the bean with this id, or the bean that replaces it, or None."""
        bean = self.declared.get(bean_id) or self.aliases.get(bean_id)
        return bean.final_replacement() if bean else None

    def candidates(self, dependency: DependencyKey) -> Sequence[BeanDefinition]:
        """Return all beans that have the type and the qualifiers, sorted by `order`."""
        cls = origin_class(dependency.type)
        matches = self._by_type.get(cls or dependency.type, ())
        if (
            isinstance(cls, abc.ABCMeta)
            and not getattr(cls, "_is_protocol", False)
            and (not matches or _has_virtual_subclasses(cls))
        ):
            # A virtual subclass does not have the ABC in its MRO, so the index misses it.
            matches = [bean for bean in self._by_type[object] if self.is_a(bean, cls)]
        if cls and cls is not dependency.type and get_args(dependency.type):
            matches = self._filter_by_type_arguments(matches, dependency.type)
        if dependency.qualifiers:
            return [bean for bean in matches if bean.qualifiers.issuperset(dependency.qualifiers)]
        return matches

    def winners(
        self, dependency: DependencyKey, candidates: Sequence[BeanDefinition]
    ) -> Sequence[BeanDefinition]:
        """Return the best candidate, or all that tie: an exact type wins, and then the lowest `order`."""
        if len(candidates) < 2:
            return candidates
        finalists = [bean for bean in candidates if is_exactly(bean, dependency.type)] or candidates
        return [bean for bean in finalists if bean.order == finalists[0].order]

    def find(self, key: Any) -> BeanDefinition | None:
        """Return the bean for an id or a type hint, or None. A tie raises `AmbiguousBeanError`."""
        if isinstance(key, str):
            return self.by_id(key)
        dependency = DependencyKey.of(key)
        winners = self.winners(dependency, self.candidates(dependency))
        if len(winners) > 1:
            message, hint = describe_tie(dependency, winners)
            raise AmbiguousBeanError(f"{message}; {hint}", key, [bean.id for bean in winners])
        return winners[0] if winners else self.properties.find(key, *dependency)

    def require(self, key: Any) -> BeanDefinition:
        """Return the bean as `find` does, but raise `NoSuchBeanError` if there is none."""
        if bean := self.find(key):
            return bean
        if isinstance(key, str):
            raise NoSuchBeanError(f"no bean is called '{key}'; {self.unknown_id_hint(key)}", key)
        dependency = DependencyKey.of(key)
        raise NoSuchBeanError(
            f"no bean is {with_article(dependency)}; {self.unknown_type_hint(dependency)}", key
        )

    def is_a(self, bean: BeanDefinition, cls: type) -> bool:
        """Return whether one of the bean's types is `cls` or a subclass of it."""
        return any(is_subclass(bean_type, cls) for bean_type in self._types.get(bean.id, ()))

    def report_unknown(
        self,
        bean_id: ScalarNode,
        report: Report,
        wanted_type: Any = None,
        fitting: Sequence[BeanDefinition] = (),
    ) -> None:
        """Report an id that the manifest uses and no bean has. `fitting` beans could stand in its place."""
        from scoutdi.beans.unknown_ids import hint_among, report_unknown_id

        if report.error_count >= MAX_ERRORS_WITH_SUGGESTIONS and bean_id.text not in self.switched_off:
            name, hint = bean_id.text, "correct the id, or declare it under 'beans'"
            self.undeclared.append((name, wanted_type))
            message, follows = f"no bean is called '{name}'", name in report.doubtful_beans
            report.error("unknown-bean", bean_id.where, message, hint, follows=follows, cause=("bean", name))
            return
        if not closest_match(bean_id.text, self.declared):
            self.undeclared.append((bean_id.text, wanted_type))
        kind = ""
        if wanted_type not in (None, object):
            fitting, kind = self.candidates(DependencyKey(wanted_type)), with_article(type_name(wanted_type))
        hint = hint_among(bean_id.text, self.declared, fitting, kind) or self.unknown_id_hint(bean_id.text)
        if self.conditions is None:
            report.error("unknown-bean", bean_id.where, f"no bean is called '{bean_id.text}'", hint)
        else:
            report_unknown_id(bean_id, hint, self.declared, self.switched_off, self.conditions, report)

    def unknown_id_hint(self, bean_id: str) -> str:
        """Return the hint for an error about an id that no bean has."""
        if bean_id in self.switched_off:
            return "its 'when' switches it off; switch this off too, or declare another in its place"
        closest = closest_match(bean_id, (other_id for other_id in self.declared if "." not in other_id))
        if closest:
            return f"did you mean '{closest}' ({self.declared[closest].where})?"
        return "declare it under 'beans'"

    def unknown_type_hint(self, dependency: DependencyKey) -> str:
        """Return the hint for an error about a type that no bean has."""
        cls, name = origin_class(dependency.type), type_name(dependency.type)
        if dependency.qualifiers and (unqualified := self.candidates(DependencyKey(dependency.type))):
            known = sorted({qualifier for bean in unqualified for qualifier in bean.qualifiers})
            closest = closest_match(dependency.qualifiers[0], known)
            ids = quoted(bean.id for bean in unqualified)
            return f"did you mean '{closest}'?" if closest else f"add it to the 'qualifiers' of one of {ids}"
        try:
            expand_aliases(dependency.type, strict=True)
        except Exception as error:
            return f"it cannot be resolved: {error}; import that at run time, not under TYPE_CHECKING"
        if cls is None:
            return "name it in the 'provides' of a bean"
        path = f"{cls.__module__}:{cls.__qualname__}"
        members = [member for member in vars(cls) if not member.startswith("_")]
        is_protocol = getattr(cls, "_is_protocol", False)
        for bean in self._by_type[object]:
            bean_class = origin_class(bean.type)
            if hint := session_class_hint(bean, cls):
                return hint
            if bean_class and bean_class is not cls and bean_class.__name__ == cls.__name__:
                return (
                    f"bean {bean} is another {name}: from '{bean_class.__module__}', not '{cls.__module__}'"
                )
            if is_protocol and members and all(hasattr(bean_class, member) for member in members):
                return f"bean {bean} has its methods; give that bean 'provides: {path}'"
        hint = f"declare a bean of class {path} or a subclass"
        untyped_ids = [bean.id for bean in self.declared.values() if bean.factory and not bean.type]
        if untyped_ids:
            hint += f", or add 'provides' to {quoted(untyped_ids, _MAX_LISTED_UNTYPED)}, of unknown type"
        if self.switched_off:  # Their types are not known, as their code is not imported.
            hint += f"; 'when' switches off {quoted(sorted(self.switched_off), _MAX_LISTED_UNTYPED)}"
        return hint

    def type_names(self) -> set[str]:
        """Return the names of all indexed types, except Python's built-in ones."""
        return {key.__name__ for key in self._by_type if getattr(key, "__module__", "builtins") != "builtins"}

    def _filter_by_type_arguments(self, beans: Sequence[BeanDefinition], hint: Any) -> list[BeanDefinition]:
        """Keep the beans that match a generic hint such as `Repo[User]`.

        If none does, keep those that are a `Repo` with no fixed type argument.
        """
        closed_matches, open_matches = [], []
        origin, requested = get_origin(hint), get_args(hint)
        for bean in beans:
            bases = (base for bean_type in self._types[bean.id] for base in generic_bases(bean_type))
            argument_lists = [get_args(base) for base in bases if get_origin(base) is origin]
            if any(_arguments_match(actual, requested, allow_open=False) for actual in argument_lists):
                closed_matches.append(bean)
            elif not argument_lists or any(
                _arguments_match(actual, requested, allow_open=True) for actual in argument_lists
            ):
                open_matches.append(bean)
        return closed_matches or open_matches


def types_of(bean: BeanDefinition) -> list[Any]:
    """Return the bean's type and its `provides`, followed by those of the beans that it replaces."""
    return [
        bean_type
        for definition in bean.replacement_chain()
        for bean_type in (definition.type, *definition.provides)
        if bean_type is not None
    ]


def is_exactly(bean: BeanDefinition, hint: Any) -> bool:
    """Return whether the bean, or a bean that it replaces, has exactly this type and not a subtype."""
    cls = origin_class(hint)
    return any(
        definition.type == hint or (cls is not None and origin_class(definition.type) is cls)
        for definition in bean.replacement_chain()
    )


def describe_tie(dependency: DependencyKey, winners: Sequence[BeanDefinition]) -> tuple[str, str]:
    """Return the message and the hint for an error about beans that tie."""
    listed = ", ".join(map(str, winners[:_MAX_LISTED_TIES]))
    if len(winners) > _MAX_LISTED_TIES:
        listed += ", and more"
    message = f"{len(winners)} beans are {with_article(dependency)} at order {winners[0].order:g}: {listed}"
    return message, "give one a lower 'order', or choose one by its id or a qualifier"


def _has_virtual_subclasses(cls: type) -> bool:
    """Return whether classes may have been registered with the ABC.

    Without this check, each lookup of an ABC would test every bean, which makes loading quadratic.
    """
    dump = getattr(abc, "_get_dump", None)
    return dump is None or bool(dump(cls)[0])


def _lookup_keys(types: list[Any]) -> list[Any]:
    """Return the keys to index a bean under: its types and all their base classes."""
    keys: dict[Any, None] = {}
    for bean_type in types:
        cls = origin_class(bean_type)
        keys |= dict.fromkeys(cls.__mro__ if cls else (bean_type, object))
    return list(keys)


def _arguments_match(actual: tuple[Any, ...], requested: tuple[Any, ...], allow_open: bool) -> bool:
    """Compare a bean's type arguments with a hint's. With `allow_open`, the bean's may be open."""
    return len(actual) == len(requested) and all(
        actual_arg == requested_arg or _is_open(requested_arg) or (allow_open and _is_open(actual_arg))
        for actual_arg, requested_arg in zip(actual, requested, strict=True)
    )


def _is_open(argument: Any) -> bool:
    """Return whether a type argument is `Any` or a type variable, and so fixes no type."""
    return argument is Any or isinstance(argument, TypeVar)


def session_class_hint(bean: BeanDefinition, cls: type) -> str | None:
    """Return the hint for one who asks for a subclass of a database's session, such as SQLModel's."""
    base = origin_class(bean.type)
    if not (base and base.__name__.endswith("Session") and base in cls.__mro__[1:]):
        return None
    if not bean.factory or not getattr(bean.factory.target, "__module__", "").startswith("scoutdi."):
        return None
    key = f'session: {{class: "{cls.__module__}:{cls.__qualname__}"}}'
    return f"bean {bean} is only a {base.__module__}.{base.__name__}; add '{key}' to its entry in 'databases'"
