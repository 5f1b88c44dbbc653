"""Reads an app's manifest, config and text files. This is the first step of a load and of a reload."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from scoutdi.config.declarations import NO_BEAN_PROPERTIES
from scoutdi.config.environment import check_environment
from scoutdi.config.loader import (
    ExternalValues,
    check_file_name_placeholders,
    early_variables_of,
    read_config,
)
from scoutdi.config.snapshot import ConfigSnapshot
from scoutdi.config.written_values import check_written_values
from scoutdi.diagnostics.errors import ManifestError
from scoutdi.diagnostics.problems import Location, display_path
from scoutdi.diagnostics.report import Report
from scoutdi.manifest.conditions import Conditions
from scoutdi.manifest.file_tracker import FileTracker
from scoutdi.manifest.imports import ImportWalker
from scoutdi.manifest.manifest import Manifest, read_manifest
from scoutdi.manifest.schema_shapes import plugin_keys
from scoutdi.texts.bundles import Catalog, read_texts
from scoutdi.values.importing import Importer
from scoutdi.values.nodes import MappingNode
from scoutdi.values.reader import ValueReader

_MAX_SHOWN_PATH_LENGTH = 200


@dataclass(frozen=True)
class LoadOptions:
    """Which manifest to load, with which profiles and external values, and whether in dev mode."""

    path: Path
    profiles: tuple[str, ...]
    external: ExternalValues
    dev: bool
    words: tuple[str, ...] = ()  # Those after `--` on the command line, which `main` gets.
    is_check: bool = False  # Whether the command is `scoutdi check`.
    profiles_source: str = "profiles="  # What problems call the source of `profiles`.

    @property
    def reads_source(self) -> bool:
        """Whether the app's Python source is checked too, which would slow down an ordinary start."""
        return self.is_check or self.dev


@dataclass(frozen=True)
class LoadedSources:
    """What an app's files say: the merged manifest, the config values and the texts."""

    options: LoadOptions
    manifest: Manifest
    snapshot: ConfigSnapshot
    catalog: Catalog
    importer: Importer
    files: FileTracker

    def reader(self, report: Report | None = None) -> ValueReader:
        """Return a new reader that expands `${...}` from this config."""
        return ValueReader(report or self.files.report, self.snapshot.variables)

    def conditions(self, report: Report) -> Conditions:
        """Return a new evaluator of `when` conditions against this config."""
        return Conditions(
            self.manifest, self.reader(report), self.importer, self.snapshot.declarations.by_name
        )


def read_sources(
    options: LoadOptions, files: FileTracker, reused_catalog: Catalog | None = None
) -> LoadedSources:
    """Read the manifest, the config and the texts. With `reused_catalog`, the texts are not read again.

    Problems go to `files.report`. `ManifestError` is raised only where reading cannot go on.
    """
    importer = Importer()
    manifest, snapshot = read_manifest_and_config(options, files, importer)
    reader = ValueReader(files.report, snapshot.variables)
    with _reporting_os_errors(options, files):
        catalog = reused_catalog or read_texts(
            manifest.root.mapping("texts"), manifest.root.get("timezone"), reader, files
        )
    return LoadedSources(options, manifest, snapshot, catalog, importer, files)


@contextmanager
def _reporting_os_errors(options: LoadOptions, files: FileTracker) -> Iterator[None]:
    try:
        yield
    except OSError as error:  # A name that is too long, or a folder without read permission.
        path = display_path(str(error.filename))[:_MAX_SHOWN_PATH_LENGTH]
        message = f"cannot look at '{path}': {error.strerror}"
        files.report.error("unreadable-file", Location(str(options.path)), message, "correct the path")
        raise ManifestError(files.report.problems()) from None


def show_definitions(options: LoadOptions, manifest: Manifest, report: Report) -> None:
    """Let the problems of a class or function point to its line, if the source may be read."""
    if options.reads_source:
        from scoutdi.source.own_files import OwnFiles

        report.find_definition = OwnFiles(manifest, report).find_definition


def _warn_if_empty(manifest: Manifest, files: FileTracker) -> None:
    if files.report.has_findings() or any(mapping.entries for mapping in files.manifests):
        return
    if b"{}" not in (files.contents[manifest.path] or b"").splitlines():
        hint = "declare 'beans', 'jobs' or 'config' in it; if it is meant to be empty, write {}"
        files.report.warning("no-effect", manifest.root.where, "this manifest is empty", hint)


def read_manifest_and_config(
    options: LoadOptions, files: FileTracker, importer: Importer, imports_beans: bool = True
) -> tuple[Manifest, ConfigSnapshot]:
    """Read the manifest and the config, as `read_sources` does.

    Without `imports_beans`, the properties that only `config_prefix` declares are left out.
    """
    early_readers: list[ValueReader] = []

    def make_early_reader(mapping: MappingNode) -> ValueReader:
        """Return a reader for the `${...}` that must be expanded before the config is read."""
        early_readers.append(ValueReader(files.report, early_variables_of(mapping, options.external)))
        return early_readers[-1]

    with _reporting_os_errors(options, files):
        manifest = read_manifest(
            options.path,
            options.profiles,
            options.dev,
            files,
            importer,
            make_early_reader,
            options.profiles_source,
        )
        show_definitions(options, manifest, files.report)
        if options.reads_source:  # An app that is wired in Python needs no keys, and starts in silence.
            _warn_if_empty(manifest, files)
        of_beans = NO_BEAN_PROPERTIES
        if any(manifest.prefixed_entries()):
            from scoutdi.loading.prefixed_config import bean_properties, open_prefixes

            if imports_beans:
                of_beans = bean_properties(manifest, options.external, importer, files.report)
            else:
                of_beans = open_prefixes(manifest)
        snapshot = read_config(manifest.root, options.external, files, importer, options.dev, of_beans)
    if plugin_keys(manifest.root):
        from scoutdi.manifest.plugin_secrets import mask_expanded

        mask_expanded(manifest.root, snapshot.variables, files.report)
    for early_reader in early_readers:
        check_file_name_placeholders(early_reader, snapshot.variables)
    check_environment(snapshot.variables, manifest, files.report)
    check_written_values(manifest.root, snapshot.variables, files)
    return manifest, snapshot


def inactive_profiles(options: LoadOptions) -> list[str]:
    """Return the profiles that a load does not apply. This runs no extension, and imports no bean."""
    report = Report()

    def make_early_reader(mapping: MappingNode) -> ValueReader:
        return ValueReader(report, early_variables_of(mapping, options.external))

    try:
        root = ImportWalker(FileTracker(report), Importer(), make_early_reader).read(options.path)
    except (ManifestError, OSError):
        return []  # A load reports this.
    active = (*options.profiles, "dev") if options.dev else options.profiles
    return [name for name in (root.mapping("profiles").entries if root else ()) if name not in active]
