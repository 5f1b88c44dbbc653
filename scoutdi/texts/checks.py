"""Runs the checks that need all bundles of an app. Apart from a bundle without files, they only warn.

Each check has a quick test here. The module that judges and explains a finding is imported only when that
test finds something, so an app with correct texts starts without it.
"""

import re
from collections.abc import Mapping, Sequence

from scoutdi.manifest.file_tracker import FileTracker
from scoutdi.texts import languages, locales
from scoutdi.texts.base_texts import BaseTexts
from scoutdi.texts.bundle_files import BundleFiles
from scoutdi.texts.stray_files import find_strays
from scoutdi.texts.text_files import TextFile
from scoutdi.values.nodes import ScalarNode

# Few texts match this. Each with foreign syntax or a broken placeholder does, or has a full-width brace.
_SUSPECT = re.compile(r"%[\w{(<.]|''|\$\{|\}\}|\{(?!\w+\})|\{locale")


def check_texts(
    bundles: Sequence[BundleFiles],
    texts: Sequence[Mapping[str, Mapping[str, str]]],
    default: ScalarNode,
    tracker: FileTracker,
    is_complete: bool,
) -> bool:
    """Check the bundles that are made of `.properties` and YAML files.

    Args:
        texts: The texts of every bundle, whatever its files, by locale and then by key.
        default: The default locale, as the manifest has it.
        is_complete: False if a bundle could not be read at all, which has been reported.

    Returns:
        False if a problem that has been reported may have cost the default locale some keys.
    """
    locale = locales.normalise(default.text)
    chain = locales.fallbacks(locale, locale)
    unread = _check_names(bundles, tracker)
    # A file that is not read, and has been reported, may have what the other checks would miss.
    is_complete &= all(bundle.files for bundle in bundles) and not unread.intersection(chain)
    available = {name for each in texts for name in each}
    is_served = available.intersection(chain[:-1]) or (locale == "en" and "" in available)
    if is_complete and not is_served:
        from scoutdi.texts.default_locale import check_default_locale

        check_default_locale(default, texts, tracker.report)
    bases = [BaseTexts(bundle, bundles, chain) for bundle in bundles]
    for base in bases:
        for file in base.bundle.files.values():
            _check_file(file, base)
            is_complete &= file.is_comparable or file.locale not in chain
    defined = set[str]().union(*(each.get(name, ()) for each in texts for name in chain))
    for base in bases:
        if is_complete and any(base.unknown_keys(file, defined) for file in base.translations):
            from scoutdi.texts.unknown_keys import check_keys

            check_keys(base, defined)
        if differences := base.differences():
            from scoutdi.texts.placeholder_check import check_placeholders

            check_placeholders(base, differences)
    files = (file for bundle in bundles for file in bundle.files.values())
    return is_complete and not any(file.has_lost_keys and file.locale in chain for file in files)


def _check_names(bundles: Sequence[BundleFiles], tracker: FileTracker) -> set[str]:
    """Check the names of the bundles and their files, and return the locales that misnamed files lose."""
    unread: set[str] = set()
    in_use = set(tracker.contents)
    for bundle in bundles:
        longer = [other for other in bundles if len(other.base.name) > len(bundle.base.name)]
        bundle.shared = {file.path for other in longer for file in other.files.values()}
        strays = [stray for stray in find_strays(bundle, tracker) if stray.path not in in_use]
        may_name_a_file = "_" in bundle.base.name and list(bundle.files) == [""]
        has_odd_locale = any(
            locale and languages.locale_of_text(locale, file.source) != locale
            for locale, file in bundle.files.items()
        )
        if strays or not bundle.files or may_name_a_file or has_odd_locale:
            from scoutdi.texts.misnamed_files import check_file_names

            reported = check_file_names(bundle, strays, bundles, tracker)
            in_use.update(reported)
            unread.update(reported.values())
    return unread


def _check_file(file: TextFile, base: BaseTexts) -> None:
    """Check one file for other tools' syntax."""
    root = next(iter(file.keys), "")
    is_nested = file.is_yaml and file.entries and all(key.startswith(f"{root}.") for key in file.entries)
    if is_nested and locales.is_locale(root):
        from scoutdi.texts.unknown_keys import check_root_key

        check_root_key(file, root, base)
    if base.bundle.format.name != "plain" or base.is_foreign(file):
        return
    suspects = [
        key for key, node in file.entries.items() if _SUSPECT.search(node.text) or "\uff5b" in node.text
    ]
    if suspects:
        from scoutdi.texts.foreign_syntax import check_syntax

        check_syntax(file, [key for key in suspects if key not in file.reported], base)
