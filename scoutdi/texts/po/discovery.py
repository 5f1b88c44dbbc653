"""Finds the `.po` and `.pot` files of a gettext bundle."""

import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple

from scoutdi.diagnostics.problems import Location, closest_match, display_path, quoted, suggest
from scoutdi.manifest.file_tracker import FileTracker
from scoutdi.texts import locales
from scoutdi.values.nodes import ScalarNode

_DEFAULT_DOMAIN = "messages"


class PoFile(NamedTuple):
    """A file with what its path says. A domain or locale that the path does not name is ""."""

    path: Path
    domain: str
    locale: str

    @property
    def ending(self) -> str:
        return self.path.suffix.lower()

    @property
    def is_template(self) -> bool:
        return self.ending == ".pot"


def find_files(base: Path, named_at: Location, domain: ScalarNode | None, files: FileTracker) -> list[PoFile]:
    """Return the `.po` and `.pot` files of a domain, in a folder or at a base path such as `po/shop`."""
    folder, wanted = base, domain.text if domain else ""
    if not domain and not base.is_dir():
        folder, wanted = base.parent, base.name
    paths = [path for depth in range(3) for path in files.match_glob(folder, "*/" * depth + "*.[pPmM][oO]*")]
    found = [
        _describe(path, folder, wanted) for path in paths if path.suffix.lower() in (".po", ".pot", ".mo")
    ]
    domains = sorted({file.domain for file in found if file.domain and file.ending != ".mo"})
    if not wanted and len(domains) > 1 and _DEFAULT_DOMAIN not in domains:
        message = f"the folder has the domains {quoted(domains)}"
        files.report.error("missing-key", named_at, message, f"name one, as in domain: {domains[0]}")
        return []
    wanted = wanted or (domains[0] if len(domains) == 1 else _DEFAULT_DOMAIN)
    own = [file for file in found if file.domain == wanted or (not file.domain and folder == base)]
    readable = [file for file in own if file.ending != ".mo"]
    if readable:
        _warn_of_unread(found, own, wanted, files)
        return [file for file in readable if file.locale or file.path.parent == folder or file.is_template]
    message = f"'{display_path(str(folder))}' has no .po file of the domain '{wanted}'"
    if own:
        hint = "a compiled .mo file is not read: put the .po file there, or make one with msgunfmt"
    elif base.suffix in (".po", ".pot"):
        hint = "name the folder that has the locales, and give the files' name as 'domain'"
    elif not base.is_dir():
        files.report_missing(base, named_at, "folder")
        return []
    else:
        hint = suggest(
            wanted, domains, "" if domains else f"create de/LC_MESSAGES/{wanted}.po or the like there"
        )
    files.report.error("missing-file", domain.where if domain and domains else named_at, message, hint)
    return []


def _is_locale(name: str) -> bool:
    return locales.is_locale(re.split("[.@]", name)[0]) or locales.has_variant(name)


def _describe(path: Path, folder: Path, wanted: str) -> PoFile:
    """Read de/LC_MESSAGES/shop.po, de/shop.po, shop/de.po, de.po, shop_de.po, shop-de.po or shop.de.po."""
    top, *below = path.relative_to(folder).parts
    stem = path.stem
    if below:
        if len(below) == 1 and stem != wanted and _is_locale(stem) and (top == wanted or not _is_locale(top)):
            return PoFile(path, top, locales.normalise(stem))
        return PoFile(path, stem, locales.normalise(top) if _is_locale(top) else "")
    if stem == wanted or path.suffix.lower() == ".pot":
        return PoFile(path, stem, "")
    splits = [(stem[: mark.start()], stem[mark.end() :]) for mark in re.finditer("[-_.]", stem)]
    splits.insert(0, ("", stem))
    splits.sort(key=lambda split: not wanted or split[0] != wanted)
    for domain, locale in splits:
        if locales.is_locale(locale.partition("@")[0]):
            return PoFile(path, domain, locales.normalise(locale))
    return PoFile(path, stem, "")


def _warn_of_unread(found: list[PoFile], own: list[PoFile], wanted: str, files: FileTracker) -> None:
    """Warn of each file that looks like a translation of the domain, but is not read."""
    translated = {file.locale for file in own if file.ending == ".po"}
    uses = Counter(file.domain for file in found if file.ending != ".mo")
    for file in found:
        path = file.path
        if file in own and file.ending == ".mo" and file.locale not in translated:
            message, hint = "a compiled .mo file is not read", f"put {path.stem}.po beside it"
        elif file.ending != ".po":
            continue
        elif file in own and not file.locale and path.parent.name == "LC_MESSAGES":
            message = f"'{path.parent.parent.name}' is not a locale, so this file is not read"
            hint = "name the folder by its language code, such as de or pt_BR"
        elif file.locale not in translated and uses[file.domain] == 1 and _is_misspelt(file.domain, wanted):
            message = f"this file is not read, because the domain is '{wanted}'"
            hint = f"rename it to {path.name.replace(file.domain, wanted)}"
        else:
            continue
        files.report.warning("unread-texts", Location(str(path), int(file.ending == ".po")), message, hint)


def _is_misspelt(domain: str, wanted: str) -> bool:
    """Return whether a domain is a slip for the wanted one, rather than its sibling, as `djangojs` is."""
    return domain != wanted and abs(len(domain) - len(wanted)) <= 1 and bool(closest_match(domain, [wanted]))
