"""`TextFormat`, the syntax of a bundle's texts. The class itself is the plain format."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

from scoutdi.texts import template

if TYPE_CHECKING:
    from scoutdi.texts.text_files import TextFile


@dataclass(frozen=True)
class TextFormat:
    """Checks, compiles and describes the texts of one bundle.

    In each method, `file_locale` is the locale of the file that has the text, and "" for the base file.
    """

    name: ClassVar[str] = "plain"

    def check(self, file: "TextFile") -> None:
        """Report the mistakes in the texts of one file."""

    def compile(self, key: str, text: str, file_locale: str, locale: str) -> template.Shortcut:
        """Return the way to fill in a text for a caller who asks for `locale`."""
        return template.shortcut(text)

    def placeholders(self, key: str, text: str, file_locale: str) -> set[str] | None:
        """Return the names and numbers of the arguments that a text needs, or None if it is broken."""
        return template.placeholders(text)

    def optional_arguments(self, text: str) -> set[str]:
        """Return the arguments that serve only a distinction, such as gender, which a language may lack."""
        return set()


PLAIN = TextFormat()
