"""Reports the files that look like a bundle's but are not read, or are read under a wrong locale."""

import re
from collections.abc import Sequence
from pathlib import Path

from scoutdi.diagnostics.problems import Location, display_path, quoted
from scoutdi.manifest.file_tracker import FileTracker, read_bytes_or_none
from scoutdi.texts import languages, locales
from scoutdi.texts.bundle_files import FILE_EXTENSIONS, BundleFiles
from scoutdi.texts.bundle_paths import check_named_file, report_missing
from scoutdi.texts.stray_files import BACKUP, OTHER_FORMATS, Stray
from scoutdi.texts.text_files import TextWarning


def check_file_names(
    bundle: BundleFiles, strays: list[Stray], bundles: Sequence[BundleFiles], tracker: FileTracker
) -> dict[Path, str]:
    """Report a bundle without files, each wrong locale in a file's name, and each file passed over.

    Returns:
        The reported files, each with the locale that it is meant to have.
    """
    if not bundle.files:
        report_missing(bundle, _hint_from_strays(strays, bundle), tracker.report)
        return {}
    if check_named_file(bundle, bundles, tracker):
        return {bundle.files[""].path: ""}
    reported = _check_locales(bundle)
    for stray in strays:
        if _is_passed_over(stray, bundle, tracker):
            reported[stray.path] = stray.locale
            message = f"'{stray.path.name}' looks like texts of '{bundle.base.name}', but is not read"
            hint = f"{_remedy(stray, bundle)}; if it is something else, move it to another folder"
            tracker.report.warning("unread-texts", Location(str(stray.path), 1), message, hint)
    return reported


def _is_passed_over(stray: Stray, bundle: BundleFiles, tracker: FileTracker) -> bool:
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
    # One shared key is too little for `fr/other.yaml`, whose name has nothing of the bundle's.
    is_other = languages.locale_meant(stray.path.parent.name) and stray.path.stem != bundle.base.name
    return len(written & known) * 2 > max(len(written), 2 if is_other else 0)


def _remedy(stray: Stray, bundle: BundleFiles) -> str:
    base = bundle.base
    if stray.locale in bundle.files:
        return f"move its texts into '{bundle.files[stray.locale].path.name}'"
    stem = f"{base.name}_{stray.locale}" if stray.locale else base.name
    if stray.extension == ".po":
        return f"list it as a bundle with 'format: gettext', or convert it to '{stem}.properties'"
    if stray.extension[1:] in OTHER_FORMATS[1:]:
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


def _check_locales(bundle: BundleFiles) -> dict[Path, str]:
    """Warn of each file that is read under a locale that no browser asks for, and return those meant."""
    meant_locales = {}
    for locale, file in bundle.files.items():
        if not locale or file.path in bundle.shared:
            continue
        meant = languages.locale_of_text(locale, file.source)
        others = [other for other in bundle.files.values() if other is not file]
        if (
            meant == locale
            or re.search(BACKUP, locale)
            or not any(file.entries.keys() & other.entries.keys() for other in others)
        ):
            continue
        if meant:
            meant_locales[file.path] = meant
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


def _hint_from_strays(strays: list[Stray], bundle: BundleFiles) -> str:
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
    if languages.locale_meant(base.name):  # The manifest names one locale's file, as in `locale/en`.
        return (
            f"name each file like 'Texts_{base.name}.yaml', and write 'Texts' here in place of '{base.name}'"
        )
    first, *others = named
    hint = f"'{display_path(str(first.path))}' is not read: {_remedy(first, bundle)}"
    return hint + (f"; likewise {quoted(other.path.name for other in others)}" if others else "")
