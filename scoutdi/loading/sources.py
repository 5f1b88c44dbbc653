"""The first step of a load and of a reload: files into a manifest, values and texts."""

from dataclasses import dataclass
from pathlib import Path

from scoutdi.config.loader import Outside, check_early_use, early_variables_of, read_config
from scoutdi.config.snapshot import Snapshot
from scoutdi.diagnostics.errors import ManifestError
from scoutdi.diagnostics.problems import Location, shown_path
from scoutdi.diagnostics.report import Report
from scoutdi.manifest.conditions import Conditions
from scoutdi.manifest.files import Files
from scoutdi.manifest.manifest import Manifest, read_manifest
from scoutdi.texts.bundles import Catalog, read_texts
from scoutdi.values.importing import Importer
from scoutdi.values.nodes import Table
from scoutdi.values.reader import Reader


@dataclass(frozen=True)
class Request:
    """What to load, and how."""

    path: Path
    profiles: tuple[str, ...]
    outside: Outside
    dev: bool


@dataclass(frozen=True)
class Reading:
    request: Request
    manifest: Manifest
    snapshot: Snapshot
    catalog: Catalog
    importer: Importer
    files: Files

    def reader(self, report: Report | None = None) -> Reader:
        return Reader(report or self.files.report, self.snapshot.variables)

    def conditions(self, report: Report) -> Conditions:
        names = frozenset(self.snapshot.declarations.by_name)
        return Conditions(self.manifest, self.reader(report), self.importer, names)


def read(request: Request, files: Files, keep_texts: Catalog | None = None) -> Reading:
    """Problems go to the report of `files`. Raises `ManifestError` only where it cannot go on."""
    try:
        return _read(request, files, keep_texts)
    except OSError as error:  # A name that is too long, or a folder that may not be looked into.
        message = f"cannot look at '{shown_path(str(error.filename))[:200]}': {error.strerror}"
        files.report.error("unreadable-file", Location(str(request.path)), message, "correct the path")
    raise ManifestError(files.report.problems())


def _read(request: Request, files: Files, keep_texts: Catalog | None) -> Reading:
    importer, early_readers = Importer(), []

    def early_reader(table: Table) -> Reader:
        early_readers.append(Reader(files.report, early_variables_of(table, request.outside)))
        return early_readers[-1]

    manifest = read_manifest(request.path, request.profiles, request.dev, files, importer, early_reader)
    snapshot = read_config(manifest.root, request.outside, files, importer, request.dev)
    for early in early_readers:
        check_early_use(early, snapshot.variables)
    reader = Reader(files.report, snapshot.variables)
    catalog = keep_texts or read_texts(manifest.root.table("texts"), reader, files)
    return Reading(request, manifest, snapshot, catalog, importer, files)
