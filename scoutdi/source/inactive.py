"""Tells what the inactive parts of a manifest would add: other profiles, and switched-off beans."""

import importlib.util
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from types import ModuleType

from scoutdi.config.loader import ExternalValues, early_variables_of
from scoutdi.config.snapshot import ConfigSnapshot
from scoutdi.diagnostics.errors import ManifestError
from scoutdi.diagnostics.report import Report
from scoutdi.manifest.file_tracker import FileTracker
from scoutdi.manifest.imports import ImportWalker
from scoutdi.manifest.manifest import Manifest
from scoutdi.manifest.merging import apply_profile, entries_with_prefix
from scoutdi.texts.bundles import read_texts
from scoutdi.values.importing import Importer
from scoutdi.values.nodes import MappingNode, ScalarNode, leaves
from scoutdi.values.reader import ValueReader


class InactiveParts:
    """Reads the other profiles' files once a key seems to be missing. Their problems are ignored."""

    def __init__(self, manifest: Manifest, snapshot: ConfigSnapshot, external: ExternalValues) -> None:
        self._manifest = manifest
        self._snapshot = snapshot
        self._external = external

    def may_declare(self, key: str) -> bool:
        """Return whether a property may have this key under some profile or condition."""
        names, prefixes = self._properties
        is_open = self._snapshot.declarations.open_prefixes.variable_for(key) is not None
        return (
            is_open
            or any(key == name or key.startswith(f"{name}.") for name in names)
            or key.startswith(prefixes)
        )

    @cached_property
    def text_keys(self) -> set[str]:
        keys: set[str] = set()
        for layer in self._layers:
            files = FileTracker(Report())
            reader = ValueReader(files.report, self._snapshot.variables)
            with suppress(OSError, ManifestError):
                keys |= read_texts(layer.mapping("texts"), None, reader, files).all_keys()
        return keys

    def names_under(self, section: str) -> list[str]:
        """Return the names that the section has under any profile or condition."""
        return [
            name for layer in (self._manifest.root, *self._layers) for name in layer.mapping(section).entries
        ]

    def bean_code_names(self) -> set[str]:
        """Return the text of every `class`, `factory` and `provides`, whether its bean is active or not."""
        return {
            leaf.text.strip()
            for layer in (self._manifest.root, *self._layers)
            for _, bean in layer.mapping("beans").mappings()
            for key in ("class", "factory", "provides")
            if key in bean
            for leaf in leaves(bean[key])
            if isinstance(leaf, ScalarNode)
        }

    @cached_property
    def _properties(self) -> tuple[set[str], tuple[str, ...]]:
        """The names that only other profiles declare, and the prefixes that only they give to beans."""
        names: set[str] = set()
        for layer in self._layers:
            for key, entry in layer.mapping("config").mapping("properties").mappings():
                names |= {
                    key,
                    *(each.text for each in entry.sequence("aliases") if isinstance(each, ScalarNode)),
                }
        prefixes = {prefix for layer in self._layers for prefix in _prefixes(layer)}
        prefixes.difference_update(_prefixes(self._manifest.root))
        names.difference_update(self._snapshot.declarations.by_name)
        return names, tuple(f"{prefix}." if prefix else "" for prefix in prefixes)

    @cached_property
    def _layers(self) -> list[MappingNode]:
        """The manifest without profiles, and with each inactive profile in turn."""
        manifest = self._manifest
        layers = [manifest.base] if manifest.profiles else []
        for name, profile in manifest.declared_profiles.mappings():
            if name not in manifest.profiles:
                walker = ImportWalker(FileTracker(Report()), _IdleImporter(), self._early_reader)
                with suppress(OSError, ManifestError):
                    layers.append(apply_profile(manifest.base, walker.merge_imports(profile)))
        return layers

    def _early_reader(self, mapping: MappingNode) -> ValueReader:
        return ValueReader(Report(), early_variables_of(mapping, self._external))


class _IdleImporter(Importer):
    """An importer that leaves `sys.path` alone, and finds a package without running it."""

    def add_roots(self, roots: Iterable[Path]) -> None:
        pass

    def add_package_around(self, folder: Path) -> None:
        pass

    def locate(self, name: str) -> ModuleType:
        with suppress(Exception):
            if spec := importlib.util.find_spec(name):
                return importlib.util.module_from_spec(spec)
        return ModuleType(name)


def _prefixes(layer: MappingNode) -> Iterator[str]:
    for entry in entries_with_prefix(layer):
        if isinstance(node := entry["config_prefix"], ScalarNode):
            yield node.text.strip().rstrip(".")
