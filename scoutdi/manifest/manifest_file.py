"""Parses and validates one file of a manifest."""

import re
from collections.abc import Collection

from scoutdi.diagnostics.report import Report
from scoutdi.manifest.schema import is_valid
from scoutdi.manifest.schema_shapes import layers_of
from scoutdi.manifest.yaml_reader import read_yaml
from scoutdi.values.nodes import MappingNode, ScalarNode, is_null

_MAX_REPAIRED_LENGTH = 300_000  # A longer file with a mistake is not read a second time.


def parse_manifest_file(
    text: str, file: str, report: Report, is_import: bool, profiles: Collection[str]
) -> tuple[MappingNode | None, bool]:
    """Return the file's mapping, or None if it cannot be read, and whether it is known to be valid.

    `profiles` are the names of the active profiles.
    """
    if file.lower().endswith(".json") or len(text) > _MAX_REPAIRED_LENGTH:
        return read_yaml(text, file, report), False
    trial = Report()
    mapping = read_yaml(text, file, trial, repair=False)
    if mapping and not trial.has_findings() and not _may_have_loose_key(mapping) and is_valid(mapping):
        return mapping, True
    from scoutdi.manifest.misplaced_lines import read_with_repairs
    from scoutdi.manifest.plugin_schemas import admit_sections

    if mapping is None or trial.has_findings():  # A repair must not take a plugin's key for a stray line.
        admit_sections(re.findall(r"(?m)^ *([\w-]+):", text))
    return read_with_repairs(text, file, report, is_import, profiles), False


def _may_have_loose_key(manifest: MappingNode) -> bool:
    """Return whether a line may have slipped in among the beans, in a way that the schema allows."""
    for layer in layers_of(manifest):
        beans = layer.mapping("beans")
        for name, bean in beans.entries.items():
            if isinstance(bean, ScalarNode) and (layer is manifest or not is_null(bean)):
                is_named = ":" in bean.text or bean.text.rpartition(".")[2][:1].isupper()
                if not is_named or bean.where.line > beans.key_location(name).line:
                    return True
    return False
