"""Finds the profile that an unknown name was meant for, and reports the name where it has to be mended."""

import re
from collections.abc import Collection

from scoutdi.diagnostics.problems import Location, closest_match, suggest
from scoutdi.diagnostics.report import Report
from scoutdi.manifest.follow_on import hide_after_unknown_profile
from scoutdi.values.nodes import MappingNode

_USUAL_NAMES = ("dev", "development", "local", "test", "testing", "stage", "staging", "prod", "production")


def meant_profile(name: str, declared: Collection[str]) -> str | None:
    """Return the profile that `name` misspells, or that is its long or short form, as `prod` is."""
    forms = (other for other in declared if name.startswith(other) or other.startswith(name))
    return closest_match(name, declared) or next(forms, None)


def report_unknown_profile(name: str, source: str, root: MappingNode, report: Report) -> None:
    """Report a profile that `source`, such as `--profile`, asks for."""
    declared = root.mapping("profiles")
    where, meant = Location(source), meant_profile(name, declared.entries)
    several = re.split("[ ;:,]+", name)
    if len(several) > 1 and all(each in declared for each in several):
        hint = f"separate the names with commas: {','.join(several)}"
        if source == "--profile":
            hint = f"repeat the option: {' '.join(f'--profile {each}' for each in several)}"
    elif meant and name in _USUAL_NAMES and meant not in _USUAL_NAMES and closest_match(name, [meant]):
        where, hint = declared.key_location(meant), f"rename '{meant}' to '{name}', or ask for '{meant}'"
    elif meant:
        hint = f"did you mean '{meant}'?"
    elif declared.entries:
        hint = suggest(name, declared.entries)
    else:
        where, hint = Location(root.where.file, 1), "declare it under 'profiles'"
    report.error("unknown-profile", where, f"there is no profile '{name}'", hint)
    hide_after_unknown_profile(name, root, report)
