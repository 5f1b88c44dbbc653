"""Finds the properties that beans declare through `config_prefix`, before the config is read.

Which beans exist depends on the config, through `when`. So the config is first read on trial, with any key
allowed under the prefixes. Then the beans' parameters are declared, and the config is read for good.
"""

from collections.abc import Iterator, Mapping

from scoutdi.beans.definitions import BeanDefinition
from scoutdi.beans.index import BeanIndex
from scoutdi.beans.planning.config_prefix import prefix_of
from scoutdi.beans.planning.discovery import DefinitionCollector
from scoutdi.beans.planning.factories import FactoryResolver, is_method_name
from scoutdi.beans.planning.planner import plan_beans
from scoutdi.config.declarations import BeanProperties, PropertyDeclaration, PropertyDeclarations
from scoutdi.config.loader import EarlyVariables, ExternalValues, read_config
from scoutdi.config.prefixes import OpenPrefixes, dotted_form
from scoutdi.config.snapshot import ConfigSnapshot
from scoutdi.diagnostics.report import Report
from scoutdi.loading.prefix_declarations import PrefixDeclarations
from scoutdi.manifest.conditions import Conditions
from scoutdi.manifest.file_tracker import FileTracker
from scoutdi.manifest.manifest import Manifest
from scoutdi.manifest.merging import BEAN_FACTORY_KEYS
from scoutdi.values.importing import Importer
from scoutdi.values.nodes import MappingNode, Node, ScalarNode, SequenceNode, to_python
from scoutdi.values.placeholders import names_in
from scoutdi.values.reader import ValueReader


def open_prefixes(manifest: Manifest) -> BeanProperties:
    """Return what `load_config` knows of the beans' properties: only the prefixes that they are under."""
    return BeanProperties({}, OpenPrefixes(_valid_prefixes(manifest), config_only=True))


def bean_properties(
    manifest: Manifest, external: ExternalValues, importer: Importer, report: Report
) -> BeanProperties:
    """Return the properties that the beans declare. Conflicts between them go to `report`."""
    return _PrefixReader(manifest, external, importer, report).read()


def _valid_prefixes(manifest: Manifest) -> tuple[str, ...]:
    return tuple({prefix: None for entry in manifest.prefixed_entries() if (prefix := prefix_of(entry))})


class _PrefixReader:
    """Finds the beans that have a prefix, and imports one that is switched off only if it has to."""

    def __init__(
        self, manifest: Manifest, external: ExternalValues, importer: Importer, report: Report
    ) -> None:
        self._manifest = manifest
        self._external = external
        self._importer = importer
        self._report = report
        self._discarded = Report(report.secrets)  # The load proper finds these problems again.
        self._section = manifest.root.mapping("beans")
        self._prefixes = _valid_prefixes(manifest)
        self._trial = self._read_on_trial({})
        properties = manifest.root.mapping("config").mapping("properties")
        reader = ValueReader(self._discarded, EarlyVariables(external))
        self._written = PropertyDeclarations(properties, reader, importer)

    def read(self) -> BeanProperties:
        self._declare_for_conditions()
        declared = PrefixDeclarations(self._written, self._report)
        draft = plan_beans(self._section, self._conditions(), self._written, (), types_only=True)
        index = draft.plan.index
        beans = [bean for bean in index.declared.values() if prefix_of(bean.keys) is not None]
        for bean in sorted(beans, key=lambda bean: bean.replaced_by is not None):
            declared.add(bean, draft.factories, index, is_used=not bean.replaced_by)
        in_use = {prefix_of(bean.keys) for bean in beans if not bean.replaced_by}
        mentioned = _mentioned_keys(self._manifest.root) | self._keys_in_values()
        left_out = list(self._left_out_beans(index))
        for bean in left_out:
            prefix = prefix_of(bean.keys) or ""
            # Under a prefix that another bean uses, a key that is not this bean's is a mistake.
            has_strays = prefix in in_use and declared.lacks_any(
                self._trial.variables.sources.variables, prefix
            )
            if has_strays or declared.lacks_any(mentioned, prefix):
                declared.add(bean, self._import(bean), index, is_used=False)
            elif prefix not in in_use:
                declared.open_prefixes.append(prefix)
        for bean in beans:
            if not bean.replaced_by and self._blames_constructor(bean, declared):
                declared.open_prefixes.append(prefix_of(bean.keys) or "")
        # The rest belong to inactive profiles, unused stereotypes, and scans that are switched off.
        known = {prefix_of(bean.keys) for bean in [*beans, *left_out]}
        declared.open_prefixes += [prefix for prefix in self._prefixes if prefix not in known]
        return declared.finish(mentioned)

    def _blames_constructor(self, bean: BeanDefinition, declared: PrefixDeclarations) -> bool:
        """Report a class without its constructor, if that is why a value in a file sets no property."""
        prefix = prefix_of(bean.keys)
        if not (prefix and bean.factory) or any(key.startswith(f"{prefix}.") for key in declared.by_key):
            return False
        from scoutdi.beans.planning.constructors import explain_unknown_argument

        start = f"{dotted_form(prefix)}."
        written = tuple(map(dotted_form, self._written.by_name))
        for name, node in self._trial.variables.sources.variables.items():
            is_stray = name.startswith(start) and not name.startswith(written)
            if is_stray and node.where.line and ".env" not in node.where.file:  # Those may hold any name.
                target, field = bean.factory.target, name.removeprefix(start).replace(".", "_")
                if explain_unknown_argument(target, field, node.where, self._report, "unknown-property"):
                    return True
        return False

    def _read_on_trial(self, declarations: Mapping[str, PropertyDeclaration]) -> ConfigSnapshot:
        properties = BeanProperties(declarations, OpenPrefixes(self._prefixes, hides_values=False))
        files = FileTracker(self._discarded)
        return read_config(self._manifest.root, self._external, files, self._importer, False, properties)

    def _conditions(self) -> Conditions:
        reader = ValueReader(self._discarded, self._trial.variables)
        return Conditions(self._manifest, reader, self._importer, dict(self._trial.declarations.by_name))

    def _declare_for_conditions(self) -> None:
        """Repeat the trial with the beans whose properties may decide which beans exist."""
        root = self._manifest.root
        entries = [entry for name in ("beans", "stereotypes") for _, entry in root.mapping(name).mappings()]
        entries += [entry for entry in root.sequence("scan") if isinstance(entry, MappingNode)]
        conditions = [entry["when"] for entry in entries if "when" in entry]
        if not conditions:
            return
        needed = _mentioned_keys(SequenceNode(conditions, root.where))
        needed |= self._keys_behind(needed)
        declared = PrefixDeclarations(self._written, self._discarded)
        no_beans = BeanIndex({}, {})
        for bean in sorted(self._definitions(self._section), key=lambda bean: "when" in bean.keys):
            prefix = prefix_of(bean.keys)
            if prefix and declared.lacks_any(needed, prefix):
                declared.add(bean, self._import(bean), no_beans, is_used=False)
        if declared.by_key:
            self._trial = self._read_on_trial(declared.by_key)

    def _keys_behind(self, keys: set[str]) -> set[str]:
        """Return the names that the values of `keys` are built from, at any depth."""
        sources = self._trial.variables.sources
        found: set[str] = set()
        pending = list(keys)
        while pending:
            key = pending.pop()
            declaration = self._written.by_name.get(key)
            nodes = [value.node for value in sources.values_by_key[declaration.key]] if declaration else []
            nodes += [node for name in (key, dotted_form(key)) if (node := sources.variables.get(name))]
            names = {name for node in nodes for name in names_in(node)} - found
            found |= names
            pending += names
        return found

    def _keys_in_values(self) -> set[str]:
        """Return the names that placeholders in the config files use."""
        return self._keys_behind({*self._written.by_key, *self._trial.variables.sources.variables})

    def _definitions(self, section: MappingNode) -> list[BeanDefinition]:
        """Return a definition for each bean of `section`, whether or not its `when` holds."""
        collector = DefinitionCollector(self._conditions())
        return [
            collector.add(bean_id, section.key_location(bean_id), collector.with_stereotypes(entry))
            for bean_id, entry in section.mappings()
        ]

    def _left_out_beans(self, index: BeanIndex) -> Iterator[BeanDefinition]:
        """Yield the beans with a prefix that `when` switches off, or that a profile removes or changes."""
        for bean in self._definitions(self._section):
            if bean.id in index.switched_off and prefix_of(bean.keys):
                yield bean
        if self._manifest.profiles:
            for bean in self._definitions(self._manifest.base.mapping("beans")):
                if prefix_of(bean.keys) and _recipe(bean) != _recipe(index.declared.get(bean.id)):
                    yield bean

    def _import(self, bean: BeanDefinition) -> FactoryResolver:
        """Import the class or factory of a bean that no plan has, and the owner of a method factory."""
        beans = {bean.id: bean}
        while (factory := bean.keys.get("factory")) is not None and is_method_name(factory):
            owner_id = str(to_python(factory)).strip().partition(".")[0]
            owner = next((each for each in self._definitions(self._section) if each.id == owner_id), None)
            if owner is None or owner_id in beans:
                break
            bean = beans[owner_id] = owner
        factories = FactoryResolver(BeanIndex(beans, {}), self._conditions().reader, self._importer)
        factories.resolve_all()
        return factories


def _recipe(bean: BeanDefinition | None) -> object:
    """Return the keys that decide which properties a bean declares, in a form that can be compared."""
    keys = (*BEAN_FACTORY_KEYS, "args", "config_prefix")
    return bean and {key: to_python(bean.keys[key]) for key in keys if key in bean.keys}


def _mentioned_keys(node: Node) -> set[str]:
    """Return the names that placeholders, conditions and `{property: ...}` use within `node`."""
    if isinstance(node, SequenceNode):
        return set().union(*map(_mentioned_keys, node.items))
    if not isinstance(node, MappingNode):
        return names_in(node)
    key = node.get("property")
    named = {key.text.strip()} if isinstance(key, ScalarNode) else set()
    return named.union(*map(_mentioned_keys, node.entries.values()))
