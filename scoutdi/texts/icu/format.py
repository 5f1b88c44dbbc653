"""`IcuFormat`, the format of a bundle with `format: icu`."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import tzinfo
from functools import lru_cache
from typing import ClassVar

from scoutdi.diagnostics.problems import Location
from scoutdi.texts import template
from scoutdi.texts.formats import TextFormat
from scoutdi.texts.icu.categories import category_mistakes
from scoutdi.texts.icu.compiler import MessageCompiler
from scoutdi.texts.icu.message import Argument, Choice, Count, Message, Plural, Select, placeholders_in
from scoutdi.texts.icu.parser import parse
from scoutdi.texts.text_files import TextFile, TextWarning
from scoutdi.values.nodes import ScalarNode


@dataclass(frozen=True)
class IcuFormat(TextFormat):
    """ICU MessageFormat.

    Attributes:
        default_locale: The locale of the base file.
        zone: The time zone in which times are shown.
    """

    name: ClassVar[str] = "icu"
    default_locale: str
    zone: tzinfo

    def check(self, file: TextFile) -> None:
        warnings: defaultdict[str, list[TextWarning]] = defaultdict(list)
        for key, node in file.entries.items():
            message, error, doubts = parse(node.text)
            if error:
                where = _locate(node, error.at, file)
                file.report.error(error.code, where, f"in the text '{key}', {error.message}", error.hint)
            mistakes = list(doubts)
            for placeholder in placeholders_in(message):
                if isinstance(placeholder, Plural):
                    mistakes += category_mistakes(placeholder, file.locale or self.default_locale)
            # Nested plurals repeat one mistake, so each remedy is given once for a text.
            for at, text, hint, code in {each.hint: each for each in reversed(mistakes)}.values():
                if not file.ignores(file.keys[key]):
                    where = _locate(node, at, file)
                    warnings[code].append(TextWarning(key, where, f"in the text '{key}', {text}", hint))
        for code, alike in warnings.items():
            file.warn(code, alike)

    def compile(self, key: str, text: str, file_locale: str, locale: str) -> template.Shortcut:
        return _compile(self, text, file_locale or self.default_locale, locale)

    def placeholders(self, key: str, text: str, file_locale: str) -> set[str] | None:
        message, error, warnings = parse(text)
        if error or any(warning.code == "swallowed-placeholder" for warning in warnings):
            return None
        return {placeholder.name for placeholder in placeholders_in(message)}

    def optional_arguments(self, text: str) -> set[str]:
        message = parse(text).message
        return {placeholder.name for placeholder in placeholders_in(message)} - set(_always_shown(message))


def _always_shown(message: Message) -> Iterator[str]:
    """Yield the arguments that a message shows in a language that has only the branches `other`."""
    for part in message:
        if isinstance(part, Argument | Choice):
            yield part.name
        elif isinstance(part, Plural | Select):
            other = next(branch.message for branch in part.branches if branch.selector == "other")
            if Count() in other:
                yield part.name
            yield from _always_shown(other)


# `Texts` does not cache a text if a provider comes before its bundle.
@lru_cache(maxsize=4096)
def _compile(text_format: IcuFormat, text: str, language: str, locale: str) -> template.Shortcut:
    message, error, _ = parse(text)
    if error or message in ((), (text,)):
        return template.verbatim(text)
    compiler = MessageCompiler(language, locale, text_format.default_locale, text_format.zone)
    return text, template.ANY_ARGUMENTS, compiler.compile(message)


def _locate(node: ScalarNode, at: int, file: TextFile) -> Location:
    """Return the place in the file of the character at an offset of a text, which may span several lines.

    Escapes and folding change spaces and may spell other letters, but leave the visible ASCII characters in
    order. So those are followed through the file.
    """
    where = node.where
    source = "\n".join(file.lines[where.line - 1 :])
    position = where.column - 2
    for char in node.text[: at + 1]:
        if "!" <= char <= "~" and (position := source.find(char, position + 1)) < 0:
            return where
    position = max(position, where.column - 1)
    line = where.line + source.count("\n", 0, position)
    return Location(where.file, line, position - source.rfind("\n", 0, position))
