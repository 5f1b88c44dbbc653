"""`read_config`, the entry point of this package: reads declarations and sources, then resolves them."""

from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, partial

from scoutdi.config.declarations import NO_BEAN_PROPERTIES, BeanProperties, PropertyDeclarations
from scoutdi.config.file_sources import FileSources
from scoutdi.config.resolver import PropertyResolver
from scoutdi.config.snapshot import ConfigSnapshot
from scoutdi.config.sources import PropertySources
from scoutdi.diagnostics.report import Explanation, Finding, Report
from scoutdi.manifest.file_tracker import FileTracker
from scoutdi.values.conversion_error import ConversionError
from scoutdi.values.convert import convert
from scoutdi.values.importing import Importer
from scoutdi.values.nodes import MappingNode
from scoutdi.values.placeholders import PlaceholderError, VariableValue
from scoutdi.values.reader import ValueReader


@dataclass(frozen=True)
class ExternalValues:
    """The sources of property values that are not files.

    Attributes:
        env: The environment variables.
        values: The values from `values=` or `--set`, which win over every other source.
        label: The name under which `values` appears as a source.
    """

    env: Mapping[str, str]
    values: Mapping[str, object]
    label: str = "values="


class EarlyVariables:
    """Resolves the placeholders that are needed before all config is read, such as those in file names.

    It sees the external values, and the sources that `get_sources` returns, which are those read so far.
    """

    def __init__(
        self, external: ExternalValues, get_sources: Callable[[], PropertySources] | None = None
    ) -> None:
        self._external = external
        self._get_sources = get_sources

    def find(self, name: str) -> VariableValue | None:
        if self._get_sources:
            # The copy discards its problems. `read_config` reports them when it resolves all properties.
            sources = self._get_sources().copy()
            with suppress(PlaceholderError):
                if variable := _add_external_values(sources, self._external).find(name):
                    return variable
        text = str(self._external.values.get(name, self._external.env.get(name, "")))
        return VariableValue(text, text) if text.strip() else None

    def hint_for(self, name: str) -> str:
        if self._get_sources:
            from scoutdi.config.known_names import KnownNames

            names = KnownNames(self._get_sources(), self._external.env, ())
            if hint := names.respelt(name) or names.hint_for_slip(name):
                return hint
        return "it is needed to find a file: set it in the environment, with --set, or before this point"

    def explain(self, explanation: Explanation) -> None:
        """Do nothing: the values that need it are checked again once all config is read."""


def early_variables_of(manifest: MappingNode, external: ExternalValues) -> EarlyVariables:
    """Return the variables for a manifest file's `imports` and `paths`: its own and the external values."""
    return EarlyVariables(
        external, cache(lambda: _manifest_sources(manifest, external, FileTracker(Report()), Importer()))
    )


def check_file_name_placeholders(reader: ValueReader, resolver: PropertyResolver) -> None:
    """Report each placeholder that chose a file, if a later source gave it a different value."""
    for name, early_value in reader.used.items():
        with suppress(PlaceholderError):
            final_value = resolver.find(name)
            if name not in reader.used_at or final_value is None or final_value.value is None:
                continue
            if early_value is None or early_value.text != final_value.text:
                message = f"${{{name}}} chooses a file here, and gets another value later"
                reader.report.error("set-too-late", reader.used_at[name], message, reader.hint_for(name))


def read_config(
    manifest: MappingNode,
    external: ExternalValues,
    files: FileTracker,
    importer: Importer,
    dev: bool,
    of_beans: BeanProperties,
) -> ConfigSnapshot:
    """Read every source, and return the properties' typed values. Problems go to the report of `files`."""
    section = manifest.mapping("config")
    report = files.report
    sources = _manifest_sources(manifest, external, files, importer, of_beans)
    early_reader = ValueReader(report, EarlyVariables(external, lambda: sources))
    FileSources(sources, files).add(section.sequence("files"), early_reader, importer.roots)
    resolver = _add_external_values(sources, external, manifest.mapping("beans").entries)
    check_file_name_placeholders(early_reader, resolver)
    report.join = partial(_join_undeclared_keys, sources)
    values = resolver.resolve_all()
    sources.doubts.warn_of_the_rest()
    if dev:
        _warn_of_repeated_defaults(resolver, values, report)
    return ConfigSnapshot(values, resolver, report.secrets)


def _join_undeclared_keys(sources: PropertySources, findings: list[Finding]) -> list[Finding]:
    if not findings:
        return findings
    from scoutdi.config.undeclared_keys import join_undeclared_keys

    return join_undeclared_keys(findings, sources)


def _manifest_sources(
    manifest: MappingNode,
    external: ExternalValues,
    files: FileTracker,
    importer: Importer,
    of_beans: BeanProperties = NO_BEAN_PROPERTIES,
) -> PropertySources:
    """Read the declarations, and return the sources that the manifest holds: defaults and `config.values`."""
    section = manifest.mapping("config")
    reader = ValueReader(files.report, EarlyVariables(external))
    declarations = PropertyDeclarations(section.mapping("properties"), reader, importer, of_beans)
    sources = PropertySources(
        declarations, reader.get(section, "env_prefix", str, ""), files, manifest, external.env
    )
    sources.add_manifest_values(section.mapping("values"))
    return sources


def _add_external_values(
    sources: PropertySources, external: ExternalValues, bean_ids: Collection[str] = ()
) -> PropertyResolver:
    """Add the environment and the explicit values to `sources`, and return a resolver for the result."""
    sources.add_environment(external.env)
    sources.add_values(external.values, external.label)
    return PropertyResolver(sources.declarations, sources, external.env, sources.report, bean_ids)


def _warn_of_repeated_defaults(
    resolver: PropertyResolver, values: Mapping[str, VariableValue], report: Report
) -> None:
    """Warn of each property that a source sets to the same value as its default."""
    for key, resolved in values.items():
        declaration = resolver.declarations.by_key[key]
        source_values = resolver.sources.values_by_key[key]
        # Only if it is the one source besides the default. Otherwise it may undo another source's value.
        if declaration.default is not None and len(source_values) == 2:
            with suppress(ConversionError):
                if convert(declaration.default, declaration.hint) == resolved.value:
                    message = f"property '{key}' is set to its default"
                    hint = "remove it here, and it will follow the default"
                    report.warning("same-as-default", source_values[-1].node.where, message, hint)
