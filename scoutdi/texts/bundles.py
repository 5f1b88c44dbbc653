"""Loads the text bundles that the manifest's `texts` section names."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from scoutdi.diagnostics.problems import Location, display_path, suggest
from scoutdi.diagnostics.report import Report
from scoutdi.manifest.file_tracker import FileTracker, resolve_path
from scoutdi.manifest.properties_reader import BACKSLASH_HINT, read_properties
from scoutdi.manifest.yaml_reader import read_yaml
from scoutdi.texts import locales
from scoutdi.texts.formats import PLAIN, TextFormat
from scoutdi.values.nodes import DEFAULT_ORDER, MappingNode, ScalarNode
from scoutdi.values.reader import ValueReader
from scoutdi.values.scalars import NO_BREAK_SPACES

_FILE_EXTENSIONS = (".properties", ".yaml", ".yml")


@dataclass(frozen=True)
class Bundle:
    """The texts of one bundle, which is a set of files with one file for each locale.

    Attributes:
        base: The path of the files, without the locale and the file extension.
        order: Its position in a lookup. A lower order is asked first.
        texts: The texts by locale, then by key. The base file has the locale "".
        locations: Where each text is written, by locale, then by key.
        format: The syntax of the texts.
    """

    base: Path
    order: float
    texts: Mapping[str, Mapping[str, str]]
    locations: Mapping[str, Mapping[str, Location]] = field(compare=False)
    format: TextFormat = PLAIN

    def placeholders(self, key: str, locale: str) -> set[str] | None:
        """Return the names and numbers of the arguments that a file's text needs, or None if it is broken."""
        return self.format.placeholders(key, self.texts[locale][key], locale)


@dataclass(frozen=True)
class Catalog:
    """All text bundles of an app, with the settings of the `texts` section.

    Attributes:
        locale: The default locale.
        show_keys: Whether a lookup returns the key instead of the text.
        bundles: The bundles, in the order in which a lookup asks them.
        watch: Whether a reload reads the texts again.
    """

    locale: str
    show_keys: bool
    bundles: tuple[Bundle, ...]
    watch: bool = field(default=True, compare=False)

    def locales(self) -> list[str]:
        """Return the locales that have a file, sorted. A base file counts as the default locale."""
        return sorted({locale or self.locale for bundle in self.bundles for locale in bundle.texts})

    def all_keys(self) -> set[str]:
        """Return the keys that any file of any bundle has."""
        return {key for bundle in self.bundles for texts in bundle.texts.values() for key in texts}

    def arguments(self, key: str) -> set[str] | None:
        """Return the arguments that a lookup of `key` must pass, or None if no file has the key.

        A positional argument is given as its number, such as "0". The default locale's text decides, if
        there is one.
        """
        preferred = [(bundle, name) for bundle in self.bundles for name in locales.fallbacks(self.locale)]
        others = [(bundle, name) for bundle in self.bundles for name in bundle.texts]
        for bundle, locale in preferred + others:
            if key in bundle.texts.get(locale, ()):
                return bundle.placeholders(key, locale) or set()
        return None


def read_texts(section: MappingNode, reader: ValueReader, files: FileTracker) -> Catalog:
    """Read the `texts` section, and the files of each bundle that it names."""
    bundles = []
    for entry in section.sequence("bundles"):
        options = entry if isinstance(entry, MappingNode) else MappingNode(entry.where)
        if name := reader.located_str(options.get("path") or entry, "the bundle"):
            order = reader.get(options, "order", float, DEFAULT_ORDER)
            bundles.append(_read_bundle(name, order, PLAIN, files))
    return Catalog(
        locale=locales.normalise(reader.get(section, "locale", str, "en")),
        show_keys=reader.get(section, "show_keys", bool, default=False),
        bundles=tuple(sorted(bundles, key=lambda bundle: bundle.order)),
        watch=reader.get(section, "watch", bool, default=True),
    )


def _read_bundle(name: ScalarNode, order: float, text_format: TextFormat, files: FileTracker) -> Bundle:
    base = resolve_path(name.where, name.text)
    report = files.report
    files_by_locale: dict[str, Path] = {}
    for path in files.list_folder(base.parent, partial(_is_bundle_file, base)):
        locale = locales.normalise(path.stem[len(base.name) + 1 :])
        other = files_by_locale.setdefault(locale, path)
        if other != path:
            message = f"'{path.name}' and '{other.name}' hold the texts of one locale"
            report.error("duplicate-texts", Location(str(path), 1), message, "keep one of them")
    if not files_by_locale:
        _report_missing(base, name.where, report)
    entries = {locale: _read_entries(path, name.where, files) for locale, path in files_by_locale.items()}
    for locale, nodes in entries.items():
        text_format.check(nodes, locale, report)
    return Bundle(
        base,
        order,
        texts={locale: {key: node.text for key, node in nodes.items()} for locale, nodes in entries.items()},
        locations={
            locale: {key: node.where for key, node in nodes.items()} for locale, nodes in entries.items()
        },
        format=text_format,
    )


def _is_bundle_file(base: Path, path: Path) -> bool:
    """Return whether `path` is the base file, or a locale's file, of the bundle at `base`."""
    if path.suffix.lower() not in _FILE_EXTENSIONS or not path.stem.startswith(base.name):
        return False
    rest = path.stem[len(base.name) :]
    return not rest or (rest[0] == "_" and locales.is_locale(rest[1:]))


def _report_missing(base: Path, where: Location, report: Report) -> None:
    if base.suffix.lower() in _FILE_EXTENSIONS:
        hint = f"name the bundle without its ending: '{base.stem}'"
    else:
        bundle_names = {
            path.stem.split("_")[0]
            for extension in _FILE_EXTENSIONS
            for path in base.parent.glob(f"*{extension}")
        }
        hint = suggest(base.name, bundle_names, f"create {base.name}.properties or {base.name}.yaml there")
    report.error("missing-file", where, f"the bundle '{display_path(str(base))}' has no files", hint)


def _read_entries(path: Path, named_at: Location, files: FileTracker) -> dict[str, ScalarNode]:
    """Return the texts in one `.properties` or YAML file, by key."""
    text = files.read(path, named_at)
    report = files.report
    if text is None:
        return {}
    if path.suffix.lower() != ".properties":
        mapping = read_yaml(text, str(path), report)
        return _flatten_yaml(mapping, "", {}, report) if mapping else {}
    entries = read_properties(text, str(path), report)
    # These are only warnings, because Java accepts such files.
    for entry in entries:
        if entry.has_windows_path():
            message = "properties syntax swallows the backslashes of this Windows path"
            report.warning("backslash", entry.value.where, message, BACKSLASH_HINT)
        if any(char in NO_BREAK_SPACES for char in entry.key.text):
            message = "this key has a no-break space in it"
            report.warning("no-break-space", entry.key.where, message, "type an ordinary space in its place")
    return {entry.key.text: entry.value for entry in entries}


def _flatten_yaml(
    mapping: MappingNode, prefix: str, entries: dict[str, ScalarNode], report: Report
) -> dict[str, ScalarNode]:
    """Add the texts in `mapping` to `entries`, joining nested keys with dots, and return `entries`."""
    for name, node in mapping.entries.items():
        key = prefix + name
        # `key: {name}` on one line is a text placeholder that lacks its quotes.
        if (
            isinstance(node, MappingNode)
            and node.where.line == mapping.key_location(name).line
            and _is_placeholder(node)
        ):
            message = f"the text '{key}' starts with {{, so YAML reads it as a mapping"
            report.error("wrong-type", node.where, message, "put the text in quotes")
        elif isinstance(node, MappingNode):
            _flatten_yaml(node, f"{key}.", entries, report)
        elif not isinstance(node, ScalarNode):
            report.error("wrong-type", node.where, f"the text '{key}' is a list", "put the text in quotes")
        elif entries.setdefault(key, node) is not node:
            hint = f"it is also on line {entries[key].where.line}; keep one of them"
            report.error("duplicate-key", mapping.key_location(name), f"'{key}' is set twice", hint)
    return entries


def _is_placeholder(mapping: MappingNode) -> bool:
    """Return whether the mapping has only keys without values, which is how YAML reads `{name}`."""
    return all(isinstance(node, ScalarNode) and not node.text for node in mapping.entries.values())
