"""Collects the bean definitions from `beans` and `scan`, applying `when` and `stereotypes`."""

import inspect
import pkgutil
import re
from collections.abc import Iterator, Sequence
from fnmatch import fnmatchcase
from pathlib import Path
from types import ModuleType

from scoutdi.beans.definitions import BeanDefinition, FactorySpec
from scoutdi.context.exception_handler import ExceptionHandler
from scoutdi.diagnostics.problems import Location, closest_match, suggest
from scoutdi.manifest.conditions import Conditions
from scoutdi.manifest.merging import BEAN_FACTORY_KEYS
from scoutdi.values.code_names import code_name
from scoutdi.values.hints import is_subclass
from scoutdi.values.import_errors import ImportFailedError
from scoutdi.values.nodes import MappingNode, Node, ObjectNode, ScalarNode, SequenceNode, from_python, is_null

# The `when` of an unregistered bean. The entry stays in the manifest, so that no scan adds its class again.
UNREGISTERED = ObjectNode(False, Location(""))

_BUILT_IN = Location("built in")
_ADDITIVE_KEYS = ("init", "destroy", "provides", "qualifiers", "interceptors", "needs", "when")
_SCAN_KEYS = ("package", "subclasses_of", "exclude")
_EXCEPTION_HANDLER_ORDER = 1e6  # So high that the app's own handlers come first.
_MAX_STEREOTYPE_DEPTH = 64


class DefinitionCollector:
    """Creates a `BeanDefinition` for each bean that exists, for the planner's passes to fill in.

    Attributes:
        beans: The definitions by id, in the order of declaration.
        switched_off: The keys of the declared beans whose `when` does not hold, by id.
        switched_off_scans: The keys of the scans whose `when` does not hold.
    """

    def __init__(self, conditions: Conditions) -> None:
        self.beans: dict[str, BeanDefinition] = {}
        self.switched_off: dict[str, MappingNode] = {}
        self.switched_off_scans: list[MappingNode] = []
        self._scanned_ids: list[str] = []
        self._conditions = conditions
        self._reader = conditions.reader
        self._report = conditions.reader.report
        self._stereotypes = conditions.manifest.root.mapping("stereotypes")

    def collect(self, section: MappingNode) -> None:
        """Add the beans that `section` declares, and then those that the manifest's scans find."""
        for bean_id, entry in section.mappings():
            if entry.get("when") is UNREGISTERED:
                continue
            keys, is_on = self._effective_keys(entry, bean_id)
            if is_on:
                self.add(bean_id, section.key_location(bean_id), keys)
            else:
                self.switched_off[bean_id] = keys
        root = self._conditions.manifest.root
        scans = [entry for entry in root.sequence("scan") if isinstance(entry, MappingNode)]
        known_classes = self._declared_classes(section) if scans else set()
        for entry in scans:
            keys, is_on = self._effective_keys(entry)
            if is_on:
                self._scan(keys, known_classes)
            else:
                self.switched_off_scans.append(keys)
        if checker := self._conditions.manifest.profile_checker:
            checker.check_removed_beans(self._scanned_ids, all_scans_ran=not self.switched_off_scans)

    def collect_from_plugins(self, added: MappingNode, section: MappingNode) -> None:
        """Add the plugins' beans. Call this before `collect`, which gets the manifest's `section`."""
        for bean_id, entry in added.mappings():
            where = added.key_location(bean_id)
            if bean_id not in section:
                keys, is_on = self._effective_keys(entry, bean_id)
                if is_on:
                    bean = self.add(bean_id, where, keys)
                    bean.of_plugin, bean.built_in = True, "." in bean_id
            elif section.mapping(bean_id).get("when") is not UNREGISTERED:
                message = f"bean '{bean_id}' is declared twice: here, and by the plugin's section at {where}"
                hint = f"rename it; to take the other's place, add 'replaces: {bean_id}' too"
                self._report.error("duplicate-bean", section.key_location(bean_id), message, hint)
                self._report.hidden_codes.update(("missing-bean", "wrong-type"))

    def add(self, bean_id: str, where: Location, keys: MappingNode) -> BeanDefinition:
        self.beans[bean_id] = BeanDefinition(bean_id, where, keys, len(self.beans))
        return self.beans[bean_id]

    def add_built_ins(self, services: Sequence[type]) -> None:
        """Add the default exception handler, and a bean for each type that the app supplies itself."""
        if "exception_handler" not in self.beans:
            entry = {"class": ExceptionHandler, "scope": "application", "order": _EXCEPTION_HANDLER_ORDER}
            keys = from_python(entry, _BUILT_IN)
            assert isinstance(keys, MappingNode)
            handler = self.add("exception_handler", _BUILT_IN, keys)
            handler.built_in = True
        for service in services:
            bean = self.add(f"scoutdi.{service.__name__}", _BUILT_IN, MappingNode(_BUILT_IN))
            bean.built_in = True
            bean.scope = "application"
            bean.factory = FactorySpec("service", code_name(service), _BUILT_IN, service, bean_type=service)

    def _effective_keys(self, entry: MappingNode, bean_id: str | None = None) -> tuple[MappingNode, bool]:
        """Return the entry's keys merged over those of its stereotypes, and whether every `when` holds."""
        if not self._conditions.include(entry, bean_id):
            return entry, False
        if "stereotypes" not in entry:
            return entry, True
        keys = self.with_stereotypes(entry)
        return keys, self._conditions.include(keys, bean_id)

    def with_stereotypes(self, entry: MappingNode) -> MappingNode:
        """Return the entry's keys merged over those of its stereotypes."""
        keys = MappingNode(entry.where)
        for layer in self._stereotype_layers(entry, {}, ()):
            keys = _merge_keys(keys, layer)
        return keys

    def _stereotype_layers(
        self, entry: MappingNode, seen: dict[str, None], path: tuple[str, ...]
    ) -> Iterator[MappingNode]:
        """Yield the entry's stereotypes, depth first and each once, and then the entry itself.

        `path` is the chain of stereotypes that led here, for finding cycles.
        """
        for name in self._reader.located_strs(entry, "stereotypes"):
            if name.text not in self._stereotypes:
                self._report_unknown_stereotype(name)
                yield MappingNode(name.where, has_errors=True)
            elif name.text not in path and len(path) > _MAX_STEREOTYPE_DEPTH:
                message = f"stereotypes are nested deeper than {_MAX_STEREOTYPE_DEPTH} levels, the limit"
                hint = "list them side by side in one 'stereotypes', and not each inside the next"
                self._report.error("limit", name.where, message, hint, cause=message)
                yield MappingNode(name.where, has_errors=True)
            elif name.text in path:
                message = f"these stereotypes take from each other: {' -> '.join([*path, name.text])}"
                self._report.error(
                    "cycle",
                    name.where,
                    message,
                    "take one of them out",
                    cause=frozenset(path[path.index(name.text) :]),
                )
            elif name.text not in seen:
                seen[name.text] = None
                yield from self._stereotype_layers(
                    self._stereotypes.mapping(name.text), seen, (*path, name.text)
                )
        yield entry

    def _report_unknown_stereotype(self, name: ScalarNode) -> None:
        from scoutdi.manifest.unknown_names import report_unknown_name

        hint = suggest(name.text, self._stereotypes.entries, "declare it under 'stereotypes'")
        report_unknown_name("stereotype", name, f"no stereotype is called '{name.text}'", hint, self._report)

    def _declared_classes(self, section: MappingNode) -> set[object]:
        """Return the classes of the declared beans, which a scan skips.

        The set also has their dotted names, because the class of a switched-off bean is not imported.
        """
        known_classes: set[object] = set()
        for bean_id, entry in section.mappings():
            node = self.beans[bean_id].keys.get("class") if bean_id in self.beans else entry.get("class")
            if isinstance(node, ScalarNode):
                known_classes.add(node.text.strip().replace(":", "."))
            if node is not None and bean_id in self.beans:
                try:
                    known_classes.add(self._conditions.importer.resolve(node, dotted=True))
                except (ImportFailedError, TypeError):
                    continue
        return known_classes

    def _scan(self, entry: MappingNode, known_classes: set[object]) -> None:
        """Add a bean for each class that one `scan` entry finds, unless the class is known or excluded."""
        package, base_name = entry.get("package"), entry.get("subclasses_of")
        if not isinstance(package, ScalarNode) or base_name is None:
            return
        base = self._conditions.importer.load(base_name, self._report, dotted=True)
        if not isinstance(base, type):
            self._doubt_scan(entry)
        if base is None:
            return
        if not isinstance(base, type):
            self._report.error(
                "not-a-class", base_name.where, "'subclasses_of' must name a class", "name the base class"
            )
            return
        excluded = [pattern.text.replace(":", ".") for pattern in self._reader.located_strs(entry, "exclude")]
        errors_before, found = self._report.error_count, False
        for module in self._import_modules(package.text, package.where, excluded):
            for cls in list(vars(module).values()):
                if not _is_scannable(cls, base, module):
                    continue
                found = True
                bean_id = _snake_case(cls.__name__)
                dotted = code_name(cls).replace(":", ".")
                self._scanned_ids.append(bean_id)
                if known_classes & {cls, dotted} or _matches(excluded, dotted, cls.__name__, bean_id):
                    continue
                known_classes.add(cls)
                self._add_scanned(bean_id, cls, entry, package.where)
        if self._report.error_count > errors_before:
            self._doubt_scan(entry)
        elif found:
            self._check_exclusions(entry, known_classes)

    def _doubt_scan(self, entry: MappingNode) -> None:
        """Hide the absence of the beans that a scan with an error may have found."""
        from scoutdi.manifest.follow_on import hide_after_bad_condition

        hide_after_bad_condition(None, entry, self._report)

    def _check_exclusions(self, entry: MappingNode, classes: set[object]) -> None:
        """Warn of an entry of `exclude` that misspells a class which the scan has made a bean of."""
        if "exclude" not in entry:
            return
        names = [cls.__name__ for cls in classes if isinstance(cls, type)]
        names += map(_snake_case, list(names))
        for name in self._reader.located_strs(entry, "exclude"):
            is_plain = name.text.isidentifier() and _snake_case(name.text) not in self._scanned_ids
            if is_plain and (closest := closest_match(name.text, sorted(names))):
                message = f"the scan finds no '{name.text}' to exclude"
                self._report.warning("no-effect", name.where, message, f"did you mean '{closest}'?")

    def _add_scanned(self, bean_id: str, cls: type, entry: MappingNode, where: Location) -> None:
        manifest = self._conditions.manifest
        is_removed_by_profile = any(
            is_null(manifest.declared_profiles.mapping(name).mapping("beans").get(bean_id))
            for name in manifest.profiles
        )
        if is_removed_by_profile:
            return
        if other := self.beans.get(bean_id):
            message = f"the scanned class {code_name(cls)} would be called '{bean_id}', like bean {other}"
            self._report.error("duplicate-bean", where, message, "declare it under another id, or exclude it")
            return
        keys = entry.copy()
        for key in _SCAN_KEYS:
            keys.drop(key)
        keys.put("class", ObjectNode(cls, where))
        self.add(bean_id, where, keys)

    def _import_modules(self, name: str, where: Location, excluded: list[str]) -> Iterator[ModuleType]:
        """Import and yield a module and all its submodules, except the excluded ones."""
        try:
            module = self._conditions.importer.module(name)
        except ImportFailedError as error:
            error.report(self._report, where)
            return
        yield module
        folders = list(getattr(module, "__path__", ()))
        self._conditions.importer.scanned_folders.update(map(Path, folders))
        children = {child.name for child in pkgutil.iter_modules(folders)}
        # pkgutil skips folders that have no __init__.py.
        children |= {path.parent.name for folder in folders for path in Path(folder).glob("*/*.py")}
        for child in sorted(children):
            if child.isidentifier() and child != "__main__" and not _matches(excluded, f"{name}.{child}"):
                yield from self._import_modules(f"{name}.{child}", where, excluded)


def _merge_keys(base: MappingNode, override: MappingNode) -> MappingNode:
    """Return the keys of `base` with those of `override` over them. The lists of `_ADDITIVE_KEYS` add up."""
    keys = base.copy()
    keys.has_errors |= override.has_errors
    if any(key in override for key in BEAN_FACTORY_KEYS):
        for key in BEAN_FACTORY_KEYS:
            keys.drop(key)
    for key, node in override.entries.items():
        old = base.get(key)
        keys.copy_entry(key, override)
        if old is None or key not in _ADDITIVE_KEYS:
            continue
        if key == "interceptors" and (isinstance(old, MappingNode) or isinstance(node, MappingNode)):
            first, second = interceptors_as_mapping(old), interceptors_as_mapping(node)
            keys.put(key, MappingNode(node.where, first.entries | second.entries, first.keys | second.keys))
        else:
            keys.put(key, SequenceNode(base.sequence(key) + override.sequence(key), node.where))
    return keys


def interceptors_as_mapping(node: Node) -> MappingNode:
    """Return `interceptors` in its mapping form, in which null stands for all public methods."""
    if isinstance(node, MappingNode):
        return node
    mapping = MappingNode(node.where)
    items = node.items if isinstance(node, SequenceNode) else [node]
    for item in items:
        if isinstance(item, ScalarNode):
            mapping.put(item.text, ObjectNode(None, item.where))
    return mapping


def _is_scannable(cls: object, base: type, module: ModuleType) -> bool:
    """Return whether `cls` is a public, concrete subclass of `base` that `module` itself defines."""
    if not isinstance(cls, type) or cls.__module__ != module.__name__ or cls.__name__.startswith("_"):
        return False
    is_abstract = inspect.isabstract(cls) or getattr(cls, "_is_protocol", False)
    return cls is not base and is_subclass(cls, base) and not is_abstract


def _matches(patterns: list[str], *names: str) -> bool:
    return any(fnmatchcase(name, pattern) for pattern in patterns for name in names)


def _snake_case(name: str) -> str:
    return re.sub(r"(?<=[a-z0-9])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", "_", name).lower()
