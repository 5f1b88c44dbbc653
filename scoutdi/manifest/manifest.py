"""Builds the final manifest: merges the imports, applies the profiles, then runs the extensions."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from scoutdi.diagnostics.errors import ManifestError
from scoutdi.manifest.extensions import apply_extensions
from scoutdi.manifest.file_tracker import FileTracker
from scoutdi.manifest.idle_keys import warn_of_misplaced_keys
from scoutdi.manifest.imports import ImportWalker
from scoutdi.manifest.merging import apply_profile, entries_with_prefix
from scoutdi.values.importing import Importer
from scoutdi.values.nodes import MappingNode
from scoutdi.values.reader import ValueReader

if TYPE_CHECKING:
    from scoutdi.manifest.profile_changes import ProfileChecker


@dataclass(frozen=True)
class Manifest:
    """The manifest of an app, after its imports, profiles and extensions have been applied.

    Attributes:
        path: The main manifest file.
        root: The merged top-level mapping, without `imports` and `profiles`.
        profiles: The names of the active profiles, in the order in which they were applied.
        declared_profiles: Every declared profile by name, active or not.
        base: What `root` was before the profiles and extensions were applied.
        importer: Imports the code that the manifest names.
        profile_checker: Has yet to check the beans that profiles remove. None if no profile is active.
    """

    path: Path
    root: MappingNode
    profiles: tuple[str, ...]
    declared_profiles: MappingNode
    base: MappingNode
    importer: Importer
    profile_checker: "ProfileChecker | None" = None

    def prefixed_entries(self) -> Iterator[MappingNode]:
        """Yield each bean, stereotype and scan that has `config_prefix`, under any profile."""
        profiles = [profile for _, profile in self.declared_profiles.mappings()]
        for layer in (self.root, self.base, *profiles):
            yield from entries_with_prefix(layer)


def read_manifest(
    path: Path,
    profiles: Sequence[str],
    dev: bool,
    files: FileTracker,
    importer: Importer,
    early_reader: Callable[[MappingNode], ValueReader],
    profiles_source: str = "profiles=",
) -> Manifest:
    """Read the manifest at `path`, and apply its imports, the given profiles and its extensions.

    Problems go to the report of `files`. `ManifestError` is raised only if the file at `path` itself cannot
    be read, or if it imports too many files.
    """
    report = files.report
    walker = ImportWalker(files, importer, early_reader, [*profiles, "dev"] if dev else profiles)
    root = walker.read(path)
    if root is None:
        raise ManifestError(report.problems())
    warn_of_misplaced_keys(root, report)
    base, declared = root, root.mapping("profiles")
    implied = ["dev"] if dev and "dev" in declared and "dev" not in profiles else []
    active = tuple(dict.fromkeys([*implied, *profiles]))
    checker = None
    for name in active:
        if name in declared:
            from scoutdi.manifest.profile_changes import ProfileChecker

            profile = walker.merge_imports(declared.mapping(name))
            checker = checker or ProfileChecker(declared, walker.unread_imports, report)
            checker.note(name, profile, root)
            root = apply_profile(root, profile)
        else:
            from scoutdi.manifest.unknown_profiles import report_unknown_profile

            report_unknown_profile(name, profiles_source, root, report)
    root = root.copy()
    root.drop("profiles")
    root = apply_extensions(root, importer, report)
    for key in ("roles", "scopes", "semaphores", "stereotypes"):
        report.declared_names[key] = {name: node.where for name, node in root.mapping(key).keys.items()}
    return Manifest(path, checker.check(root) if checker else root, active, declared, base, importer, checker)
