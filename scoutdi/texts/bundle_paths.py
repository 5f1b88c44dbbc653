"""Reports a wrong base path of a bundle, and finds the path that was meant."""

import os
import re
from collections.abc import Sequence
from itertools import islice
from pathlib import Path

from scoutdi.diagnostics.problems import closest_match, display_path, quoted, suggest
from scoutdi.diagnostics.report import Report
from scoutdi.manifest.file_tracker import FileTracker
from scoutdi.texts import languages
from scoutdi.texts.bundle_files import FILE_EXTENSIONS, BundleFiles, is_bundle_file

_MAX_FOLDERS = 200  # How many folders are searched for a bundle that is not where the manifest says.


def report_missing(bundle: BundleFiles, hint: str, report: Report) -> None:
    """Report that a bundle has no files. Without a `hint`, its path is taken to be wrong."""
    message = f"the bundle '{display_path(str(bundle.base))}' has no files"
    report.error("missing-file", bundle.named_at, message, hint or _path_hint(bundle))


def check_named_file(bundle: BundleFiles, bundles: Sequence[BundleFiles], tracker: FileTracker) -> bool:
    """Warn, and return True, if the manifest names one locale's file, so that the others are not read."""
    whole = bundle.base.with_name(_bundle_name(bundle.base.name) or bundle.base.name)
    if list(bundle.files) != [""] or any(other.base == whole for other in bundles):
        return False
    beside = tracker.list_folder(whole.parent, lambda path: is_bundle_file(whole, path))
    unread = [path.name for path in beside if path != bundle.files[""].path]
    # `Texts_${language}` chooses one file on purpose.
    is_chosen = bundle.base.name.encode() not in (tracker.contents.get(Path(bundle.named_at.file)) or b"")
    if not unread or is_chosen:
        return False
    message = f"the bundle's name ends in a locale, so it lacks {quoted(unread)}"
    hint = f"name the bundle without the locale: '{whole.name}'"
    tracker.report.warning("unread-texts", bundle.named_at, message, hint)
    return True


def _path_hint(bundle: BundleFiles) -> str:
    base = bundle.base
    home = Path(bundle.named_at.file).parent
    if base.suffix.lower() in (*FILE_EXTENSIONS, ".json"):
        path = Path(os.path.relpath(base.parent, home), _bundle_name(base.stem).rstrip("_*"))
        return f"name the bundle without its ending: '{path.as_posix()}'"
    if "\\" in base.name:
        return "write the path with forward slashes, which work on Windows too"
    found = _bundles_under(home)
    elsewhere = [path.as_posix() for path in found if path.name == base.name]
    inside = [path.as_posix() for path in found if home / path.parent == base]
    if paths := inside or elsewhere:
        return f"did you mean '{closest_match(os.path.relpath(base, home), paths) or paths[0]}'?"
    beside = {
        _bundle_name(path.stem) for ending in FILE_EXTENSIONS for path in base.parent.glob(f"*{ending}")
    }
    otherwise = f"create {base.name}.properties or {base.name}.yaml there"
    if home != base.parent and len(beside) == 1:
        otherwise = f"did you mean {quoted(beside)}? Otherwise {otherwise}"
    elif not beside:
        otherwise = suggest(os.path.relpath(base, home), map(Path.as_posix, found), otherwise)
    return suggest(base.name, beside, otherwise)


def _bundles_under(home: Path) -> list[Path]:
    """Return the base paths, relative to `home`, that the text files in and below it would have."""
    found = set()
    for folder, inner, names in islice(os.walk(home), _MAX_FOLDERS):
        inner[:] = sorted(name for name in inner if not re.match(r"[._]|venv|node_modules", name))
        paths = (Path(folder, name).relative_to(home) for name in names if name.endswith(FILE_EXTENSIONS))
        found |= {path.parent / _bundle_name(path.stem) for path in paths}
    return sorted(found)


def _bundle_name(stem: str) -> str:
    """Return the stem of a file's name without its locale."""
    match = re.search(r"_([a-z]{2})([_-][A-Za-z0-9]{2,4}){0,2}$", stem)
    return stem[: match.start()] if match and languages.is_known(match[1]) else stem
