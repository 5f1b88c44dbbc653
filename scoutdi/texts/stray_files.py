"""Finds the files whose names suggest that they hold a bundle's texts, but that it does not read."""

import os
import re
from functools import partial
from pathlib import Path
from typing import NamedTuple

from scoutdi.diagnostics.problems import closest_match
from scoutdi.manifest.file_tracker import FileTracker
from scoutdi.texts import languages
from scoutdi.texts.bundle_files import FILE_EXTENSIONS, BundleFiles, is_bundle_file

OTHER_FORMATS = (
    "json",
    "po",
    "xlf",
    "xliff",
    "toml",
    "ini",
    "xml",
    "arb",
    "ftl",
    "resx",
    "strings",
    "csv",
    "tsv",
    "xls",
    "xlsx",
    "json5",
    "jsonc",
)
_BACKUP_WORDS = r"bak|backup|old|orig|original|copy|new|tmp|temp|test|draft|example|sample|v?\d{1,2}|\d{4,}"
BACKUP = rf"(?i)(^|[\W_])({_BACKUP_WORDS})([\W_]|$)"


class Stray(NamedTuple):
    """A file that may hold a bundle's texts, to judge by its name.

    Attributes:
        extension: The ending that it needs, or that of the other format that it has.
        is_sure: False if only its keys can tell whether it belongs to the bundle.
    """

    path: Path
    locale: str
    extension: str
    is_sure: bool


def find_strays(bundle: BundleFiles, tracker: FileTracker) -> list[Stray]:
    """Look beside the bundle, in folders like `de/` and `Texts/`, and beside the manifest."""
    base = bundle.base
    folders = [base.parent, *tracker.list_folder(base.parent, partial(_is_likely_folder, base))]
    folders += [inner for folder in folders[1:] if (inner := folder / "LC_MESSAGES").is_dir()]
    folders.append(Path(bundle.named_at.file).parent)
    judge = partial(_judge, base)
    paths = [path for folder in dict.fromkeys(folders) for path in tracker.list_folder(folder, judge)]
    return [stray for path in paths if (stray := judge(path))]


def _is_likely_folder(base: Path, path: Path) -> bool:
    is_named_so = path.name == base.name or ("." not in path.name and languages.locale_meant(path.name))
    return bool(is_named_so) and os.path.isdir(path)  # noqa: PTH112


def _judge(base: Path, path: Path) -> Stray | None:
    """Return what the name of a file says about it, or None if it has nothing to do with the bundle."""
    stem, extension = _split_extension(path.name)
    if extension is None or path.name.startswith("."):
        return None
    is_beside = path.parent == base.parent
    if is_beside and is_bundle_file(base, path):
        return None
    folder = path.parent.parent if path.parent.name == "LC_MESSAGES" else path.parent
    locale, is_sure = _locale_in_name(base.name, stem)
    if not is_beside and folder.parent == base.parent and folder != base:
        locale = (locale if is_sure else "") or languages.locale_meant(folder.name)
    elif not is_beside:
        is_sure = folder == base and bool(locale)
    if locale is None or not os.path.isfile(path):  # noqa: PTH113
        return None
    # A base file's name alone says little: `shop.json` may be anything beside the bundle `shop`.
    return Stray(path, locale, extension, is_sure and bool(locale and extension))


def _split_extension(name: str) -> tuple[str, str | None]:
    """Return the stem, and the extension that is meant. That is "" if unclear, and None for other files."""
    stem, extension = os.path.splitext(name)  # noqa: PTH122
    extension = extension.lower()
    if extension in (".txt", *FILE_EXTENSIONS) and stem.lower().endswith(FILE_EXTENSIONS):
        stem, extension = os.path.splitext(stem)  # noqa: PTH122
    if extension in FILE_EXTENSIONS or extension[1:] in OTHER_FORMATS:
        return stem, extension.lower()
    if extension in ("", ".txt"):
        return stem, ""
    if re.fullmatch(r"\.pr[a-z]{2,10}", extension) and closest_match(extension, [".properties", ".props"]):
        return stem, ".properties"
    return stem, ".yaml" if extension in (".yam", ".ymal", ".yalm", ".yamll", ".yl") else None


def _locale_in_name(bundle_name: str, stem: str) -> tuple[str | None, bool]:
    """Return the locale that a file's stem gives, if any, and whether the stem surely names the bundle."""
    stem = stem.replace("+intl-icu", "").replace(".UTF-8", "").strip()
    name = re.escape(bundle_name)
    if stem.lower() == bundle_name.lower():
        return "", True
    pattern = rf"(?i:{name})(?:[-_. ]+|(?=[A-Z]))\(?(.+?)\)?|(.+)[-_.](?i:{name})"
    if bundle_name.lower() in stem.lower() and (match := re.fullmatch(pattern, stem)):
        tag = match[1] or match[2]
        if re.search(BACKUP, tag):
            return None, False
        if locale := languages.locale_meant(tag):
            # A short word such as `us` or `it` has other meanings, unless it is where a locale belongs.
            return locale, bool(match[1]) and stem[len(bundle_name)] in "_.-"
        language, _, word = tag.replace("-", "_").partition("_")
        if not match[1]:
            return None, False
        return (languages.locale_meant(language) if word else languages.locale_resembling(tag)), False
    if locale := languages.locale_meant(stem):
        return locale, False
    match = re.fullmatch(r"(.+?)_([a-z]{2}(?:[_-]\w+)?)", stem) if "_" in stem else None
    written, tag = match.groups() if match else (stem, "")
    if _is_misspelt(written.lower(), bundle_name.lower()):
        return (languages.locale_meant(tag) if tag else ""), False
    return None, False


def _is_misspelt(written: str, name: str) -> bool:
    if len(name) <= len("app") or written[-1:].isdigit() or len(set(written) ^ set(name)) > len("ab"):
        return False
    from scoutdi.diagnostics.spelling import slips_between

    return slips_between(written, name) <= 1
