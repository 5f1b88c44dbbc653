"""Finds the plugin that owns a manifest key, among the entry points of the installed packages."""

from importlib import import_module
from typing import Any

from scoutdi.diagnostics.errors import InvalidValueError
from scoutdi.manifest.schema_shapes import built_in_plugins, core_keys

GROUP = "scoutdi.plugins"


def installed_plugins() -> dict[str, list[str]]:
    """Return, by key, the `module:name` of each plugin that claims it. This imports none of them."""
    from importlib.metadata import entry_points

    found = {key: [target] for key, target in built_in_plugins().items()}
    for entry in entry_points(group=GROUP):
        target = f"{entry.module}:{entry.attr}"
        if entry.name not in core_keys() and target not in found.setdefault(entry.name, []):
            found[entry.name].append(target)
    return found


def load_plugin(key: str, installed: dict[str, list[str]] | None = None) -> Any:
    """Import and return the plugin class of `key`. This raises whatever its import raises.

    The schema file repeats the built-in entry points, because reading all packages' metadata is slow.
    So an outside plugin that claims a built-in key is found only if the caller passes what is `installed`.
    """
    built_in = built_in_plugins().get(key)
    targets = [built_in] if built_in and not installed else (installed or installed_plugins()).get(key, [])
    if len(targets) != 1:
        raise InvalidValueError(f"these plugins claim '{key}': {' and '.join(targets) or 'none'}")
    module, _, path = targets[0].partition(":")
    found: Any = import_module(module)
    for name in path.split("."):
        found = getattr(found, name)
    return found
