"""Says what to write for a job's schedule that has the shape of another scheduler's."""

import re
from collections.abc import Sequence

from scoutdi.values.nodes import MappingNode, Node, ScalarNode, is_null, to_python

_CRON_FIELDS = ("minute", "hour", "day", "month", "day_of_week")
_CRON_PIECE = re.compile(r"([0-9]+|[A-Z]{3})([-/ ][\w*?/#\- ]*)?")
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


def schedule_in_keys(job: MappingNode, unknown: Sequence[str]) -> tuple[list[str], str]:
    """Return the unknown keys of a job that together spell one schedule, and what to write in their place.

    They are the arguments of APScheduler's trigger, or the rest of a cron expression that a comma has cut.
    """
    pieces = [key for key in unknown if _CRON_PIECE.fullmatch(key) and is_null(job[key])]
    if pieces and isinstance(cron := job.get("cron"), ScalarNode):
        expression = ",".join([cron.text, *pieces])
        return pieces, f'inside {{...}}, a comma ends the value; put it in quotes: cron: "{expression}"'
    values = {key: node.text for key in unknown if isinstance(node := job[key], ScalarNode)}
    trigger = ["trigger"] if "trigger" in values else []
    if units := [key for key in values if key in _UNITS]:
        duration = "".join(values[key] + _UNITS[key] for key in units)
        return trigger + units, f"write 'every: {duration}' instead"
    given = [key for key in _CRON_FIELDS if key in values]
    # APScheduler counts weekdays from Monday as 0, and sets the fields below the given ones to their minimum.
    if not given or any(map(str.isdigit, values.get("day_of_week", ""))):
        return [], ""
    lowest = {"minute": "0", "hour": "0", "day": "*" if "day_of_week" in values else "1"}
    defaults = {key: lowest.get(key, "*") for key in _CRON_FIELDS[: _CRON_FIELDS.index(given[0])]}
    expression = " ".join((defaults | values).get(key, "*") for key in _CRON_FIELDS)
    return trigger + given, f"write 'cron: \"{expression}\"' instead"
