"""Gathers what every source says about every property, weakest source first."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from scoutdi.config import formats
from scoutdi.config.declarations import Declaration, Declarations
from scoutdi.config.formats import Assignment
from scoutdi.diagnostics.problems import Location, nearest, shown_path
from scoutdi.manifest.concealing import conceal
from scoutdi.manifest.files import MAX_IMPORTS, Files, beside, identity
from scoutdi.values import models
from scoutdi.values.nodes import Node, Scalar, Table, is_null, lift
from scoutdi.values.reader import Reader

_IMPORT = re.compile(r"import(\[.*\])?")


@dataclass(frozen=True)
class Setting:
    node: Node
    source: str
    path: tuple[str, ...] = ()  # The entry, item or field, if it sets only that.
    as_is: bool = False  # Whether `${...}` means nothing in it.


class Sources:
    def __init__(self, declarations: Declarations, prefix: str, files: Files) -> None:
        self.settings: defaultdict[str, list[Setting]] = defaultdict(list)
        self.variables: dict[str, Node] = {}  # Keys that start with `_`.
        self.dotenv: dict[str, Scalar] = {}
        self.strays: list[Scalar] = []  # Variables with the prefix that set nothing.
        self.damaged = False  # A source could not be read, so a key that seems unset may not be.
        self._declarations = declarations
        self._prefix = f"{prefix.rstrip('_')}_" if prefix else ""
        self._files = files
        self._report = files.report
        self._read: set[str] = set()
        for declared in declarations:
            if declared.default is not None:
                self._set(declared, Setting(declared.default, f"default ({declared.default.where})"))

    def variable_names(self, name: str) -> list[str]:
        dotted = name.replace("-", ".")
        snake = dotted.replace(".", "_")
        if self._prefix:
            return [self._prefix + snake.upper()]
        return list(dict.fromkeys([dotted, snake, dotted.upper(), snake.upper()]))

    def add_table(self, values: Table) -> None:
        for key, node in formats.assignments_in(values):
            self._assign(key.text, key.where, node)

    def add_values(self, values: Mapping[str, object], label: str) -> None:
        for key, value in values.items():
            where = Location(f"{label} {key}")
            self._assign(key, where, lift(value, where, "flat"), source=label)

    def add_environment(self, env: Mapping[str, str]) -> None:
        places = {name: Location(f"environment variable {name}") for name in env}
        self._add_variables((Scalar(name, at), Scalar(env[name], at, "flat")) for name, at in places.items())

    def add_files(self, entries: list[Node], reader: Reader, roots: list[Path]) -> None:
        for entry in entries:
            options = entry if isinstance(entry, Table) else Table(entry.where)
            optional = reader.get(options, "optional", bool, False)
            if entry is options and ("file" in options) == ("dir" in options):
                if not options.damaged:
                    message = "this entry of config.files must have 'file' or 'dir'"
                    self._report.error("missing-key", entry.where, message, "give it exactly one of them")
            elif name := reader.word(options.get("dir") or options.get("file") or entry, "the path"):
                if "dir" in options:
                    self._add_folder(beside(name.where, name.text), name.where, optional)
                else:
                    self._add_file(beside(name.where, name.text), name.where, optional, reader, roots)

    def _add_file(
        self, path: Path, named_at: Location, optional: bool, reader: Reader, roots: list[Path]
    ) -> None:
        stack = [self._assignments(path, named_at, optional)]
        while stack and len(self._read) <= MAX_IMPORTS + 1:
            key, node = next(stack[-1], (None, None))
            if key is None or node is None:
                stack.pop()
            elif isinstance(node, Scalar) and node.style == "flat" and _IMPORT.fullmatch(key.text):
                if name := reader.word(node, "the import"):
                    named_at = name.where
                    stack.append(self._assignments(_imported(name, roots), named_at, optional=False))
            else:
                self._assign(key.text, key.where, node)
        if stack:
            message = "more than 1,000 files are imported, which is the limit"
            self._report.error("limit", named_at, message, "join some of them")

    def _assignments(self, path: Path, named_at: Location, optional: bool) -> Iterator[Assignment]:
        parse = formats.format_of(path)
        if parse is None:
            hint = "end its name in .properties, .yaml, .json, .toml or .env; for a folder, write {dir: ...}"
            self._report.error("unknown-format", named_at, f"'{path.name}' has no known format", hint)
            return
        if identity(path) in self._read:
            return
        self._read.add(identity(path))
        errors = self._report.errors
        text = self._files.read(path, named_at, optional=optional)
        found = [] if text is None else parse(text, str(path), self._report)
        if self._report.errors > errors:
            self.damaged = True
            if self._declarations.any_secret or parse is formats.dotenv:
                self._report.conceal_file(str(path))
        if parse is formats.dotenv:
            for key, node in found:
                assert isinstance(node, Scalar)
                self.dotenv[key.text] = node
                conceal(node, self._report)
            self._add_variables(found)
        else:
            yield from found

    def _add_folder(self, folder: Path, named_at: Location, optional: bool) -> None:
        # Kubernetes keeps its bookkeeping in names that start with dots, and editors theirs in `name~`.
        paths = self._files.entries(
            folder, lambda path: not re.search(r"^\.|~$", path.name) and path.is_file()
        )
        if not folder.is_dir() and not optional:
            self._files.report_missing(folder, named_at, "folder")
        variables = {name: key for key in self._declarations.by_name for name in self.variable_names(key)}
        variables |= {re.sub("[.-]", "_", key).upper(): key for key in self._declarations.by_name}
        for path in paths:
            self._report.conceal_file(str(path))
            if (text := self._files.read(path, named_at)) is not None:
                key = path.name if self._declarations.match(path.name) else variables.get(path.name.upper())
                node = Scalar(text.removesuffix("\n"), Location(str(path), 1), "flat")
                if node.text != node.text.rstrip() and "\n" not in node.text.strip():
                    message = "this value ends in spaces or blank lines, which are part of it"
                    self._report.warning(
                        "stray-whitespace", node.where, message, "delete them unless they are meant"
                    )
                self._assign(key or path.name, node.where, node, source=shown_path(str(path)))

    def _add_variables(self, variables: Iterable[Assignment]) -> None:
        by_name = {key.text: (key, node) for key, node in variables}
        present = {name for name, (_, node) in by_name.items() if getattr(node, "text", "").strip()}
        known = set()
        for declared in self._declarations:
            for path in [(), *_field_paths(declared)]:
                names = [
                    name for key in declared.names for name in self.variable_names(".".join((key, *path)))
                ]
                known.update(names)
                for name in reversed([name for name in names if name in present]):
                    node = by_name[name][1]
                    source = f"{node.where} ({name})" if node.where.line else node.where.file
                    self._set(declared, Setting(node, source, path, as_is=True))
        if self._prefix:
            self.strays += [
                by_name[name][0] for name in sorted(present - known) if name.startswith(self._prefix)
            ]

    def stray_advice(self, name: str) -> str:
        names = [variable for key in self._declarations.by_key for variable in self.variable_names(key)]
        close = nearest(
            name.removeprefix(self._prefix), [other.removeprefix(self._prefix) for other in names]
        )
        return f"did you mean {self._prefix}{close}?" if close else "remove it, or declare the property"

    def _assign(self, key: str, where: Location, node: Node, source: str = "") -> None:
        """A `source` is given by those that are taken as they are."""
        declarations = self._declarations
        declared, path = declarations.match(key) or (None, ())
        holds_keys = declared is None or (declared.shape == "single" and key in declarations.groups)
        if isinstance(node, Table) and holds_keys:
            for name, child in formats.assignments_in(node):
                self._assign(f"{key}.{name.text}", name.where, child, source)
        elif declared is not None:
            if path or not is_null(node):
                self._set(declared, Setting(node, source or str(node.where), path, as_is=bool(source)))
        elif not (is_null(node) and key in declarations.groups):
            if declarations.any_secret:
                conceal(node, self._report)
            if key.startswith("_") and not source:
                self.variables[key] = node
            else:
                self._report.error(
                    "unknown-property", where, f"no property is called '{key}'", self._advice(key)
                )

    def _advice(self, key: str) -> str:
        if key.partition("[")[0] in self._declarations.by_name:
            return "only a list or a map takes [...]"
        return self._declarations.advice(key, "declare it under config.properties, or remove it")

    def _set(self, declared: Declaration, setting: Setting) -> None:
        if declared.secret:
            conceal(setting.node, self._report)
        self.settings[declared.key].append(setting)


def _field_paths(declared: Declaration) -> list[tuple[str, ...]]:
    return [(name,) for name in models.fields_of(declared.item) or ()] if declared.shape == "model" else []


def _imported(name: Scalar, roots: list[Path]) -> Path:
    if name.text.startswith("classpath:"):
        candidates = [root / name.text.removeprefix("classpath:").lstrip("/") for root in roots]
        return next(
            (path for path in candidates if path.is_file()), candidates[0] if candidates else Path(name.text)
        )
    if name.text.startswith("file:"):
        from urllib.request import url2pathname

        return beside(name.where, url2pathname(re.sub(r"^file:(//(?=/))?", "", name.text)))
    return beside(name.where, name.text)
