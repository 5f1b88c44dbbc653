"""Says which errors may only follow from a bad switch: a `when` with a mistake, or an unknown profile.

The report counts such errors, but does not show them until the switch is mended.
"""

from scoutdi.diagnostics.report import Report
from scoutdi.values.nodes import MappingNode, ScalarNode

_LOOKUP_CODES = ("missing-bean", "ambiguous-bean", "ambiguous-replacement")
# The errors of a bean, or of its users, that go away if another bean takes its place.
_REPLACEMENT_CODES = (
    "abstract-class",
    "cycle",
    "import-failed",
    "missing-argument",
    "scope-mismatch",
    "unknown-method",
    "wrong-type",
)
_BEAN_CODES = (*_LOOKUP_CODES, *_REPLACEMENT_CODES, "unknown-bean", "missing-key", "missing-scope")
# By the section that a profile changes.
_PROFILE_CODES = {
    "beans": _BEAN_CODES,
    "scan": _BEAN_CODES,
    "stereotypes": (*_BEAN_CODES, "unknown-stereotype"),
    "config": (
        *_BEAN_CODES,
        "bad-value",
        "missing-file",
        "missing-property",
        "unknown-property",
        "unset-variable",
    ),
    "jobs": ("missing-argument", "missing-bean", "missing-key", "unknown-bean"),
    "paths": ("import-failed",),
    "scopes": ("unknown-scope",),
    "semaphores": ("unknown-semaphore",),
    "cluster": ("missing-key", "missing-extra", "unset-variable"),
    "web": ("missing-key", "missing-extra", "import-failed"),
    "name": ("missing-key",),
}


def hide_after_unknown_profile(declared_profiles: MappingNode, report: Report) -> None:
    """Hide the errors that the profile which was meant may mend."""
    sections = {section for _, profile in declared_profiles.mappings() for section in profile.entries}
    for section, codes in _PROFILE_CODES.items():
        if sections & {section, "imports", "extensions"}:
            report.hidden_codes.update(codes)


def hide_after_bad_condition(bean_id: str | None, keys: MappingNode, report: Report) -> None:
    """Hide the errors that depend on whether a bean exists. For a scan, `bean_id` is None."""
    report.hidden_codes.update(_LOOKUP_CODES)
    if bean_id is None:
        report.hidden_codes.add("unknown-bean")
    else:
        report.doubtful_beans.add(bean_id)
    if "order" in keys:
        report.hidden_codes.update(("cycle", "scope-mismatch"))
    if isinstance(replaced := keys.get("replaces"), ScalarNode):
        report.doubtful_beans.add(replaced.text)
        report.hidden_codes.update(_REPLACEMENT_CODES)
