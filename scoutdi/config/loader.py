"""Reads the `config` section, and every source that it names, into a snapshot."""

import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cache

from scoutdi.config.declarations import PropertyDeclarations
from scoutdi.config.resolver import PropertyResolver
from scoutdi.config.snapshot import ConfigSnapshot
from scoutdi.config.sources import PropertySources
from scoutdi.diagnostics.report import Report
from scoutdi.manifest.files import FileTracker
from scoutdi.values.conversion_error import ConversionError
from scoutdi.values.convert import convert
from scoutdi.values.importing import Importer
from scoutdi.values.nodes import MappingNode
from scoutdi.values.placeholders import PlaceholderError, VariableValue, names_in
from scoutdi.values.reader import ValueReader

_SHELL_VARIABLES = re.compile(
    "PATH|USER(NAME)?|HOME|SHELL|LANG(UAGE)?|PWD|TERM|HOSTNAME|LOGNAME|EDITOR|TE?MP(DIR)?"
)


@dataclass(frozen=True)
class ExternalValues:
    """What sets properties from outside the files."""

    env: Mapping[str, str]
    values: Mapping[str, object]
    label: str = "values="


class EarlyVariables:
    """For `${...}` in the names of files: what is known before those files are read."""

    def __init__(self, external: ExternalValues, known: Callable[[], PropertySources] | None = None) -> None:
        self._external = external
        self._known = known

    def find(self, name: str) -> VariableValue | None:
        if self._known:
            sources = self._known().copy()  # Whatever is wrong with it is reported by the full reading.
            with suppress(PlaceholderError):
                if found := _with_external(sources, self._external).find(name):
                    return found
        text = str(self._external.values.get(name, self._external.env.get(name, "")))
        return VariableValue(text, text) if text.strip() else None

    def advice(self, name: str) -> str:
        return "it is needed to find a file: set it in the environment, with --set, or before this point"


def early_variables_of(manifest: MappingNode, external: ExternalValues) -> EarlyVariables:
    return EarlyVariables(
        external, cache(lambda: _declared(manifest, external, FileTracker(Report()), Importer()))
    )


def check_early_use(reader: ValueReader, final: PropertyResolver) -> None:
    """A file must not have been chosen by a value that the property does not have in the end."""
    for name, used in reader.used.items():
        with suppress(PlaceholderError):
            found = final.find(name)
            if (
                name in reader.used_at
                and found
                and found.value is not None
                and found.text != (used and used.text)
            ):
                message = f"${{{name}}} chooses a file here, and gets another value later"
                reader.report.error("set-too-late", reader.used_at[name], message, reader.advice(name))


def read_config(
    manifest: MappingNode, external: ExternalValues, files: FileTracker, importer: Importer, dev: bool
) -> ConfigSnapshot:
    section, report = manifest.mapping("config"), files.report
    sources = _declared(manifest, external, files, importer)
    early = ValueReader(report, EarlyVariables(external, lambda: sources))
    sources.add_files(section.sequence("files"), early, importer.roots)
    resolver = _with_external(sources, external)
    check_early_use(early, resolver)
    values = resolver.resolve_all()
    if sources.unused_env_vars:
        used = resolver.environment_used | names_in(manifest)
        for stray in sources.unused_env_vars:
            if stray.text not in used:
                message = f"the variable {stray.text} sets no property"
                report.warning(
                    "unknown-variable", stray.where, message, sources.unused_env_var_advice(stray.text)
                )
    _warn_of_shell_variables(sources, report)
    if dev:
        _warn_of_repeated_defaults(resolver, values, report)
    return ConfigSnapshot(values, resolver, report.secrets)


def _declared(
    manifest: MappingNode, external: ExternalValues, files: FileTracker, importer: Importer
) -> PropertySources:
    section = manifest.mapping("config")
    reader = ValueReader(files.report, EarlyVariables(external))
    declarations = PropertyDeclarations(section.mapping("properties"), reader, importer)
    sources = PropertySources(declarations, reader.get(section, "env_prefix", str, ""), files)
    sources.add_table(section.mapping("values"))
    return sources


def _with_external(sources: PropertySources, external: ExternalValues) -> PropertyResolver:
    sources.add_environment(external.env)
    sources.add_values(external.values, external.label)
    return PropertyResolver(sources.declarations, sources, external.env, sources.report)


def _warn_of_shell_variables(sources: PropertySources, report: Report) -> None:
    for name, declared in sources.declarations.by_name.items():
        if _SHELL_VARIABLES.fullmatch(variable := sources.variable_names(name)[-1]):
            message = f"the shell's own variable {variable} would set the property '{name}'"
            report.warning(
                "shell-variable", declared.where, message, "set config.env_prefix, or rename the key"
            )


def _warn_of_repeated_defaults(
    resolver: PropertyResolver, values: Mapping[str, VariableValue], report: Report
) -> None:
    for key, found in values.items():
        declared, settings = resolver.declarations.by_key[key], resolver.sources.settings[key]
        # With a source in between, going back to the default does something.
        if declared.default is not None and len(settings) == 2:
            with suppress(ConversionError):
                if convert(declared.default, declared.hint) == found.value:
                    message = f"property '{key}' is set to its default"
                    hint = "remove it here, and it will follow the default"
                    report.warning("same-as-default", settings[-1].node.where, message, hint)
