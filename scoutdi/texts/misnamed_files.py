"""Reports the files that look like a bundle's but are not read, or are read under a wrong locale."""

import os
import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

from scoutdi.diagnostics.problems import Location, closest_match, display_path, quoted
from scoutdi.diagnostics.spelling import slips_between
from scoutdi.manifest.file_tracker import FileTracker, read_bytes_or_none
from scoutdi.texts import languages, locales
from scoutdi.texts.bundle_files import FILE_EXTENSIONS, BundleFiles, is_bundle_file
from scoutdi.texts.bundle_paths import check_named_file, report_missing
from scoutdi.texts.text_files import TextWarning

_OTHER_FORMATS = ("json", "po", "xlf", "xliff", "toml", "ini", "xml", "arb", "ftl", "resx", "strings")
_BACKUP_WORDS = r"bak|backup|old|orig|original|copy|new|tmp|temp|test|draft|example|sample|v?\d{1,2}|\d{4,}"
_BACKUP = rf"(?i)(^|[\W_])({_BACKUP_WORDS})([\W_]|$)"


class _Stray(NamedTuple):
    """A file that may hold a bundle's texts, to judge by its name.

    Attributes:
        extension: The ending that it needs, or that of the other format that it has.
        is_sure: False if only its keys can tell whether it belongs to the bundle.
    """

    path: Path
    locale: str
    extension: str
    is_sure: bool


def check_file_names(bundles: Sequence[BundleFiles], tracker: FileTracker) -> set[str]:
    """Report each bundle without files, each wrong locale in a file's name, and each file passed over.

    Returns:
        The locales that these files are meant to have.
    """
    unread = set()
    in_use = set(tracker.contents)
    for bundle in bundles:
        longer = [other for other in bundles if len(other.base.name) > len(bundle.base.name)]
        bundle.shared = {file.path for other in longer for file in other.files.values()}
        strays = [stray for stray in _find_strays(bundle, tracker) if stray.path not in in_use]
        if not bundle.files:
            report_missing(bundle, _hint_from_strays(strays, bundle), tracker.report)
            continue
        if check_named_file(bundle, bundles, tracker):
            unread.add("")
            continue
        unread |= _check_locales(bundle)
        for stray in strays:
            if _is_passed_over(stray, bundle, tracker):
                in_use.add(stray.path)
                unread.add(stray.locale)
                message = f"'{stray.path.name}' looks like texts of '{bundle.base.name}', but is not read"
                hint = f"{_remedy(stray, bundle)}; if it is something else, move it to another folder"
                tracker.report.warning("unread-texts", Location(str(stray.path), 1), message, hint)
    return unread


def _find_strays(bundle: BundleFiles, tracker: FileTracker) -> list[_Stray]:
    """Look beside the bundle, in folders like `de/` and `Texts/`, and beside the manifest."""
    base = bundle.base
    folders = [base.parent, *tracker.list_folder(base.parent, partial(_is_likely_folder, base))]
    folders += [inner for folder in folders[1:] if (inner := folder / "LC_MESSAGES").is_dir()]
    folders.append(Path(bundle.named_at.file).parent)
    judge = partial(_judge, base)
    paths = [path for folder in dict.fromkeys(folders) for path in tracker.list_folder(folder, judge)]
    return [stray for path in paths if (stray := judge(path))]


def _is_likely_folder(base: Path, path: Path) -> bool:
    return (path.name == base.name or bool(languages.locale_meant(path.name))) and os.path.isdir(path)  # noqa: PTH112


def _judge(base: Path, path: Path) -> _Stray | None:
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
        locale = locale or languages.locale_meant(folder.name) if locale == "" or is_sure else None
    elif not is_beside:
        is_sure = folder == base and bool(locale)
    if locale is None or not os.path.isfile(path):  # noqa: PTH113
        return None
    # A base file's name alone says little: `shop.json` may be anything beside the bundle `shop`.
    return _Stray(path, locale, extension, is_sure and bool(locale and extension))


def _split_extension(name: str) -> tuple[str, str | None]:
    """Return the stem, and the extension that is meant. That is "" if unclear, and None for other files."""
    stem, extension = os.path.splitext(name)  # noqa: PTH122
    extension = extension.lower()
    if extension in (".txt", *FILE_EXTENSIONS) and stem.lower().endswith(FILE_EXTENSIONS):
        stem, extension = os.path.splitext(stem)  # noqa: PTH122
    if extension in FILE_EXTENSIONS or extension[1:] in _OTHER_FORMATS:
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
        if re.search(_BACKUP, tag):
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
    match = re.fullmatch(r"(.+?)_([a-z]{2}(?:[_-]\w+)?)", stem)
    written, tag = match.groups() if match else (stem, "")
    is_misspelt = len(bundle_name) > len("app") and slips_between(written.lower(), bundle_name.lower()) <= 1
    if is_misspelt and not written[-1:].isdigit():
        return (languages.locale_meant(tag) if tag else ""), False
    return None, False


def _is_passed_over(stray: _Stray, bundle: BundleFiles, tracker: FileTracker) -> bool:
    """Return whether the file holds texts that the app lacks. An export of a file that is read does not."""
    has_read_format = stray.path.suffix.lower() in FILE_EXTENSIONS
    if stray.locale in bundle.files:
        return stray.is_sure and has_read_format and stray.path.parent == bundle.base.parent
    if stray.is_sure:
        return True
    content = tracker.contents[stray.path] = read_bytes_or_none(stray.path)
    written = set(
        re.findall(
            r"""(?m)(?:^|[{,])[ \t]*["']?([\w.-]+)["']?[ \t]*[=:]""",
            (content or b"").decode("utf-8", "ignore"),
        )
    )
    known = {
        part for file in bundle.files.values() for key in file.entries for part in (key, *key.split("."))
    }
    written -= {stray.locale}
    return len(written & known) * 2 > len(written)


def _remedy(stray: _Stray, bundle: BundleFiles) -> str:
    base = bundle.base
    if stray.locale in bundle.files:
        return f"move its texts into '{bundle.files[stray.locale].path.name}'"
    stem = f"{base.name}_{stray.locale}" if stray.locale else base.name
    if stray.extension == ".po":
        return f"list it as a bundle with 'format: gettext', or convert it to '{stem}.properties'"
    if stray.extension[1:] in _OTHER_FORMATS[1:]:
        return f"convert it to '{stem}.yaml' or '{stem}.properties'"
    usual = next((file.path.suffix for file in bundle.files.values()), ".properties")
    extension = ".yaml" if stray.extension == ".json" else stray.extension or usual
    target = base.with_name(stem + extension)
    is_beside = stray.path.parent == base.parent
    remedy = f"rename it to '{target.name}'" if is_beside else f"move it to '{display_path(str(target))}'"
    if stray.extension == ".json":
        remedy += ", as JSON is valid YAML"
    if "+intl-icu" in stray.path.name and bundle.format.name == "plain":
        remedy += ", and give the bundle 'format: icu'"
    return remedy


def _check_locales(bundle: BundleFiles) -> set[str]:
    """Warn of each file that is read under a locale that no browser asks for, and return those meant."""
    meant_locales = set()
    for locale, file in bundle.files.items():
        if not locale or file.path in bundle.shared:
            continue
        meant = languages.locale_by_letters(locale, file.source) or languages.locale_meant(locale)
        others = [other for other in bundle.files.values() if other is not file]
        if (
            meant == locale
            or re.search(_BACKUP, locale)
            or not any(file.entries.keys() & other.entries.keys() for other in others)
        ):
            continue
        if meant:
            meant_locales.add(meant)
            hint = f"rename the file to '{bundle.base.name}_{meant}{file.path.suffix}'"
        elif len(locales.language_of(locale)) == len("de") and not languages.is_known(locale):
            swapped = f"'{locale[::-1]}'" if languages.is_known(locale[::-1]) else "'de' or 'pt_BR'"
            hint = f"name the file by the ISO 639 code of its language, such as {swapped}"
        else:
            continue
        message = f"'{locale}' is not the code of this file's language, so no browser asks for it"
        hint += "; if it is meant, put '# scoutdi: ignore-file' in the file"
        file.warn("unknown-locale", [TextWarning("", Location(str(file.path), 1), message, hint)])
    return meant_locales


def _hint_from_strays(strays: list[_Stray], bundle: BundleFiles) -> str:
    """Return the remedy for a bundle without files, if the manifest is right and the files' names are not."""
    base = bundle.base
    named = [
        stray
        for stray in strays
        if (stray.path.parent == base.parent and re.match(rf"{re.escape(base.name)}[._+-]", stray.path.name))
        or (stray.is_sure and languages.locale_meant(stray.path.parent.name))
        or languages.locale_meant(stray.path.stem)
    ]
    if not named:
        return ""
    first, *others = named
    hint = f"'{display_path(str(first.path))}' is not read: {_remedy(first, bundle)}"
    return hint + (f"; likewise {quoted(other.path.name for other in others)}" if others else "")
