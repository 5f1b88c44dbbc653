"""Warns of other tools' syntax and of broken placeholders in a plain bundle, where both stay in the text."""

import re
from collections.abc import Collection, Iterable
from typing import NamedTuple

from scoutdi.texts import locales
from scoutdi.texts.base_texts import BaseTexts
from scoutdi.texts.text_files import IGNORE_HINT, TextFile, TextWarning

_URL = r"(?:\w://|\bmailto:|\bwww\.|[?&]\w+=)[^\s{]*"
_NAME = r"(?P<name>[^\W\d][\w.-]*)"
_NO_LETTER = "(?![A-Za-z0-9\u00c0-\u024f])"
_NO_NUMBER = r"(?<![\d}%])"  # The percent sign follows a number in `50%` and `{0}%`.
_NUMBER_FORMAT = r"[<>^]\d+|,|,?\d*\.\d+[feg%]|0\d+d?|\d*d|s|[NCFDP]\d?|%[A-Za-z][^{}]*"
_DATE_FORMAT = r"%-?[YymHMbB](?![A-Za-z])"
_CODE = r"(?i)\b(json|css|javascript|braces?|brackets?|import .* from)\b|[\])=] ?\{|\[\]|\{\""
# `${price}` is a dollar sign and a placeholder, but `${name}` is not.
_MONEY = (
    r"(?i)price|amount|total|cost|balance|value|pay|paid|charge|credit|discount|saving|budget|refund|dollar|"
    r"shipping|spen[dt]|money|cash|month|(?<![a-z])(fee|sum|tax|tip|owe|due|usd|min|max|rate|off)s?(?![a-z])"
)
_NOT_MONEY = r"(?P<name>(?i:[\w.]*(?:name|user|mail|date|url|link|title)|(?:\w+_)?(?:id|count)))"
_CURRENCY = (
    r"[$¢-¥₠-⃀円元원]|\b[A-Z]{3}\b|ドル|달러|دولار|(?i:d[oó]ll?[aá]r|euro|fran[ck]|\b[fk]r\b|zł|долл?ар|руб)"  # noqa: RUF001
)
_PERCENT_FIRST = ("tr", "az", "eu", "ku")  # These languages write 50% as %50.


class _Syntax(NamedTuple):
    """A pattern that another tool fills in.

    Attributes:
        mark: What each match contains. Testing for it saves compiling the pattern.
        unless: A pattern for the keys and texts in which a match is ordinary text.
    """

    mark: str
    pattern: str
    tool: str
    hint: str = ""
    unless: str = ""


_TEMPLATE = _Syntax("${", rf"\$\{{{_NAME}\}}", "template strings", unless=_MONEY)
_SYNTAXES = (
    _Syntax(
        "{",
        r"(?<!\{)\{\s*\w+\s*,\s*(?:choice|number|date|time|plural|select|selectordinal)\b(?:\s*\}|(?=\s*,))",
        "MessageFormat",
        "give the bundle 'format: icu', as in {path: ..., format: icu}",
    ),
    _Syntax("{{", r"\{\{-?\s*(?P<name>\w[\w.]*)\s*(?:[,|][^{}]*)?\}\}", "i18next and Jinja"),
    _Syntax("%", rf"{_NO_NUMBER}%(?:\{{{_NAME}\}}|<\w+>[\d.]*[sdf])", "Ruby"),
    _Syntax("${", rf"\$\{{{_NOT_MONEY}\}}", "template strings"),
    _TEMPLATE,
    _Syntax("%(", rf"%\({_NAME}\)[-+\d.]*[sdifr]", "Python's % operator"),
    _Syntax("$", r"%(?P<position>[1-9]\d?)\$[-+,\d.]*[sdif@]", "printf"),
    _Syntax(
        "%",
        r"(?a)(?<![\w%])%(?![0-9a-f]{2}%)(?P<name>[a-z]\w*(?:\.\w+)*)%(?![0-9A-F]{2}|%|[a-z]\b)",
        "Symfony",
        unless=r"\bLIKE\b",
    ),
    _Syntax(
        "%",
        rf"{_NO_NUMBER}%(?:(?:0\d)?d(?!['\u2019]\w)|s(?!['\u2019](?!s\b)\w)|[if]|\d?\.\df){_NO_LETTER}",
        "printf",
        unless=_DATE_FORMAT,
    ),
    _Syntax(
        "{",
        rf"\{{(?P<name>\w*)(?:![rs]|:(?:{_NUMBER_FORMAT}))\}}",
        "str.format",
        "write {name} and format the value in the code, or give the bundle 'format: icu' for {name, number}",
    ),
    _Syntax("{", r"\{(?P<name>[^\W\d]\w*(?:\.[^\W\d]\w*)+)\}", "str.format"),
    _Syntax("$", r"\{\s*\$(?P<name>[^\W\d]\w*)\s*\}", "Fluent"),
    _Syntax("{}", r"\{\}", "str.format", unless=rf"{_CODE}|\n\{{\}}$|\b(empty|object|dict|body|div)\b"),
    _Syntax(
        "''",
        r"\w{0,20}[^\W\d]''(?:[^\W\d]+|(?=\{))|''\{\w+\}''",
        "MessageFormat",
        "write one apostrophe, or give the bundle 'format: icu'",
    ),
)
_BROKEN_PLACEHOLDERS = (
    (r"\uff5b\s*(\w+)\s*[\uff5d}]|\{(\w+)\uff5d", "has full-width braces"),
    (r"\{\s+(\w+)\s*\}|\{(\w+)\s+\}", "has a space inside its braces"),
    (r"\{([^\W\d]\w*(?:-\w+)+)\}", "has a hyphen in its name"),
)
_UNBALANCED_PLACEHOLDERS = (
    (r"\{\{(\w+)\}|\{(\w+)\}\}", "has a brace too many"),
    (r"\{(\w+)\b(?![^{]*\})", "is never closed"),
)


def check_syntax(file: TextFile, keys: Iterable[str], base: BaseTexts) -> None:
    """Warn once of other tools' syntax in the texts with these keys, and of each broken placeholder."""
    foreign, broken = [], []
    for key in keys:
        node = file.entries[key]
        if found := _find_foreign(key, node.text, file.locale) or _find_stray_dollar(key, file, base):
            syntax, match = found
            shown = "its $" if re.fullmatch(r"\$\{\w+\}", match[0]) else "it as written"
            message = f"'{match[0]}' is the syntax of {syntax.tool}, and a plain bundle shows {shown}"
            hint = _remedy(syntax, match, base.expected(key))
            foreign.append(TextWarning(key, node.where, message, f"{hint}; {IGNORE_HINT}"))
        elif problem := _find_broken(node.text):
            message, hint = problem
            broken.append(TextWarning(key, node.where, message, f"{hint}; {IGNORE_HINT}"))
    file.warn("text-syntax", foreign, limit=1)
    file.warn("text-placeholder", broken)


def _find_foreign(key: str, text: str, locale: str) -> tuple[_Syntax, re.Match[str]] | None:
    prose = re.sub(_URL, lambda url: re.sub("%[0-9A-Fa-f]{2}", "", url[0]), text) if "%" in text else text
    if locales.language_of(locale) in _PERCENT_FIRST:
        prose = prose.replace("%{", "{")
    for syntax in _SYNTAXES:
        match = re.search(syntax.pattern, prose) if syntax.mark in prose else None
        if match and not (syntax.unless and re.search(syntax.unless, f"{key}\n{text}")):
            return syntax, match
    return None


def _find_stray_dollar(key: str, file: TextFile, base: BaseTexts) -> tuple[_Syntax, re.Match[str]] | None:
    """Find a `${amount}` that the key's other texts have as `{amount}`, without any currency."""
    match = re.search(_TEMPLATE.pattern, file.entries[key].text)
    if not match or key not in base.own:
        return None
    counterparts = base.translations if base.own[key] is file else [base.own[key]]
    texts = [other.entries[key].text for other in counterparts if other is not file and key in other.entries]
    is_stray = texts and all(match[0][1:] in text and not re.search(_CURRENCY, text) for text in texts)
    return (_TEMPLATE, match) if is_stray else None


def _remedy(syntax: _Syntax, match: re.Match[str], expected: Collection[str]) -> str:
    groups = match.groupdict()
    if groups.get("name"):
        name = re.sub(r"\W", "_", groups["name"])
    elif len(expected) == 1:
        (name,) = expected
    else:
        name = str(int(groups.get("position") or 1) - 1)
    if syntax.hint:
        return syntax.hint.replace("{name", "{" + name)
    if expected and (name not in expected or (len(expected) > 1 and not groups)):
        return f"write the placeholders of the base text: {braced(expected)}"
    return f"write {{{name}}} in its place"


def _find_broken(text: str) -> tuple[str, str] | None:
    """Return the message and the hint for a placeholder that is written wrongly, if the text has one."""
    if "{locale}" in text:
        message = "the placeholder '{locale}' is never filled in, since 'locale=' chooses the locale"
        return message, "give it another name, such as {language}"
    if "{" not in text and "\uff5b" not in text:
        return None
    unbalanced = _UNBALANCED_PLACEHOLDERS if text.count("{") != text.count("}") else ()
    for pattern, fault in (*_BROKEN_PLACEHOLDERS, *unbalanced):
        if (match := re.search(pattern, text)) and not re.search(_CODE, text):
            name = match[match.lastindex or 0].replace("-", "_")
            return f"the placeholder '{match[0]}' {fault}", f"write {{{name}}}"
    return None


def braced(names: Collection[str]) -> str:
    return " ".join(f"{{{name}}}" for name in sorted(names))
