"""Parses and validates one file of a manifest."""

from scoutdi.diagnostics.report import Report
from scoutdi.manifest.schema import is_valid
from scoutdi.manifest.yaml_reader import read_yaml
from scoutdi.values.nodes import MappingNode, ScalarNode, is_null


def parse_manifest_file(text: str, file: str, report: Report, is_import: bool) -> tuple[MappingNode | None, bool]:
    """Return the file's mapping, or None if it cannot be read, and whether it is known to be valid."""
    if file.lower().endswith(".json"):
        return read_yaml(text, file, report), False
    trial = Report()
    mapping = read_yaml(text, file, trial, repair=False)
    if mapping and not trial.has_findings() and not _may_have_loose_key(mapping) and is_valid(mapping):
        return mapping, True
    from scoutdi.manifest.misplaced_lines import read_with_repairs

    return read_with_repairs(text, file, report, is_import), False


def _may_have_loose_key(manifest: MappingNode) -> bool:
    """Return whether a key of a bean may stand among the beans, which the schema would allow."""
    return any(
        is_null(bean) or (isinstance(bean, ScalarNode) and ":" not in bean.text)
        for bean in manifest.mapping("beans").entries.values()
    )
