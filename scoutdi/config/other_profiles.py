"""Finds what the inactive profiles declare and use, so that their variables do not count as unused."""

import glob
from pathlib import Path

from scoutdi.config import formats
from scoutdi.config.sources import PropertySources
from scoutdi.diagnostics.report import Report
from scoutdi.manifest.file_tracker import MAX_IMPORTS, FileTracker, real_path, resolve_path
from scoutdi.manifest.manifest import Manifest
from scoutdi.manifest.merging import entries_with_prefix
from scoutdi.manifest.yaml_reader import read_yaml
from scoutdi.values.nodes import MappingNode, Node, ScalarNode


class OtherProfiles:
    """The parts of a manifest that apply under other profiles. It imports no code, and reports nothing.

    Attributes:
        nodes: The manifest without profiles, each profile, and the files that the profiles name.
    """

    def __init__(self, manifest: Manifest, sources: PropertySources) -> None:
        self._sources = sources
        self._files = FileTracker(Report())
        self._seen: set[str] = set()
        profiles = [profile for _, profile in manifest.declared_profiles.mappings()]
        self.nodes: list[Node] = []
        self._names: set[str] = set()
        self._beginnings: set[str] = set()
        for profile in profiles:  # The list grows with the files that they import.
            profiles += self._imported_by(profile)
            self._add_config_files(profile)
        for layer in (manifest.base, *profiles) if profiles else ():
            self._add_layer(layer)

    def has_property_for(self, variable: str) -> bool:
        """Return whether the variable sets a property, or a part of one, under another profile."""
        return variable.removesuffix("_FILE") in self._names or variable.startswith(tuple(self._beginnings))

    def _add_layer(self, layer: MappingNode) -> None:
        self.nodes.append(layer)
        variables = self._sources.env_var_names
        for key, node in layer.mapping("config").mapping("properties").entries.items():
            options = node if isinstance(node, MappingNode) else MappingNode(node.where)
            for name in (key, *(getattr(alias, "text", key) for alias in options.sequence("aliases"))):
                self._names.add(variables(name)[-1])
                is_model = ":" in getattr(options.get("type"), "text", "")
                if is_model and key not in self._sources.declarations.by_key:
                    self._beginnings.add(f"{variables(name)[-1]}_")
        for entry in entries_with_prefix(layer):
            prefix = getattr(entry["config_prefix"], "text", "")
            if prefix and prefix not in self._sources.declarations.groups:
                self._beginnings.add(f"{variables(prefix)[-1]}_")

    def _imported_by(self, layer: MappingNode) -> list[MappingNode]:
        files = self._read(layer.sequence("imports"))
        return [each for path, text in files if (each := read_yaml(text, str(path), self._files.report))]

    def _add_config_files(self, layer: MappingNode) -> None:
        for path, text in self._read(layer.mapping("config").sequence("files")):
            if parse := formats.parser_for(path):
                self.nodes += [node for _, node in parse(text, str(path), self._files.report)]
            else:
                self.nodes.append(ScalarNode(text, layer.where))

    def _read(self, entries: list[Node]) -> list[tuple[Path, str]]:
        """Return the files that the entries name outright, each with its text, unless it has been read."""
        files = []
        for entry in entries:
            name = entry.get("file") if isinstance(entry, MappingNode) else entry
            if not isinstance(name, ScalarNode):
                continue
            paths = [resolve_path(name.where, name.text)]
            if glob.has_magic(name.text):
                paths = self._files.match_glob(Path(name.where.file).parent, name.text)
            for path in paths:
                if real_path(path) not in self._seen and len(self._seen) < MAX_IMPORTS:
                    self._seen.add(real_path(path))
                    if (text := self._files.read(path, name.where, optional=True)) is not None:
                        files.append((path, text))
        return files
