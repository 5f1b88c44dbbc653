"""Reads the files and folders under `config.files`, and adds their values to the sources."""

import re
from collections.abc import Iterator
from pathlib import Path

from scoutdi.config import formats
from scoutdi.config.formats import Assignment
from scoutdi.config.sources import PropertySources
from scoutdi.diagnostics.problems import Location, display_path
from scoutdi.diagnostics.report import Report
from scoutdi.manifest.file_tracker import MAX_IMPORTS, FileTracker, real_path, resolve_path
from scoutdi.values.nodes import MappingNode, Node, ScalarNode
from scoutdi.values.reader import ValueReader

_IMPORT_KEY = re.compile(r"import(\[.*\])?")


class FileSources:
    """Adds config files to `sources`, each of them once."""

    def __init__(self, sources: PropertySources, files: FileTracker) -> None:
        self._sources = sources
        self._files = files
        self._report = files.report
        self._loaded_files: set[str] = set()

    def add(self, entries: list[Node], reader: ValueReader, roots: list[Path]) -> None:
        """Add the entries of `config.files`. `roots` are the folders that a `classpath:` import searches."""
        for entry in entries:
            self._sources.start_layer()
            options = entry if isinstance(entry, MappingNode) else MappingNode(entry.where)
            optional = reader.get(options, "optional", bool, default=False)
            names_one_path = ("file" in options) != ("dir" in options)
            if isinstance(entry, MappingNode) and not names_one_path:
                self._sources.has_errors = True
                if not options.has_errors:
                    message = "this entry of config.files must have 'file' or 'dir'"
                    self._report.error("missing-key", entry.where, message, "give it exactly one of them")
                continue
            name = reader.located_str(options.get("dir") or options.get("file") or entry, "the path")
            if name is None:
                self._sources.has_errors = True
                continue
            path = resolve_path(name.where, name.text)
            if "dir" in options:
                self._add_folder(path, name.where, optional)
            else:
                self._add_file(path, name.where, optional, reader, roots)

    def _add_file(
        self, path: Path, named_at: Location, optional: bool, reader: ValueReader, roots: list[Path]
    ) -> None:
        """Add a config file, and each file that it imports at the line of the import."""
        stack = [self._read_assignments(path, named_at, optional)]
        while stack and len(self._loaded_files) <= MAX_IMPORTS + 1:
            assignment = next(stack[-1], None)
            if assignment is None:
                stack.pop()
                continue
            key, node = assignment
            if isinstance(node, ScalarNode) and node.style == "flat" and _IMPORT_KEY.fullmatch(key.text):
                if name := reader.located_str(node, "the import"):
                    named_at = name.where
                    imported_path = _resolve_import(name, roots)
                    stack.append(self._read_assignments(imported_path, named_at, optional=False))
                self._sources.has_errors |= name is None
            else:
                self._sources.assign(key.text, key.where, node)
        if stack:
            self._files.report_too_many_imports(named_at)

    def _read_assignments(self, path: Path, named_at: Location, optional: bool) -> Iterator[Assignment]:
        """Yield the assignments of a config file, unless it was read before.

        A `.env` file yields nothing: its entries are added directly, as environment variables.
        """
        parse = self._read_dotenv if _is_dotenv(path) else formats.parser_for(path)
        if parse is None:
            hint = "end its name in .properties, .yaml, .json, .toml or .env; for a folder, write {dir: ...}"
            namesakes = self._files.list_folder(
                path.parent, lambda other: other.stem == path.name != other.name
            )
            if meant := next(filter(formats.parser_for, namesakes), None):
                hint = f"did you mean '{meant.name}'?"
            self._report.error("unknown-format", named_at, f"'{path.name}' has no known format", hint)
            self._sources.has_errors = True
            return
        if real_path(path) in self._loaded_files:
            return
        self._loaded_files.add(real_path(path))
        errors_before = self._report.error_count
        text = self._files.read(path, named_at, optional=optional)
        assignments = [] if text is None else parse(text, str(path), self._report)
        if self._report.error_count > errors_before:
            self._sources.has_errors = True
            if self._sources.declarations.any_secret or _is_dotenv(path):
                self._report.redact_file(str(path))
            if text and path.suffix.lower() in (".yaml", ".yml"):
                from scoutdi.manifest.foreign_yaml import explain_unparsed

                explain_unparsed(text, str(path), self._report)
        if _is_dotenv(path):
            self._sources.add_env_vars(assignments)
        else:
            yield from assignments

    def _read_dotenv(self, text: str, file: str, report: Report) -> list[Assignment]:
        from scoutdi.config.dotenv_reader import DotenvReader

        def find(name: str) -> str | None:
            in_file = self._sources.file_value_of(name, text)
            return in_file.text if in_file else self._sources.dotenv.find(name)

        return DotenvReader(self._sources.dotenv, find).read(text, file, report)

    def _add_folder(self, folder: Path, named_at: Location, optional: bool) -> None:
        """Add the files of a folder that are named after a key or its variable. Others are not read."""
        from scoutdi.config import file_variables, folder_files
        from scoutdi.config.unknown_keys import KnownKeys

        paths = self._files.list_folder(folder, folder_files.may_hold_a_value)
        if not folder.is_dir() and not optional:
            self._files.report_missing(folder, named_at, "folder")
            self._sources.has_errors = True
        elif not paths and (doubt := folder_files.doubt_about_access(folder, named_at)):
            self._sources.doubts.pending.append(doubt)
        names = [path.name for path in paths]
        keys = folder_files.keys_of_files(
            names, self._sources.declarations, self._sources.prefix, self._sources.paths_among
        )
        known = KnownKeys(self._sources.declarations, self._sources.prefix)
        for path in paths:
            self._report.redact_file(str(path))
            if path.name not in keys:
                if doubt := folder_files.doubt_about(path, known, keys.values()):
                    self._sources.doubts.pending.append(doubt)
            elif (text := self._files.read(path, named_at)) is None:
                self._sources.has_errors = True
            else:
                node = file_variables.value_in_file(text, path, self._report)
                self._sources.assign(keys[path.name], node.where, node, source=display_path(str(path)))


def _is_dotenv(path: Path) -> bool:
    name = path.name.lower()
    return formats.parser_for(path) is None and (
        name.endswith((".env", ".flaskenv")) or name.startswith(".env.")
    )


def _resolve_import(name: ScalarNode, roots: list[Path]) -> Path:
    """Return the file for an `import` line, whose value is a path, a `file:` URL or a `classpath:` path."""
    if name.text.startswith("classpath:"):
        candidates = [root / name.text.removeprefix("classpath:").lstrip("/") for root in roots]
        for path in candidates:
            if path.is_file():
                return path
        return candidates[0] if candidates else Path(name.text)
    if name.text.startswith("file:"):
        from urllib.request import url2pathname

        return resolve_path(name.where, url2pathname(re.sub(r"^file:(//(?=/))?", "", name.text)))
    return resolve_path(name.where, name.text)
