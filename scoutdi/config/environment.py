"""Warns of environment variables that set nothing, or that set a property by accident."""

import re

from scoutdi.config.resolver import PropertyResolver
from scoutdi.config.sources import PropertySources
from scoutdi.diagnostics.problems import closest_match
from scoutdi.diagnostics.report import Report
from scoutdi.values.nodes import MappingNode
from scoutdi.values.placeholders import names_in

_SHELL_VARIABLES = re.compile(
    "PATH|USER(NAME)?|HOME|SHELL|LANG(UAGE)?|PWD|TERM|HOSTNAME|LOGNAME|EDITOR|TE?MP(DIR)?"
)


def check_environment(resolver: PropertyResolver, manifest: MappingNode, report: Report) -> None:
    _warn_of_unused_env_vars(resolver, manifest, report)
    _warn_of_shell_variables(resolver.sources, report)


def _warn_of_unused_env_vars(resolver: PropertyResolver, manifest: MappingNode, report: Report) -> None:
    """Warn of each variable that has the `env_prefix`, but that no property or placeholder uses."""
    sources = resolver.sources
    if not sources.unused_env_vars:
        return
    used_names = resolver.used_env_vars | names_in(manifest)
    for variable in sources.unused_env_vars:
        if variable.text not in used_names:
            message = f"the variable {variable.text} sets no property"
            hint = _unused_hint(variable.text, sources)
            report.warning("unknown-variable", variable.where, message, hint)


def _warn_of_shell_variables(sources: PropertySources, report: Report) -> None:
    """Warn of each property that a common shell variable, such as `USER`, would set."""
    for name, declaration in sources.declarations.by_name.items():
        variable = sources.env_var_names(name)[-1]
        if _SHELL_VARIABLES.fullmatch(variable):
            message = f"the shell's own variable {variable} would set the property '{name}'"
            report.warning(
                "shell-variable", declaration.where, message, "set config.env_prefix, or rename the key"
            )


def _unused_hint(name: str, sources: PropertySources) -> str:
    """Return the hint for a variable that has the prefix but sets no property."""
    names = [name for declaration in sources.declarations for name in sources.variables_of(declaration)]
    unprefixed = [variable.removeprefix(sources.prefix) for variable in names]
    if nearest_name := closest_match(name.removeprefix(sources.prefix), unprefixed):
        return f"did you mean {sources.prefix}{nearest_name}?"
    return "remove it, or declare the property"
