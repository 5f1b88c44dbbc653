"""Warns of environment variables that set nothing, or that set a property by accident."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from scoutdi.config.declarations import Url
from scoutdi.config.resolver import PropertyResolver
from scoutdi.config.sources import PropertySources
from scoutdi.diagnostics.problems import Location, closest_match
from scoutdi.diagnostics.report import About, Report
from scoutdi.manifest.manifest import Manifest
from scoutdi.values.nodes import Node, ScalarNode, leaves

_SHELL_VARIABLES = re.compile(
    "PATH|USER(NAME)?|HOME|SHELL|LANG(UAGE)?|PWD|TERM|HOSTNAME|LOGNAME|EDITOR|TE?MP(DIR)?"
)


class _Suspect(NamedTuple):
    """A variable that sets no property, but seems meant to. `meant` is the right name, if that is known."""

    name: str
    where: Location
    meant: str = ""


def check_environment(resolver: PropertyResolver, manifest: Manifest, report: Report) -> None:
    found = [
        *_with_prefix(resolver.sources),
        *_misspelt_in_dotenv(resolver),
        *_with_double_underscores(resolver.sources),
    ]
    suspects = list({each.name: each for each in found}.values())
    if suspects and not _blames_prefix(suspects, resolver.sources, manifest, report):
        _warn_of_unused_env_vars(suspects, resolver, manifest, report)
    _warn_of_shell_variables(resolver.sources, report)
    _warn_of_service_links(resolver.sources, report)


def _blames_prefix(
    suspects: list[_Suspect], sources: PropertySources, manifest: Manifest, report: Report
) -> bool:
    """Report `env_prefix`, and return True, if no variable in `.env` has it, and several agree on another."""
    names = sources.dotenv.values
    if not sources.prefix or any(name.startswith(sources.prefix) for name in names):
        return False
    endings = [
        each.removeprefix(sources.prefix)
        for key in sources.declarations
        for each in sources.variables_of(key)
    ]
    prefixes = Counter(
        name.removesuffix(f"_{end}") for name in names for end in endings if name.endswith(f"_{end}")
    )
    for other, count in prefixes.most_common(1):
        if count > 1 and any(each.meant and each.name.startswith(f"{other}_") for each in suspects):
            where = manifest.root.mapping("config")["env_prefix"].where
            message = f"the variables that start with {other}_ set no property"
            hint = f"write 'env_prefix: {other}', or start their names with {sources.prefix}"
            if any(report.has_cause(("property", each.key)) for each in sources.declarations):
                report.supersede("missing-property", where, message, hint)
            else:
                report.warning("unknown-variable", where, message, hint)
            return True
    return False


def _with_prefix(sources: PropertySources) -> Iterator[_Suspect]:
    return (_Suspect(variable.text, variable.where) for variable in sources.unused_env_vars)


def _with_double_underscores(sources: PropertySources) -> Iterator[_Suspect]:
    """Yield the variables such as `DB__POOL__SIZE`, which is how pydantic-settings spells `DB_POOL_SIZE`."""
    dotenv = sources.dotenv
    doubled = {re.sub("_+", "_", name): name for name in (*dotenv.values, *dotenv.env) if "__" in name}
    for declaration in sources.declarations if doubled else ():
        if "env_nested_delimiter" in getattr(declaration.item, "model_config", ()):
            continue  # A `BaseSettings` reads them itself.
        for variable in sources.usual_variables_of(declaration):
            name = doubled.get(variable)
            if name and dotenv.rank_of(name) and not dotenv.rank_of(variable):
                node = dotenv.node_of(name)
                yield _Suspect(
                    name, node.where if node else Location(f"environment variable {name}"), variable
                )


def _misspelt_in_dotenv(resolver: PropertyResolver) -> Iterator[_Suspect]:
    """Yield the variables of `.env` files that only just miss a property, which then keeps its default."""
    sources = resolver.sources
    if not sources.dotenv.values:
        return
    setters = {each.node.where for values in sources.values_by_key.values() for each in values}
    strays = {
        name: node.where
        for name, node in sources.dotenv.values.items()
        if node.text.strip()
        and node.where not in setters
        and re.search("[_.]", name)
        and not name.endswith("_FILE")
        if not (sources.prefix and name.startswith(sources.prefix))
    }
    for declaration in sources.declarations if strays else ():
        if all(each.layer == 0 for each in sources.values_by_key[declaration.key]):
            for variable in sources.usual_variables_of(declaration):
                if stray := resolver.known_names.stray_variable_for(variable, among=strays):
                    yield _Suspect(stray, strays.pop(stray), variable)


def _warn_of_unused_env_vars(
    suspects: list[_Suspect], resolver: PropertyResolver, manifest: Manifest, report: Report
) -> None:
    """Warn of each of the variables that no placeholder and no other profile uses."""
    from scoutdi.config.other_profiles import OtherProfiles
    from scoutdi.values.service_links import is_link_variable

    sources = resolver.sources
    values = (each for values in sources.values_by_key.values() for each in values if not each.is_literal)
    written = [manifest.root, *(each.node for each in values), *sources.variables.values()]
    used_names = resolver.used_env_vars | sources.dotenv.used_names | _mentioned_names(written, resolver)
    untyped = [name for name, each in sources.declarations.by_name.items() if each.item is None]
    maybe_fields = tuple(f"{sources.env_var_names(name)[-1]}_" for name in untyped)
    unused = [
        variable
        for variable in suspects
        if variable.name not in used_names and not variable.name.startswith(maybe_fields)
        if not is_link_variable(variable.name, sources.dotenv.find)
    ]
    if not unused:
        return
    others = OtherProfiles(manifest, sources)
    used_names = _mentioned_names(others.nodes, resolver)
    for name, where, meant in unused:
        if name not in used_names and not others.has_property_for(name):
            hint = _unused_hint(name, sources)
            if meant:
                hint = f"did you mean {meant}? If another program needs {name}, set both"
            message = f"the variable {name} sets no property"
            report.warning("unknown-variable", where, message, hint, about=About(stray_variable=name))


def _mentioned_names(nodes: Iterable[Node], resolver: PropertyResolver) -> set[str]:
    """Return the variables that the values name, in any tool's syntax, or misspell so that it is an error."""
    texts = (leaf.text for node in nodes for leaf in leaves(node) if isinstance(leaf, ScalarNode))
    text = "\n".join(text for text in texts if re.search("[$%{]", text))
    unset = {name for name in re.findall(r"\$\{(\w+)(?:\}|:\?|\|url\})", text) if name.isupper()}
    names = resolver.known_names
    meant = {names.variable_meant_by(name) or name for name in unset if not names.is_variable(name)}
    return {*re.findall(r"\w+", text), *meant}


def _warn_of_shell_variables(sources: PropertySources, report: Report) -> None:
    """Warn of each property that a common shell variable, such as `USER`, would set."""
    for name, declaration in sources.declarations.by_name.items():
        variable = sources.env_var_names(name)[-1]
        if _SHELL_VARIABLES.fullmatch(variable):
            message = f"the shell's own variable {variable} would set the property '{name}'"
            report.warning(
                "shell-variable", declaration.where, message, "set config.env_prefix, or rename the key"
            )


def _warn_of_service_links(sources: PropertySources, report: Report) -> None:
    """Warn of each property that gets its value from a variable such as `REDIS_PORT=tcp://10.0.0.1:6379`."""
    for key, source_values in sources.values_by_key.items():
        for each in source_values:
            if not (each.is_literal and isinstance(each.node, ScalarNode) and "://" in each.node.text):
                continue
            from scoutdi.values.service_links import explain_service_link, is_service_link

            name = sources.env_var_names(".".join((key, *each.path)))[-1]
            later = source_values[source_values.index(each) + 1 :]
            is_overridden = any(other.path in ((), each.path) for other in later)
            is_link = is_service_link(name, each.node.text) and sources.dotenv.find(name) == each.node.text
            if is_link and not is_overridden and sources.declarations.by_key[key].item is not Url:
                remedy = f"{'change' if sources.prefix else 'set'} config.env_prefix"
                report.explain(explain_service_link(name, each.node.where, remedy))


def _unused_hint(name: str, sources: PropertySources) -> str:
    """Return the hint for a variable that has the prefix but sets no property."""
    names = [name for declaration in sources.declarations for name in sources.variables_of(declaration)]
    unprefixed = [variable.removeprefix(sources.prefix) for variable in names]
    if nearest_name := closest_match(name.removeprefix(sources.prefix), unprefixed):
        return f"did you mean {sources.prefix}{nearest_name}?"
    return "remove it, or declare the property"
