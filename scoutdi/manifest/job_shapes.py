"""Says what to write for a job's key whose value has the shape that another scheduler expects."""

from scoutdi.values.nodes import MappingNode, Node, ScalarNode, to_python

_UNITS = {"weeks": "w", "days": "d", "hours": "h", "minutes": "m", "seconds": "s", "milliseconds": "ms"}


def job_type_hint(key: str, node: Node) -> str | None:
    """Return the hint for a value of the wrong type under a job's key, if it is a known mistake."""
    if key == "cron":
        return 'write an expression of minute, hour, day, month and weekday, such as "30 7 * * MON-FRI"'
    if key in ("every", "delay") and to_python(node) is False:
        return f"to switch the job off, leave it empty: '{key}: \"\"'"
    if key == "retry" and isinstance(node, ScalarNode):
        return f"write 'retry: {{attempts: {node.text if node.text.isdigit() else 3}}}'"
    if isinstance(node, MappingNode) and node.entries and node.entries.keys() <= _UNITS.keys():
        duration = "".join(f"{amount}{_UNITS[unit]}" for unit, amount in to_python(node).items())
        return f"write '{key}: {duration}'"
    return None
