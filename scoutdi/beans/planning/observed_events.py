"""Compares the event that an observer is registered for with the type hint of its parameter."""

import re
from typing import Any

from scoutdi.beans.signatures import NO_HINT, Parameter, UnresolvedHint
from scoutdi.diagnostics.problems import Location, with_article
from scoutdi.diagnostics.report import Report
from scoutdi.values.annotations import evaluate, module_namespace
from scoutdi.values.code_names import code_name
from scoutdi.values.fields import alternatives
from scoutdi.values.hints import NoneType, accepts, is_subclass, origin_class, type_name


def check_event_hint(label: str, parameter: Parameter, event: type, where: Location, report: Report) -> None:
    """Warn if the observer's parameter is hinted as another event."""
    hint = _hint_of(parameter, event)
    options = [option for option in alternatives(hint) if option is not NoneType]
    if hint is NO_HINT or not options or _takes(options, event):
        return
    message = f"{label} is registered for {event.__name__}, but takes {with_article(type_name(hint))}"
    hinted = origin_class(options[0])
    name = re.sub(r"^scoutdi\.[\w.]+:", "scoutdi:", code_name(hinted))
    remedy = f"observe {name}, or hint '{parameter.name}' as {event.__name__}"
    if getattr(hinted, "__module__", "") == "builtins":
        remedy = f"it gets the event itself, so hint '{parameter.name}' as {event.__name__}"
    report.warning("bad-signature", where, message, remedy)


def _hint_of(parameter: Parameter, event: type) -> Any:
    """Return the hint. One that only a type checker knows is looked for beside the event."""
    if not isinstance(parameter.hint, UnresolvedHint):
        return parameter.hint
    try:
        return evaluate(parameter.hint.text, module_namespace(event))
    except Exception:
        return NO_HINT


def _takes(options: list[Any], event: type) -> bool:
    """Return whether an option takes the event, or a union takes each of its subclasses."""
    if any(accepts(option, event) for option in options):
        return True
    subclasses: list[type] = type.__subclasses__(event)
    is_union_of_subclasses = len(options) > 1 and any(is_subclass(option, event) for option in options)
    return is_union_of_subclasses and all(_takes(options, subclass) for subclass in subclasses)
