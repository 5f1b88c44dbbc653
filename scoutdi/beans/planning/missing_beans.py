"""For a type that no bean has, finds the bean or class that would fit, or the mistake that has hidden it."""

import inspect
import re
import sys
from collections.abc import Hashable, Iterator
from functools import cached_property

from scoutdi.beans.definitions import BeanDefinition
from scoutdi.beans.index import BeanIndex, DependencyKey, session_class_hint
from scoutdi.diagnostics.problems import closest_match, with_article
from scoutdi.diagnostics.report import Report
from scoutdi.diagnostics.spelling import words_of
from scoutdi.manifest.absent_beans import AbsentBean, absent_beans
from scoutdi.values.code_names import code_name
from scoutdi.values.hints import is_subclass, origin_class, type_name
from scoutdi.values.nodes import MappingNode, Node, ScalarNode, SequenceNode
from scoutdi.values.source_names import SourceName, source_names

_CODE_KEYS = ("class", "factory", "provider", "provides", "subclasses_of", "_target_")
_MAX_OFFERED = 3


class MissingBeanAdvisor:
    """Goes by names and by the text of the app's modules, as the beans in question are not imported."""

    def __init__(self, index: BeanIndex, report: Report) -> None:
        self._index = index
        self._report = report
        self._families: dict[type, set[str]] = {}
        self._told_to_inherit: dict[str, type] = {}  # By the hint that says so.

    def has_doubtful_bean(self, dependency: DependencyKey) -> bool:
        """Return whether a bean that an error has left in doubt may have the type."""
        family = self._family_of(dependency)
        return any(
            self._may_fit(bean_id, entry, family) or not self._is_known(entry)
            for bean_id, entry in self._report.doubtful_beans.items()
            if isinstance(entry, MappingNode | ScalarNode | SequenceNode)
        )

    def follows_from_another(self, dependency: DependencyKey, parameter: str) -> bool:
        """Return whether the bean is most likely one whose mistake has been reported."""
        if not (self._report.error_count or self._report.doubtful_beans):
            return False
        if self.has_doubtful_bean(dependency):
            return True
        cls, family = origin_class(dependency.type), self._family_of(dependency)
        for bean in self._index.declared.values():
            if bean.factory is None:
                says_nothing = not any(key in bean.keys for key in _CODE_KEYS)
                if says_nothing or bean.id == parameter or self._may_fit(bean.id, bean.keys, family):
                    return True
            elif bean.keys.has_errors and cls and self._near_miss(bean, cls):
                return True
        return any(
            (cls and hint is cls) or bean_id == parameter or self._may_fit(bean_id, None, family)
            for bean_id, hint in self._index.undeclared
        )

    def advise(self, dependency: DependencyKey, parameter: str) -> tuple[str, Hashable]:
        """Return the hint, and the cause that the problem shares with others."""
        cls = origin_class(dependency.type)
        hint = self._index.unknown_type_hint(dependency)
        if cls is None:
            return hint, str(dependency)
        family = self._family(cls)
        if self.misspelt_qualifier(dependency):
            return hint, str(dependency)
        lookalikes = [] if dependency.qualifiers else self._lookalikes(cls)
        fitting = [bean for bean in self._absent if family.intersection(_names_in(bean.keys))] or [
            bean
            for bean in self._absent
            if not self._is_known(bean.keys)
            and (bean.id == parameter or self._may_fit(bean.id, bean.keys, family))
        ]
        if fitting:
            absences = "; and ".join(bean.hint for bean in fitting[:_MAX_OFFERED])
            return "; or else ".join([*lookalikes[:1], absences]), ("bean", fitting[0].id)
        if others := self._index.candidates(DependencyKey(cls)):
            if not dependency.qualifiers:
                hint = f"bean {others[0]} is {with_article(cls.__name__)} of another type; {hint}"
            return hint, str(dependency)
        for bean in self._index.declared.values():
            if not bean.replaced_by and (near_miss := self._near_miss(bean, cls)):
                return near_miss, str(dependency)
        return self._declaration_hint(cls, hint), str(dependency)

    def misspelt_qualifier(self, dependency: DependencyKey) -> tuple[BeanDefinition, ScalarNode] | None:
        """Return a bean of the type, and its qualifier that is nearly the one that is asked for."""
        for bean in self._index.candidates(DependencyKey(dependency.type)):
            for node in bean.keys.sequence("qualifiers"):
                lacking = set(dependency.qualifiers) - bean.qualifiers
                if isinstance(node, ScalarNode) and closest_match(node.text, lacking):
                    return bean, node
        return None

    def factory_without_hint(self, dependency: DependencyKey) -> object:
        """Return the factory that may give the type, but has no return hint to say so, or None."""
        cls = origin_class(dependency.type)
        for bean in self._index.declared.values():
            if (
                cls
                and bean.factory
                and bean.type is None
                and not bean.replaced_by
                and self._near_miss(bean, cls)
            ):
                return bean.factory.target
        return None

    def class_without_base(self, dependency: DependencyKey, hint: str) -> type | None:
        """Return the class that `hint` tells to inherit the type, if it has all of the type's methods."""
        cls = origin_class(dependency.type)
        members = [member for member in dir(cls) if not member.startswith("_")]
        for advice, bean_class in self._told_to_inherit.items():
            if members and hint.startswith(advice) and all(hasattr(bean_class, name) for name in members):
                return bean_class
        return None

    def _lookalikes(self, cls: type) -> list[str]:
        """Return the hints for the beans that have all methods of the class, but do not inherit it."""
        members = [member for member in vars(cls) if not member.startswith("_")]
        return [
            hint
            for bean in self._index.declared.values()
            if members and all(hasattr(origin_class(bean.type), member) for member in members)
            if not bean.replaced_by
            and not self._index.is_a(bean, cls)
            and (hint := self._near_miss(bean, cls))
        ]

    @cached_property
    def _source(self) -> list[SourceName]:
        conditions = self._index.conditions
        return source_names(conditions.importer.roots, conditions.importer.packages) if conditions else []

    @cached_property
    def _absent(self) -> list[AbsentBean]:
        conditions = self._index.conditions
        if conditions is None:
            return []
        scans = [
            AbsentBean("", keys, f"'when' switches off the scan {conditions.why_not(keys['when'])}")
            for keys in self._index.switched_off_scans
        ]
        return [*absent_beans(conditions, self._index.switched_off), *scans]

    def _family_of(self, dependency: DependencyKey) -> set[str]:
        cls = origin_class(dependency.type)
        return self._family(cls) if cls else {type_name(dependency.type)}

    def _family(self, cls: type) -> set[str]:
        """Return the names of the class, of its subclasses, and of the functions that return one."""
        if cls not in self._families:
            names = self._families[cls] = {each.__name__ for each in (cls, *_subclasses(cls))}
            while more := {each.name for each in self._source if each.types & names} - names:
                names |= more
        return self._families[cls]

    def _may_fit(self, bean_id: str, entry: Node | None, family: set[str]) -> bool:
        """Return whether the id, or a name of code in the entry, is like one of the `family`."""
        clues = [name for name in (bean_id, *_names_in(entry)) if name]
        endings = {"".join(words_of(name)[start:]) for name in clues for start in range(len(words_of(name)))}
        if any("".join(words_of(name)) in endings for name in family):
            return True
        if any(words_of(name)[-1:] == words_of(bean_id) for name in family):
            return True
        return any(closest_match(clue, family) for clue in clues if clue not in self._source_names)

    @cached_property
    def _source_names(self) -> set[str]:
        return {each.name for each in self._source}

    def _is_known(self, entry: Node) -> bool:
        """Return whether it can be told which types the entry's code has."""
        texts = _code_in(entry)
        typed = {each.name for each in self._source if each.is_class or each.types}
        return bool(texts) and all(
            name in typed or isinstance(getattr(sys.modules.get(module), name, None), type)
            for module, _, name in (text.replace(":", ".").rpartition(".") for text in texts)
        )

    def _near_miss(self, bean: BeanDefinition, cls: type) -> str | None:
        """Return how to give `bean` the type, if it nearly has it."""
        if bean.factory is None or bean.built_in:
            return None
        provides = f"'provides: {code_name(cls)}'"
        family, bean_class = self._family(cls), origin_class(bean.type)
        if bean.type is None:
            code = getattr(inspect.unwrap(bean.factory.target), "__code__", None)
            if family.intersection(getattr(code, "co_names", ())) or self._may_fit(
                bean.id, bean.keys, family
            ):
                hint = f"bean {bean} may be one, but its type is not known; give it {provides}"
                return f"{hint}, or give {bean.factory.name} a return hint" if code else hint
        elif bean_class and bean_class.__module__ != "builtins" and bean_class.__name__ != cls.__name__:
            actual = with_article(bean_class.__name__)
            members = [member for member in vars(cls) if not member.startswith("_")]
            if is_subclass(cls, bean_class):
                remedy = f"'class: {code_name(cls)}'" if bean.factory.kind == "class" else provides
                hint = f"bean {bean} is only {actual}; give it {remedy}, or ask for {actual}"
                return session_class_hint(bean, cls) or hint
            has_members = bool(members) and all(hasattr(bean_class, member) for member in members)
            if has_members and getattr(cls, "_is_protocol", False):
                return f"bean {bean} has its methods; give that bean {provides}"
            if (has_members and len(members) > 1) or bean_class.__name__.endswith(cls.__name__):
                place = self._report.find_definition(bean_class)
                remedy = f"let it{f' at {place}' if place else ''}, or give the bean {provides}"
                hint = f"bean {bean} is {actual}, which does not inherit it; {remedy}"
                self._told_to_inherit[hint] = bean_class
                return hint
        return None

    def _declaration_hint(self, cls: type, otherwise: str) -> str:
        """Add to a hint the classes of the app that have the type."""
        loaded = {code_name(each): each for each in (cls, *_subclasses(cls))}
        family = self._family(cls)
        found = [str(each) for each in self._source if each.name in family and each.name[0] != "_"]
        members = [member for member in vars(cls) if not member.startswith("_")]
        if getattr(cls, "_is_protocol", False) and members and len(loaded) == 1:
            for each in self._source:
                other = getattr(sys.modules.get(each.module), each.name, None)
                if (
                    isinstance(other, type)
                    and other is not cls
                    and all(hasattr(other, name) for name in members)
                ):
                    return f"declare a bean with 'class: {each}' and 'provides: {code_name(cls)}'"
        usable = [
            name
            for name in dict.fromkeys([*found, *loaded])
            if name != code_name(cls) and "<" not in name and not inspect.isabstract(loaded.get(name))
        ]
        namesakes = [origin_class(bean.type) for bean in self._index.declared.values()]
        if not usable or any(each and each.__name__ == cls.__name__ for each in namesakes):
            return otherwise
        functions = {str(each) for each in self._source if not each.is_class}
        entries = [
            f"'{'_'.join(words_of(name.rpartition(':')[2]))}: "
            + (f'{{factory: "{name}"}}\'' if name in functions else f"{name}'")
            for name in usable[:_MAX_OFFERED]
        ]
        return f"declare one under 'beans', such as {' or '.join(entries)}"


def _subclasses(cls: type) -> Iterator[type]:
    subclasses: list[type] = type.__subclasses__(cls)
    for subclass in subclasses:
        yield subclass
        yield from _subclasses(subclass)


def _code_in(entry: Node | None) -> list[str]:
    nodes = [entry]
    if isinstance(entry, MappingNode):
        nodes = [node for key in _CODE_KEYS for node in entry.sequence(key)]
    return [node.text.strip() for node in nodes if isinstance(node, ScalarNode)]


def _names_in(entry: Node | None) -> list[str]:
    """Return the names of the classes and functions in a bean's entry, without their modules."""
    return [name for text in _code_in(entry) for name in re.findall(r"\w+", text)[-1:]]
