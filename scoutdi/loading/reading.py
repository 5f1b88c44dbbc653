"""The first step of a load and of a reload: files into a manifest, values and texts."""

from dataclasses import dataclass
from pathlib import Path

from scoutdi.config.reading import EarlyVariables, Outside, read_config
from scoutdi.config.snapshot import Snapshot
from scoutdi.diagnostics.report import Report
from scoutdi.manifest.conditions import Conditions
from scoutdi.manifest.files import Files
from scoutdi.manifest.manifest import Manifest, read_manifest
from scoutdi.texts.bundles import Catalog, read_texts
from scoutdi.values.code import Importer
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
    importer = Importer()

    def early_reader(table: Table) -> Reader:
        return Reader(files.report, EarlyVariables(table, request.outside))

    manifest = read_manifest(request.path, request.profiles, request.dev, files, importer, early_reader)
    snapshot = read_config(manifest.root, request.outside, files, importer, request.dev)
    reader = Reader(files.report, snapshot.variables)
    catalog = keep_texts or read_texts(manifest.root.table("texts"), reader, files)
    return Reading(request, manifest, snapshot, catalog, importer, files)
