"""Converts a map that has no `of`. Its items may be lists and maps, whatever the type of its other items."""

from typing import Any

from scoutdi.config.declarations import PropertyDeclaration
from scoutdi.diagnostics.report import Report
from scoutdi.values.conversion_error import ConversionError, convert_each
from scoutdi.values.convert import convert
from scoutdi.values.nodes import MappingNode, Node, ScalarNode, to_python


def convert_open_map(declaration: PropertyDeclaration, node: MappingNode, report: Report) -> dict[str, Any]:
    """Return the map's value, and warn of each number that becomes text."""
    items = convert_each(
        _convert_item, {f"[{name}]": (item, declaration.item) for name, item in node.entries.items()}
    )
    for name, item in node.entries.items():
        if declaration.item is str and isinstance(item, ScalarNode) and type(to_python(item)) in (int, float):
            message = f"'{name}' of property '{declaration.key}' is written as a number, but becomes text"
            hint = "give the property 'of: any' or 'of: int' to keep numbers, or put this one in quotes"
            report.warning("number-as-text", item.where, message, hint)
    return dict(zip(node.entries, items, strict=True))


def _convert_item(node: Node, hint: Any) -> Any:
    try:
        return convert(node, hint)
    except ConversionError:
        if not isinstance(to_python(node), (list, tuple, dict)):
            raise
    return convert(node, Any)
