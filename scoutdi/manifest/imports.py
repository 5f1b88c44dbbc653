"""Follows a manifest's `imports`, reading each file once."""

import glob
from collections.abc import Callable, Collection, Iterator
from pathlib import Path

from scoutdi.diagnostics.problems import Location, display_path
from scoutdi.manifest.file_tracker import MAX_IMPORTS, FileTracker, real_path, resolve_path
from scoutdi.manifest.idle_keys import warn_of_missed_import
from scoutdi.manifest.locating import find_in_package, report_missing_package
from scoutdi.manifest.manifest_file import parse_manifest_file
from scoutdi.manifest.merging import merge_import, normalise
from scoutdi.manifest.redaction import redact_secrets, redact_unparsed
from scoutdi.manifest.schema import validate
from scoutdi.manifest.schema_shapes import layers_of, plugin_keys
from scoutdi.values.import_errors import ImportFailedError
from scoutdi.values.importing import Importer
from scoutdi.values.nodes import MappingNode, Node, ScalarNode, is_null
from scoutdi.values.reader import ValueReader

_Import = tuple[Path, Location, bool]  # The file, where it is named, and whether it is optional.


class ImportWalker:
    """Follows the `imports` of a manifest depth first, reading and validating each file once.

    `early_reader` makes the reader for the placeholders in a file's `imports` and `paths`. That reader sees
    the values of that one file only, because nothing is merged yet.
    """

    def __init__(
        self,
        files: FileTracker,
        importer: Importer,
        early_reader: Callable[[MappingNode], ValueReader],
        profiles: Collection[str] = (),
    ) -> None:
        self._files = files
        self._report = files.report
        self._importer = importer
        self._early_reader = early_reader
        self._profiles = profiles
        # The optional imports whose file is absent, and those whose name depends on a variable.
        self.unread_imports: list[ScalarNode] = []
        self._seen: set[str] = set()

    def read(self, path: Path) -> MappingNode | None:
        """Return the manifest at `path` merged with its imports, or None if that file cannot be read."""
        self._seen.add(real_path(path))
        if report_missing_package(path, self._report):
            return None
        if path.suffix == ".py":
            hint = "name the app's manifest, such as app.yaml; a function to run goes under 'main' in it"
            self._report.error("wrong-type", Location(str(path)), "a Python file is not a manifest", hint)
            return None
        root = self._read_file(path, Location(str(path)), optional=False)
        if root is None:
            return None
        if "paths" not in root:
            self._importer.add_roots([path.parent])
        return self.merge_imports(root)

    def merge_imports(self, root: MappingNode) -> MappingNode:
        """Return `root` merged over everything that it imports, directly or not.

        This uses a stack instead of recursion, because a chain of imports may be 1,000 files long.
        """
        merged = MappingNode(root.where)
        stack = [(root, self._imports_of(root))]
        while stack:
            mapping, imports = stack[-1]
            next_import = next(imports, None)
            if next_import is None:
                stack.pop()
                merged = merge_import(merged, mapping, self._report)
                continue
            path, named_at, optional = next_import
            if not self._is_new(path, named_at, stack):
                continue
            if imported := self._read_file(path, named_at, optional):
                stack.append((imported, self._imports_of(imported)))
        merged.drop("imports")
        self._redact_secrets()
        return merged

    def _is_new(
        self, path: Path, where: Location, stack: list[tuple[MappingNode, Iterator[_Import]]]
    ) -> bool:
        """Mark the file as seen, and return whether it was new.

        Report an import cycle. Raise `ManifestError` if too many files are imported.
        """
        resolved = real_path(path)
        if resolved not in self._seen:
            if len(self._seen) > MAX_IMPORTS:
                self._files.report_too_many_imports(where)
                self._redact_secrets()
                self._report.raise_errors()
            self._seen.add(resolved)
            return True
        chain = [mapping.where.file for mapping, _ in stack]
        real_paths = [real_path(Path(file)) for file in chain]
        if resolved in real_paths:
            cycle_start = real_paths.index(resolved)
            cycle = " -> ".join(map(display_path, [*chain[cycle_start:], str(path)]))
            hint = "move what they share to a file that imports neither"
            self._report.error("import-cycle", where, f"these files import each other: {cycle}", hint)
        return False

    def _read_file(self, path: Path, named_at: Location, optional: bool) -> MappingNode | None:
        """Parse, validate and normalise one manifest file. Return None if it cannot be used."""
        errors_before = self._report.error_count
        text = self._files.read(path, named_at, optional=optional)
        mapping, is_valid = None, False
        if text is not None:
            mapping, is_valid = parse_manifest_file(
                text, str(path), self._report, bool(named_at.line), self._profiles
            )
        if text is not None and self._report.error_count > errors_before:
            from scoutdi.manifest.foreign_yaml import explain_unparsed
            from scoutdi.manifest.plugin_secrets import mask_unparsed

            mask_unparsed(text, str(path), self._report)
            redact_unparsed(text, str(path), self._report)
            explain_unparsed(text, str(path), self._report)
        if mapping is None or not self._has_known_version(mapping):
            self._report.names_may_be_missing |= self._report.error_count > errors_before
            return None
        self._files.manifests.append(mapping)
        self._importer.add_package_around(path.parent)
        return normalise(mapping if is_valid else validate(mapping, self._report))

    def _has_known_version(self, mapping: MappingNode) -> bool:
        """Return whether this scoutdi reads the file's format version, and report it if not."""
        version = mapping.get("scoutdi")
        if not isinstance(version, ScalarNode) or is_null(version) or version.text == "1":
            return True
        message = f"this manifest has format version '{version.text}', and this scoutdi reads version 1"
        self._report.error(
            "unsupported-version", version.where, message, "upgrade scoutdi, or write 'scoutdi: 1'"
        )
        return False

    def _redact_secrets(self) -> None:
        manifests = self._files.manifests
        redact_secrets(manifests, self._report)
        if any(plugin_keys(layer) for manifest in manifests for layer in layers_of(manifest)):
            from scoutdi.manifest.plugin_secrets import mask_written

            mask_written(manifests, self._report)

    def _imports_of(self, mapping: MappingNode) -> Iterator[_Import]:
        """Add the file's `paths` to the importer, then yield each file that its `imports` name."""
        if "paths" not in mapping and "imports" not in mapping:
            return
        reader = self._early_reader(mapping)
        for folder_name in reader.located_strs(mapping, "paths"):
            folder = resolve_path(folder_name.where, folder_name.text)
            if folder.is_dir():
                self._importer.add_roots([folder])
            else:
                self._files.report_missing(folder, folder_name.where, "folder")
                self._importer.lacks_root = True
        for entry in mapping.sequence("imports"):
            errors_before = self._report.error_count
            imports = self._resolve_entry(entry, reader)
            self._report.names_may_be_missing |= self._report.error_count > errors_before
            yield from imports

    def _resolve_entry(self, entry: Node, reader: ValueReader) -> list[_Import]:
        """Return the files that one entry of `imports` names. A glob can name any number."""
        options = entry if isinstance(entry, MappingNode) else MappingNode(entry.where)
        file_node = options.get("file") if isinstance(entry, MappingNode) else entry
        name = reader.located_str(file_node, "the import")
        optional = reader.get(options, "optional", bool, default=False)
        if name is None:
            return []
        is_absent = optional and not resolve_path(name.where, name.text).exists()
        if isinstance(file_node, ScalarNode) and (is_absent or "${" in file_node.text):
            self.unread_imports.append(file_node)
        origin: Location | None = name.where
        package = options.get("package")
        if isinstance(package, ScalarNode) and not is_null(package):
            origin = self._package_location(package, optional)
        if origin is None:
            return []
        path = resolve_path(origin, name.text)
        if ":" in name.text and not path.exists():
            path = find_in_package(name.text, Path(origin.file).parent) or path
        is_literal = isinstance(file_node, ScalarNode) and file_node.text == name.text
        if not glob.has_magic(name.text) or path.exists():
            if optional and is_literal and not path.exists():
                warn_of_missed_import(name, path, self._report)
            return [(path, name.where, optional)]
        matches = self._files.match_glob(Path(origin.file).parent, name.text)
        if not matches and is_literal:
            warn_of_missed_import(name, path, self._report)
        return [(match, name.where, True) for match in matches if str(match) != name.where.file]

    def _package_location(self, package: ScalarNode, optional: bool) -> Location | None:
        """Return a location inside the package, to resolve `file` against. None if the import fails."""
        try:
            module = self._importer.locate(package.text)
        except ImportFailedError as error:
            if not (optional and error.absent_module):
                error.report(self._report, package.where)
            return None
        folders = list(getattr(module, "__path__", ()))
        if folders and folders[0]:
            return Location(f"{folders[0]}/__init__.py")
        return Location(getattr(module, "__file__", None) or "")
