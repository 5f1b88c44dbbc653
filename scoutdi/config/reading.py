"""Reads the `config` section, and every source that it names, into a snapshot."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

from scoutdi.config.declarations import Declarations
from scoutdi.config.resolver import Resolver
from scoutdi.config.snapshot import Snapshot
from scoutdi.config.sources import Sources
from scoutdi.diagnostics.report import Report
from scoutdi.manifest.files import Files
from scoutdi.values.code import Importer
from scoutdi.values.convert import convert
from scoutdi.values.misfit import Misfit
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
    """For `${...}` in the names of files: what is known of one manifest before any config file is read."""

    def __init__(self, manifest: Table | None, outside: Outside) -> None:
        self._manifest = manifest
        self._outside = outside

    @cached_property
    def _resolver(self) -> Resolver | None:
        if self._manifest is None:
            return None
        # Whatever is wrong with it is reported by the full reading.
        files = Files(Report())
        declarations, sources = _declared(self._manifest, self._outside, files, Importer())
        return _with_outside(declarations, sources, self._outside, files.report)

    def find(self, name: str) -> Value | None:
        with suppress(Unexpandable):
            if self._resolver and (found := self._resolver.find(name)):
                return found
        text = str(self._outside.values.get(name, self._outside.env.get(name, "")))
        return Value(text, text) if text.strip() else None

    def advice(self, name: str) -> str:
        return "config files are read later than this: use the environment, --set, or a default in this file"


def read_config(manifest: Table, outside: Outside, files: Files, importer: Importer, dev: bool) -> Snapshot:
    section, report = manifest.table("config"), files.report
    declarations, sources = _declared(manifest, outside, files, importer)
    sources.add_files(
        section.listed("files"), Reader(report, EarlyVariables(manifest, outside)), importer.roots
    )
    resolver = _with_outside(declarations, sources, outside, report)
    values = resolver.resolve_all()
    if sources.strays:
        used = resolver.environment_used | names_in(manifest)
        for stray in sources.strays:
            if stray.text not in used:
                message = f"the variable {stray.text} sets no property"
                report.warning("unknown-variable", stray.where, message, sources.stray_advice(stray.text))
    _warn_of_shell_variables(declarations, sources, report)
    if dev:
        _warn_of_repeated_defaults(resolver, values, report)
    return Snapshot(values, resolver, report.secrets)


def _declared(
    manifest: Table, outside: Outside, files: Files, importer: Importer
) -> tuple[Declarations, Sources]:
    section = manifest.table("config")
    reader = Reader(files.report, EarlyVariables(None, outside))
    declarations = Declarations(section.table("properties"), reader, importer)
    sources = Sources(declarations, reader.get(section, "env_prefix", str, "").strip(), files)
    sources.add_table(section.table("values"))
    return declarations, sources


def _with_outside(declarations: Declarations, sources: Sources, outside: Outside, report: Report) -> Resolver:
    sources.add_environment(outside.env)
    sources.add_values(outside.values, outside.label)
    return Resolver(declarations, sources, outside.env, report)


def _warn_of_shell_variables(declarations: Declarations, sources: Sources, report: Report) -> None:
    for name, declared in declarations.by_name.items():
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
