"""Tells which files of a `{dir: ...}` set a property. The folder may hold others' files too."""

import os
from collections.abc import Callable, Collection
from pathlib import Path

from scoutdi.config.declarations import PropertyDeclaration, PropertyDeclarations
from scoutdi.config.doubts import SourceDoubt
from scoutdi.config.field_paths import FieldPath, as_variable
from scoutdi.config.unknown_keys import KnownKeys
from scoutdi.diagnostics.problems import Location, display_path
from scoutdi.values import models
from scoutdi.values.parts import typed_path


def may_hold_a_value(path: Path) -> bool:
    """Return False for Kubernetes' own entries, which start with a dot, and for backups named `name~`."""
    # Unlike `Path.is_file`, this does not raise for a link into a folder that may not be read.
    return not path.name.startswith(".") and not path.name.endswith("~") and os.path.isfile(path)  # noqa: PTH113


def keys_of_files(
    names: list[str],
    declarations: PropertyDeclarations,
    prefix: str,
    paths_among: Callable[[PropertyDeclaration, list[str]], list[FieldPath]],
) -> dict[str, str]:
    """Return the key that each file sets, by the file's name. Those that set none are left out."""
    spellings = [as_variable(name) for name in names]
    spellings += [name.removeprefix(prefix) for name in spellings]
    by_variable = {}
    for declaration in declarations:
        for path in paths_among(declaration, spellings):
            for key in (".".join((name, *path)) for name in declaration.names):
                by_variable[as_variable(key)] = by_variable[prefix + as_variable(key)] = key
    keys = {}
    for name in names:
        owner, path = declarations.match(name) or (None, ())
        if owner and (owner.shape != "model" or _may_have(owner, path)):
            keys[name] = name
        elif as_variable(name) in by_variable:
            keys[name] = by_variable[as_variable(name)]
        elif declarations.open_prefixes.variable_for(name.removeprefix(prefix)):
            keys[name] = name
    return keys


def doubt_about(path: Path, known: KnownKeys, keys_set: Collection[str]) -> SourceDoubt | None:
    """Return the doubt for a file whose name is nearly a key that no other file of the folder sets."""
    meant = known.meant_by_file(path.name)
    if meant is None or meant in keys_set:
        return None
    message = f"the file '{path.name}' sets no property"
    hint = f"did you mean '{meant}'? Rename the file; one whose name starts with a dot is skipped"
    return SourceDoubt(meant, "unknown-property", Location(str(path), 1), message, hint)


def doubt_about_access(folder: Path, named_at: Location) -> SourceDoubt | None:
    """Return the doubt for a folder that only seems empty, because it may not be read."""
    if not folder.is_dir() or os.access(folder, os.R_OK | os.X_OK):
        return None
    message = f"the folder '{display_path(str(folder))}' may not be read, so it sets no property"
    return SourceDoubt("", "unreadable-file", named_at, message, "let the app's user read and enter it")


def _may_have(declaration: PropertyDeclaration, path: FieldPath) -> bool:
    """Return whether a model has a field at this path, or takes any key."""
    is_field = typed_path(declaration.hint, path)[1] is not None
    return is_field or models.takes_other_keys(declaration.item)
