"""Reads each bean's scope, flags and qualifiers, and the manifest's `scopes` and `roles` sections."""

from collections.abc import Collection
from datetime import timedelta

from scoutdi.beans.definitions import UNKEYED_SCOPES, BeanDefinition
from scoutdi.beans.planning.plan import KeyedScopeLimits
from scoutdi.context.permissions import Roles
from scoutdi.diagnostics.problems import closest_match, quoted, suggest, with_article
from scoutdi.values.nodes import MappingNode
from scoutdi.values.reader import ValueReader

_DEFAULT_IDLE = timedelta(minutes=30)
_DEFAULT_MAX_KEYS = 10_000
# What other containers call the built-in scopes.
_BUILT_IN_SCOPES = ("transient", "application", "request", "transaction", "session", "conversation")
_FOREIGN_SCOPES = {
    **dict.fromkeys(("prototype", "factory", "dependent", "none", "unscoped"), "transient"),
    **dict.fromkeys(
        ("app", "global", "shared", "container", "threadsafesingleton", "resource"), "application"
    ),
    **dict.fromkeys(("scoped", "perrequest", "contextlocalsingleton"), "request"),
}


def read_keyed_scopes(section: MappingNode, reader: ValueReader) -> dict[str, KeyedScopeLimits]:
    """Return the limits of the two built-in keyed scopes, and of those that the manifest adds."""
    scopes = {}
    for name in ("session", "conversation", *section.entries):
        if name in (*UNKEYED_SCOPES, "singleton"):
            message = f"'{name}' is a built-in scope that has no keys"
            reader.report.error("bad-scope", section.key_location(name), message, "choose another name")
            continue
        entry = section.mapping(name)
        idle = reader.get(entry, "idle", timedelta, _DEFAULT_IDLE)
        scopes[name] = KeyedScopeLimits(idle, reader.count(entry, "max", _DEFAULT_MAX_KEYS, least=1))
    return scopes


def read_roles(section: MappingNode, reader: ValueReader) -> Roles:
    grants = {role: [name.text for name in reader.located_strs(section, role)] for role in section.entries}
    return Roles(grants)


def read_bean_settings(bean: BeanDefinition, scopes: Collection[str], reader: ValueReader) -> None:
    """Set the bean's `scope`, `eager`, `proxy`, `refresh` and `qualifiers` from its keys."""
    keys = bean.keys
    if scope := reader.located_str(keys.get("scope"), "'scope'"):
        bean.scope = "application" if scope.text == "singleton" else scope.text
        if bean.scope not in scopes:
            from scoutdi.manifest.unknown_names import report_unknown_name

            hint = suggest(scope.text, [*scopes, "singleton"])
            own = [name for name in scopes if name not in _BUILT_IN_SCOPES]
            if own and not closest_match(scope.text, [*scopes, "singleton"]):
                hint = f"'scopes' declares only {quoted(own)}; add it there, or {hint}"
            if meant := _FOREIGN_SCOPES.get(scope.text.lower().replace("_", "").replace("-", "")):
                hint = f"write 'scope: {meant}'"
            report_unknown_name("scope", scope, f"there is no scope '{scope.text}'", hint, reader.report)
            bean.scope = "transient"
            bean.keys = keys.copy()
            bean.keys.has_errors = True
    bean.eager = reader.get(keys, "eager", bool, False)
    bean.proxy = reader.get(keys, "proxy", bool, False)
    bean.refresh = reader.get(keys, "refresh", bool, False)
    if "qualifiers" in keys:
        bean.qualifiers = frozenset(name.text for name in reader.located_strs(keys, "qualifiers"))


def check_eager_and_refresh(bean: BeanDefinition, reader: ValueReader) -> None:
    """Clear `eager` and `refresh` outside the application scope, and report a bean that set them itself."""
    if bean.scope == "application":
        return
    for key in ("eager", "refresh"):
        is_own = key in bean.keys and key not in bean.inherited  # A decorator may have its bean's `eager`.
        if getattr(bean, key) and is_own and not bean.keys.has_errors:
            message = (
                f"only an application bean can have '{key}', "
                f"and '{bean.id}' is {with_article(bean.scope)} bean"
            )
            reader.report.error("bad-scope", bean.keys.key_location(key), message, "set 'scope: application'")
        setattr(bean, key, False)
