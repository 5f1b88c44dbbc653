"""Reads the `config` section, and every source that it names, into a snapshot."""

import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cache

from scoutdi.config.declarations import Declarations
from scoutdi.config.resolver import Resolver
from scoutdi.config.snapshot import Snapshot
from scoutdi.config.sources import Sources
from scoutdi.diagnostics.report import Report
from scoutdi.manifest.files import Files
from scoutdi.values.conversion_error import Misfit
from scoutdi.values.convert import convert
from scoutdi.values.importing import Importer
from scoutdi.values.nodes import Table
from scoutdi.values.placeholders import Unexpandable, Value, names_in
from scoutdi.values.reader import Reader

_SHELL_VARIABLES = re.compile(
    "PATH|USER(NAME)?|HOME|SHELL|LANG(UAGE)?|PWD|TERM|HOSTNAME|LOGNAME|EDITOR|TE?MP(DIR)?"
)


@dataclass(frozen=True)
class Outside:
    """What sets properties from outside the files."""

    env: Mapping[str, str]
    values: Mapping[str, object]
    label: str = "values="


class EarlyVariables:
    """For `${...}` in the names of files: what is known before those files are read."""

    def __init__(self, outside: Outside, known: Callable[[], Sources] | None = None) -> None:
        self._outside = outside
        self._known = known

    def find(self, name: str) -> Value | None:
        if self._known:
            sources = self._known().copy()  # Whatever is wrong with it is reported by the full reading.
            with suppress(Unexpandable):
                if found := _with_outside(sources, self._outside).find(name):
                    return found
        text = str(self._outside.values.get(name, self._outside.env.get(name, "")))
        return Value(text, text) if text.strip() else None

    def advice(self, name: str) -> str:
        return "it is needed to find a file: set it in the environment, with --set, or before this point"


def early_variables_of(manifest: Table, outside: Outside) -> EarlyVariables:
    return EarlyVariables(outside, cache(lambda: _declared(manifest, outside, Files(Report()), Importer())))


def check_early_use(reader: Reader, final: Resolver) -> None:
    """A file must not have been chosen by a value that the property does not have in the end."""
    for name, used in reader.used.items():
        with suppress(Unexpandable):
            found = final.find(name)
            if (
                name in reader.used_at
                and found
                and found.value is not None
                and found.text != (used and used.text)
            ):
                message = f"${{{name}}} chooses a file here, and gets another value later"
                reader.report.error("set-too-late", reader.used_at[name], message, reader.advice(name))


def read_config(manifest: Table, outside: Outside, files: Files, importer: Importer, dev: bool) -> Snapshot:
    section, report = manifest.table("config"), files.report
    sources = _declared(manifest, outside, files, importer)
    early = Reader(report, EarlyVariables(outside, lambda: sources))
    sources.add_files(section.listed("files"), early, importer.roots)
    resolver = _with_outside(sources, outside)
    check_early_use(early, resolver)
    values = resolver.resolve_all()
    if sources.strays:
        used = resolver.environment_used | names_in(manifest)
        for stray in sources.strays:
            if stray.text not in used:
                message = f"the variable {stray.text} sets no property"
                report.warning("unknown-variable", stray.where, message, sources.stray_advice(stray.text))
    _warn_of_shell_variables(sources, report)
    if dev:
        _warn_of_repeated_defaults(resolver, values, report)
    return Snapshot(values, resolver, report.secrets)


def _declared(manifest: Table, outside: Outside, files: Files, importer: Importer) -> Sources:
    section = manifest.table("config")
    reader = Reader(files.report, EarlyVariables(outside))
    declarations = Declarations(section.table("properties"), reader, importer)
    sources = Sources(declarations, reader.get(section, "env_prefix", str, ""), files)
    sources.add_table(section.table("values"))
    return sources


def _with_outside(sources: Sources, outside: Outside) -> Resolver:
    sources.add_environment(outside.env)
    sources.add_values(outside.values, outside.label)
    return Resolver(sources.declarations, sources, outside.env, sources.report)


def _warn_of_shell_variables(sources: Sources, report: Report) -> None:
    for name, declared in sources.declarations.by_name.items():
        if _SHELL_VARIABLES.fullmatch(variable := sources.variable_names(name)[-1]):
            message = f"the shell's own variable {variable} would set the property '{name}'"
            report.warning(
                "shell-variable", declared.where, message, "set config.env_prefix, or rename the key"
            )


def _warn_of_repeated_defaults(resolver: Resolver, values: Mapping[str, Value], report: Report) -> None:
    for key, found in values.items():
        declared, settings = resolver.declarations.by_key[key], resolver.sources.settings[key]
        # With a source in between, going back to the default does something.
        if declared.default is not None and len(settings) == 2:
            with suppress(Misfit):
                if convert(declared.default, declared.hint) == found.value:
                    message = f"property '{key}' is set to its default"
                    hint = "remove it here, and it will follow the default"
                    report.warning("same-as-default", settings[-1].node.where, message, hint)
