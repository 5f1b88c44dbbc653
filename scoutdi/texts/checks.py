"""Runs the checks that need all bundles of an app. Apart from a bundle without files, they only warn."""

from collections.abc import Mapping, Sequence

from scoutdi.manifest.file_tracker import FileTracker
from scoutdi.texts import locales
from scoutdi.texts.base_texts import BaseTexts
from scoutdi.texts.bundle_files import BundleFiles
from scoutdi.texts.default_locale import check_default_locale
from scoutdi.texts.foreign_syntax import check_syntax
from scoutdi.texts.misnamed_files import check_file_names
from scoutdi.texts.placeholder_check import check_placeholders
from scoutdi.texts.unknown_keys import check_keys, check_root_key
from scoutdi.values.nodes import ScalarNode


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
    unread = check_file_names(bundles, tracker)
    # A file that is not read, and has been reported, may have what the other checks would miss.
    is_complete &= all(bundle.files for bundle in bundles) and not unread.intersection(chain)
    if is_complete:
        check_default_locale(default, texts, tracker.report)
    bases = [BaseTexts(bundle, bundles, chain) for bundle in bundles]
    for base in bases:
        for file in base.bundle.files.values():
            check_root_key(file, base)
            if base.bundle.format.name == "plain" and not base.is_foreign(file):
                check_syntax(file, base)
            is_complete &= file.is_comparable or file.locale not in chain
    defined = set[str]().union(*(each.get(name, ()) for each in texts for name in chain))
    for base in bases:
        if is_complete:
            check_keys(base, defined)
        check_placeholders(base)
    files = (file for bundle in bundles for file in bundle.files.values())
    return is_complete and not any(file.has_lost_keys and file.locale in chain for file in files)
