"""For a file or folder that does not exist, finds the one in the project that was meant."""

import os
from collections.abc import Collection, Iterator
from itertools import islice
from pathlib import Path

from scoutdi.diagnostics.problems import Location, closest_match, display_path
from scoutdi.diagnostics.spelling import slips_between

_MAX_SEARCHED_FOLDERS = 300
_MAX_OFFERED = 3
_SKIPPED_FOLDERS = ("__pycache__", "node_modules", "site-packages", "venv", "build", "dist")
_DATA_SUFFIXES = (".yaml", ".yml", ".json", ".toml", ".properties", ".env")


def missing_path_hint(path: Path, named_at: Location, read: Collection[Path], is_folder: bool) -> str:
    """Return the hint for a `path` that does not exist. `read` files start with the main manifest."""
    if "\\" in path.name:
        return "write the path with forward slashes, which work on Windows too"
    own_file = Path(named_at.file) if named_at.line else None
    siblings = [each.name for each in _paths_below(path.parent, is_folder, 1) if each != own_file]
    sibling = closest_match(path.name, siblings)
    if sibling and slips_between(sibling, path.name) <= 1:
        return f"did you mean '{sibling}'?"
    project = next(iter(read), path).parent
    above = [
        each for each in _paths_below(project.parent, is_folder, 1) if each.name == path.name and own_file
    ]
    paths = [
        each
        for each in (*_paths_below(project, is_folder, _MAX_SEARCHED_FOLDERS), *above)
        if each not in read
    ]
    meant = [each for each in paths if each.name.casefold() == path.name.casefold()]
    if sibling and not (meant and own_file):
        return f"did you mean '{sibling}'?"
    meant = meant or [each for each in paths if _has_other_extension(each, path)]
    meant = [each for each in meant if each.parent == path.parent] or meant
    if not meant and not path.parent.is_dir():
        by_path = {os.path.relpath(each, project): each for each in paths}
        closest = closest_match(os.path.relpath(path, project), by_path)
        meant = [by_path[closest]] if closest else []
    meant.sort(key=lambda each: slips_between(each.parent.name, path.parent.name))
    names = [
        os.path.relpath(each, own_file.parent) if own_file else display_path(str(each)) for each in meant
    ]
    if names:
        return f"did you mean {' or '.join(repr(Path(name).as_posix()) for name in names[:_MAX_OFFERED])}?"
    return f"create it, or correct the path{', which is relative to this file' if own_file else ''}"


def _has_other_extension(found: Path, wanted: Path) -> bool:
    return found.suffix in _DATA_SUFFIXES and found.stem in (wanted.stem, wanted.name)


def _paths_below(folder: Path, folders: bool, limit: int) -> Iterator[Path]:
    """Yield the files, or else the folders, of at most `limit` folders from `folder` down."""
    if not os.path.isdir(folder):  # noqa: PTH112
        return
    for parent, folder_names, file_names in islice(os.walk(folder), limit):
        yield from (Path(parent, name) for name in sorted(folder_names if folders else file_names))
        folder_names[:] = sorted(
            name for name in folder_names if name[0] != "." and name not in _SKIPPED_FOLDERS
        )
