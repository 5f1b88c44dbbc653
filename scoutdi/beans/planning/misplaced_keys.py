"""Reports a key that its indentation has put among a bean's methods, as under `observes`."""

from itertools import pairwise

from scoutdi.beans.definitions import BeanDefinition
from scoutdi.beans.planning.factories import has_member
from scoutdi.diagnostics.report import Report
from scoutdi.manifest.follow_on import mute
from scoutdi.manifest.schema_shapes import keys_at
from scoutdi.manifest.yaml_edits import shift_words
from scoutdi.values.nodes import ScalarNode, is_null


def report_keys_among_methods(bean: BeanDefinition, key: str, report: Report) -> None:
    """Report each entry under `key` that is no method, but a key of the method above or of the bean."""
    methods = bean.keys.mapping(key)
    for above, name in pairwise(methods.entries):
        where = methods.key_location(name)
        step = where.column - bean.keys.key_location(key).column
        if has_member(bean.type, name) or where.column != methods.key_location(above).column or step <= 0:
            continue
        if name in keys_at(("beans", "", key, "")):
            owner = [
                each
                for each in methods.entries
                if methods.key_location(each) < where and has_member(bean.type, each)
            ]
            parent, shift = owner[-1] if owner else above, step
        elif name in keys_at(("beans", "")):
            parent, shift = bean.id, -step
        else:
            continue
        message = (
            f"this line is indented too {'little' if shift > 0 else 'far'}, so '{name}' counts as a method"
        )
        hint = f"{shift_words(shift)}, so that it is directly under '{parent}'"
        if shift > 0 and isinstance(methods[parent], ScalarNode) and not is_null(methods[parent]):
            hint += ", and move the event's class to a line 'event: ...' beside it"
        report.error("unknown-method", where, message, hint)
        report.mute([where, methods.key_location(above)] if is_null(methods[above]) else [where])
        mute(methods[name], report)
