"""Builds a list from the keys `key[0]`, `key[1]`, ... of one source, and warns of lost items."""

from typing import NamedTuple

from scoutdi.diagnostics.problems import Location, with_count
from scoutdi.values.conversion_error import ConversionError
from scoutdi.values.nodes import MappingNode, Node, SequenceNode

_MAX_INDEX_DIGITS = 9


class IndexWarning(NamedTuple):
    """A warning about indexes. Its message follows the name of the property."""

    where: Location
    message: str
    hint: str


def list_from_indexes(by_index: MappingNode, earlier_length: int, warnings: list[IndexWarning]) -> Node:
    """Return the items in the order of their indexes. They replace a list of `earlier_length` items."""
    items: dict[int, Node] = {}
    for index, item in by_index.entries.items():
        if not _is_index(index):
            raise ConversionError.of(
                item, f"[{index}] is no index of a list", "number the items [0], [1], ..."
            )
        items[int(index)] = item
    indexes = sorted(items)
    gap = next((position for position, index in enumerate(indexes) if position != index), None)
    dropped = [index for index in range(earlier_length) if index not in items]
    if dropped:
        message = (
            f"loses {with_count(len(dropped), 'item')} of a weaker source, from [{dropped[0]}] on, "
            "because indexes replace the whole list"
        )
        hint = f"set [{dropped[0]}] and every other index here too, or write the whole list as one value"
        warnings.append(IndexWarning(items[indexes[gap or 0]].where, message, hint))
    elif gap is not None:
        message = f"skips the index [{gap}], so its item [{indexes[gap]}] becomes [{gap}]"
        hint = f"write [{gap}] here, and number the items from [0] without a gap"
        warnings.append(IndexWarning(items[indexes[gap]].where, message, hint))
    return SequenceNode([items[index] for index in indexes], by_index.where)


def sets_fields_only(by_index: MappingNode, earlier: list[Node]) -> bool:
    """Return whether the indexes change fields of earlier models, and do not write a list of their own."""
    pairs = []
    for index, item in by_index.entries.items():
        old = earlier[int(index)] if _is_index(index) and int(index) < len(earlier) else None
        if not (isinstance(item, MappingNode) and isinstance(old, MappingNode)):
            return False
        pairs.append((old, item))
    starts_later = "0" not in by_index
    return starts_later or any(_leaves_out_fields(old, item) for old, item in pairs)


def _leaves_out_fields(old: Node, item: Node) -> bool:
    if not (isinstance(old, MappingNode) and isinstance(item, MappingNode)):
        return False
    return any(
        name not in item or _leaves_out_fields(child, item[name]) for name, child in old.entries.items()
    )


def _is_index(text: str) -> bool:
    return text.isascii() and text.isdigit() and len(text) <= _MAX_INDEX_DIGITS
