"""`read_yaml`, the entry point for YAML and JSON files: parses one and reports its errors."""

from scoutdi.diagnostics.problems import Location
from scoutdi.diagnostics.report import Report
from scoutdi.manifest import yaml_hints
from scoutdi.values.nodes import MappingNode


def read_yaml(text: str, file: str, report: Report, repair: bool = True) -> MappingNode | None:
    """Parse a file that must hold a mapping. If it cannot be parsed, report that and return None.

    With `repair`, a syntax error is reported at the line that is wrong, which takes a search.
    """
    from scoutdi.manifest import yaml_nodes

    if file.lower().endswith(".json"):
        from scoutdi.manifest.json_reader import read_json

        return read_json(text, file, report)
    try:
        root = yaml_nodes.build(text, file, report)
    except yaml_nodes.YamlError as error:
        problem = error.args
        if repair:
            from scoutdi.manifest.yaml_repair import Repairer

            problem, _ = Repairer(text, file).explain(error)
        report.error(*problem)
        return None
    if root is None:
        return MappingNode(Location(file, 1))
    if isinstance(root, MappingNode):
        return root
    report.error(*yaml_hints.not_a_mapping(root, text))
    return None
