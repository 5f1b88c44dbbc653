"""`TextFormat`, the syntax of a bundle's texts. The class itself is the plain format."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

from scoutdi.diagnostics.report import Report
from scoutdi.texts import template
from scoutdi.values.nodes import ScalarNode


@dataclass(frozen=True)
class TextFormat:
    """Checks, compiles and describes the texts of one bundle.

    In each method, `file_locale` is the locale of the file that has the text, and "" for the base file.
    """

    name: ClassVar[str] = "plain"
    # True if each entry holds its own source text, so that no other file is the base to compare it with.
    has_source_texts: ClassVar[bool] = False

    def check(self, entries: Mapping[str, ScalarNode], file_locale: str, report: Report) -> None:
        """Report the mistakes in the texts of one file."""

    def compile(self, key: str, text: str, file_locale: str, locale: str) -> template.Shortcut:
        """Return the way to fill in a text for a caller who asks for `locale`."""
        return template.shortcut(text)

    def placeholders(self, key: str, text: str, file_locale: str) -> set[str] | None:
        """Return the names and numbers of the arguments that a text needs, or None if it is broken."""
        return template.placeholders(text)


PLAIN = TextFormat()
