"""`BaseTexts`: what the translations of a bundle are compared with."""

import re
from collections.abc import Sequence

from scoutdi.texts import languages
from scoutdi.texts.bundle_files import BundleFiles
from scoutdi.texts.text_files import TextFile

# A language may need more plural forms than the base has, and may leave the number out of some.
PLURAL_FORM = re.compile(r"(?i)[._-](zero|one|two|few|many|other|singular|plural|none)$")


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
            or bool(re.search("_(Copy|Orig|Test|Temp)", locale))
        )

    def placeholders(self, file: TextFile, key: str) -> set[str] | None:
        """Return the placeholders of a text in any bundle's file, or None if the text is broken."""
        text = file.entries[key].text
        return self._formats[file].placeholders(key, text, file.locale) if "{" in text else set()

    def expected(self, key: str) -> set[str]:
        """Return the placeholders of a key's base text, if it has one."""
        return (self.placeholders(self.known[key], key) if key in self.known else None) or set()

    def _files_by_key(self, bundles: Sequence[BundleFiles]) -> dict[str, TextFile]:
        files: dict[str, TextFile] = {}
        for bundle in reversed(bundles):
            for file in filter(None, map(bundle.files.get, self.default_chain)):
                files |= dict.fromkeys(file.entries, file)
        return files
