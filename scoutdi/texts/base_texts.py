"""`BaseTexts`, which finds where the translations of a bundle differ from its base texts."""

import re
from collections import defaultdict
from collections.abc import Collection, Sequence

from scoutdi.texts import languages
from scoutdi.texts.bundle_files import BundleFiles
from scoutdi.texts.text_files import TextFile

# A language may need more plural forms than the base has, and may leave the number out of some.
_PLURAL_FORM = r"(?i)[._-](zero|one|two|few|many|other|singular|plural|none)$"

Difference = tuple[frozenset[str], frozenset[str]]  # The placeholders that a text has too many, and too few.


class BaseTexts:
    """The base text of each key: that of the base file, or else of the default locale's file.

    Attributes:
        own: For each key, the bundle's file that has its base text.
        known: The same, and the other bundles' files for the keys that this bundle can only override.
        translations: The bundle's files that can be compared with the base texts.
    """

    def __init__(
        self, bundle: BundleFiles, bundles: Sequence[BundleFiles], default_chain: Sequence[str]
    ) -> None:
        self.bundle = bundle
        self.default_chain = default_chain
        self.own = self._files_by_key([bundle])
        self.known = self._files_by_key(bundles) | self.own if len(bundles) > 1 else self.own
        self._formats = {file: each.format for each in bundles for file in each.files.values()}

    @property
    def translations(self) -> list[TextFile]:
        files = self.bundle.files.values()
        return [file for file in files if file.locale and file.is_comparable and not self.is_foreign(file)]

    def is_foreign(self, file: TextFile) -> bool:
        """Return whether a file only has the name of a translation, as `Texts_old` and `Texts_de_copy` do."""
        locale = file.locale
        if locale in self.default_chain:
            return False
        is_locale = languages.is_known(locale) or languages.locale_meant(locale)
        return (
            not is_locale
            or file.path in self.bundle.shared
            or any(word in locale for word in ("_Copy", "_Orig", "_Test", "_Temp"))
        )

    def placeholders(self, file: TextFile, key: str) -> set[str] | None:
        """Return the placeholders of a text in any bundle's file, or None if the text is broken."""
        text = file.entries[key].text
        return self._formats[file].placeholders(key, text, file.locale) if "{" in text else set()

    def expected(self, key: str) -> set[str]:
        """Return the placeholders of a key's base text, if it has one."""
        return (self.placeholders(self.known[key], key) if key in self.known else None) or set()

    def differences(self) -> dict[str, dict[TextFile, Difference]]:
        """Return the translations whose placeholders are not those of the base text, by key and file."""
        translations = self.translations
        if not translations:
            return {}
        expected = {
            key: self.placeholders(file, key) for key, file in self.known.items() if key not in file.reported
        }
        differences: defaultdict[str, dict[TextFile, Difference]] = defaultdict(dict)
        for file in translations:
            for key, node in file.entries.items():
                wanted = expected.get(key)
                if wanted is None or not (wanted or "{" in node.text):
                    continue
                found = self.placeholders(file, key)
                if found is None or found == wanted or key in file.reported:
                    continue
                # An empty text, a plural form, and an override of another bundle's text may omit some.
                may_omit = not node.text or key not in self.own or re.search(_PLURAL_FORM, key)
                may_add = re.search(_PLURAL_FORM, key) and not wanted
                original = self.known[key].entries[key].text
                missing = wanted - found - self.bundle.format.optional_arguments(original)
                if (found - wanted and not may_add) or (missing and not may_omit):
                    differences[key][file] = frozenset(found - wanted), frozenset(wanted - found)
        return differences

    def unknown_keys(self, file: TextFile, defined: Collection[str]) -> list[str]:
        """Return the keys of a translation that no base text has, in the order of the file."""
        base_file = self.bundle.files.get("")
        if base_file and file.locale in self.default_chain:
            # The default locale's file may add keys. Those that only it has may still be misspelt.
            others = [other for other in self.bundle.files.values() if other is not file]
            unknown = set(file.entries).difference(*(other.entries for other in others))
        else:
            unknown = set(file.entries).difference(defined)
        unknown -= file.reported | (base_file.reported if base_file else set())
        if any(re.search(_PLURAL_FORM, key) for key in unknown):
            form = re.compile(_PLURAL_FORM)
            stems = {form.sub("", key) for key in defined}
            unknown -= {key for key in unknown if form.search(key) and form.sub("", key) in stems}
        return [key for key in file.entries if key in unknown] if unknown else []

    def _files_by_key(self, bundles: Sequence[BundleFiles]) -> dict[str, TextFile]:
        files: dict[str, TextFile] = {}
        for bundle in reversed(bundles):
            for file in filter(None, map(bundle.files.get, self.default_chain)):
                files |= dict.fromkeys(file.entries, file)
        return files
