"""Explains a TOML file that cannot be parsed by its cause. No message quotes a value."""

import re

from scoutdi.config.toml_layout import toml_tokens
from scoutdi.diagnostics.problems import Location, location_at
from scoutdi.values.scalars import CURLY_QUOTES, NO_BREAK_SPACES
from scoutdi.values.tokens import TextToken

_CLOSERS = {"[": "]", "{": "}"}
_KEY = r"""(?:[\w-]+|"[^"]*"|'[^']*')(?: *\. *(?:[\w-]+|"[^"]*"|'[^']*'))*"""
_BARE_VALUE = re.compile(
    r"true|false|[-+]?(inf|nan|(0|[1-9][\d_]*)(\.\d[\d_]*)?([eE][-+]?[\d_]+)?)"
    r"|0[xob]\w+|\d{4}-\d\d-\d\d.*|\d\d:\d\d.*"
)
# A pattern for the line without its comment, with the message and the hint. The first match wins.
_KNOWN_MISTAKES = (
    (r"^```", "this is a Markdown code fence", "remove the lines that start with ```"),
    (r"^(//|;|/\*)|[\w\"'\]] +(//|; )[^\"']*$", "this is not a TOML comment", "start a comment with #"),
    (r"^\[\[[^\]=]*\]?$", "this [[ is never closed", "end the table's name with ]]"),
    (r"^\[[^\]=,\"']*$", "this [ is never closed", "end the table's name with ]"),
    (
        r"^\[+[\w.-]+ +\w[\w .-]*\]",
        "a table's name has a space",
        "join its words with _, or put it in quotes",
    ),
    (r"^\[+[\w.-]+\]+ *:$", "a colon follows the table's name", "remove the colon"),
    (rf"^{_KEY} *:(?!=)", "a colon follows the key", "write = in its place: key = value"),
    (r"^[\w.-]+( +[\w.-]+)+ *=", "this key has a space", "join its words with _, or put it in quotes"),
    (rf"^{_KEY} *= *$", "this key has no value", 'give it a value, such as "", or remove the line'),
    (rf"^{_KEY} *(==|:=|=>)", "this is not how a key is set", "write a single =: key = value"),
    (rf"^{_KEY}( +[^=]*)?$", "this line has no =", "write key = value"),
    (r"= *(?i:true|yes|on)(?<!true)$", "this is not how TOML spells it", "write true, in lower case"),
    (r"= *(?i:false|no|off)(?<!false)$", "this is not how TOML spells it", "write false, in lower case"),
    (r"= *(?i:null|none|nil|~)$", "TOML has no null", "remove the line"),
    (r"= *[-+]?\d+(,\d+)+$", "a number has a comma", "write it like 1000, 1_000 or 1.5; a list needs [ ]"),
    (r"= *0\d+$", "a number starts with 0", "remove the leading zero, or put the value in quotes"),
    (r"= *[-+]?(\.\d+|\d+\.)$", "a number lacks a digit", "write a digit on each side of the point: 0.5"),
    (r"=[^\[{]*[,;]$", "the line ends in a comma or a semicolon", "remove it"),
    (r"""= *["'][^\[{]*["'] *, *["']""", "these items are not in brackets", 'write a list like ["a", "b"]'),
    (r"""\{ *["']?[\w-]+["']? *:""", "a colon follows the key", "write = in its place: {key = value}"),
)


def explain_toml_error(error: str, text: str, file: str) -> tuple[str, Location, str, str]:
    """Return the code, location, message and hint for an error message of tomllib."""
    lines = text.rstrip("\n").split("\n")
    position = re.search(r"line (\d+), column (\d+)", error)
    line = min(int(position[1]), len(lines)) if position else len(lines)
    where = Location(file, line, int(position[2]) if position else 1)
    start = sum(len(each) + 1 for each in lines[: line - 1])
    tokens = toml_tokens(text)
    on_line = [each for each in tokens if start <= each.start < start + len(lines[line - 1])]
    if typing_mistake := _typing_mistake(on_line):
        return typing_mistake[0], where, *typing_mistake[1:]
    written = text[on_line[0].start : on_line[-1].end] if on_line else ""
    if found := _structure_mistake(tokens, start + len(lines[line - 1])):
        offset, message, hint = found
        where = location_at(text, offset, file)
    else:
        message, hint = _line_mistake(written[:2000], on_line) or (
            error.partition(" (at ")[0],
            _repetition_hint(written, lines[: line - 1]),
        )
    return "syntax", where, f"invalid TOML: {message}", hint


def _typing_mistake(tokens: list[TextToken]) -> tuple[str, str, str] | None:
    for token in tokens:
        if token.kind == "word" and any(char in CURLY_QUOTES for char in token.text):
            return "curly-quotes", "this line has curly quotes", "use straight quotes"
        if token.kind == "word" and any(char in NO_BREAK_SPACES for char in token.text):
            return "no-break-space", "this line has a no-break space", "type an ordinary space in its place"
        escapes = re.findall(r"\\(u[0-9A-Fa-f]{4}|U[0-9A-Fa-f]{8}|.)", token.text)
        if token.text[0] == '"' and any(len(each) == 1 and each not in 'btnfre"\\ ' for each in escapes):
            message = "this line has a backslash, which starts an escape"
            return "backslash", message, "use single quotes, or forward slashes"
    return None


def _structure_mistake(tokens: list[TextToken], end: int) -> tuple[int, str, str] | None:
    """Find a quote, bracket or comma that is missing in or before the line that ends at `end`."""
    opened: list[TextToken] = []
    previous = None
    in_value = False
    for index, token in enumerate(tokens):
        if token.start > end and not opened:
            break
        if token.text == "\n":
            in_value = bool(opened)
            continue
        if token.kind == "open_quote" and in_value and previous and previous.kind == "mark":
            return token.start, "this quote is never closed", f"end the text with {token.text[:3]}"
        if opened and opened[-1].text == "[" and previous and _starts_statement(tokens, index):
            break
        if opened and previous and _ends_value(previous) and token.text not in ",]}=":
            is_new_item = token.kind != "word" or tokens[index - 1].text == "\n" or previous.kind != "word"
            if opened[-1].text == "{" and not _is_closed(tokens[index:]):
                break
            if is_new_item or opened[-1].text == "{" or token.text.isdigit():
                return previous.end - 1, "a comma is missing", "add a comma after this item"
        is_item = (
            opened and token.kind == "word" and (opened[-1].text == "[" or tokens[index - 1].text == "=")
        )
        if is_item and not _BARE_VALUE.fullmatch(token.text):
            if token.text.startswith("//"):
                return token.start, "this is not a TOML comment", "start a comment with #"
            return token.start, "this value has no quotes", "put the text in double quotes"
        if token.text in _CLOSERS and in_value:
            opened.append(token)
        elif token.text in ("]", "}") and opened:
            if _CLOSERS[opened[-1].text] != token.text:
                break
            opened.pop()
        in_value |= token.text == "="
        previous = token
    if not opened:
        return None
    bracket = opened[-1].text
    return (
        opened[-1].start,
        f"this {bracket} is never closed",
        f"add the {_CLOSERS[bracket]} after its last item",
    )


def _ends_value(token: TextToken) -> bool:
    """Return whether it surely ends a value. A date may have its time after it, and a key its dot."""
    if token.kind == "word":
        return bool(_BARE_VALUE.fullmatch(token.text)) and not re.fullmatch(r"[\d-]{10}", token.text)
    return token.kind == "string" or token.text in ("]", "}")


def _is_closed(rest: list[TextToken]) -> bool:
    return sum(token.text == "}" for token in rest) > sum(token.text == "{" for token in rest)


def _starts_statement(tokens: list[TextToken], index: int) -> bool:
    """Return whether a `key =` or a `[table]` starts here, which cannot be an item of an array."""
    first, second = (*tokens[index : index + 2], tokens[-1])[:2]
    if tokens[index - 1].text != "\n":
        return False
    if first.text == "[":
        name = next(each for each in tokens[index : index + 3] + tokens[-1:] if each.text != "[")
        return name.kind == "word" and not _BARE_VALUE.fullmatch(name.text)
    return second.text == "="


def _line_mistake(written: str, tokens: list[TextToken]) -> tuple[str, str] | None:
    for pattern, message, hint in _KNOWN_MISTAKES:
        if re.search(pattern, written):
            return message, hint
    texts = [token.text for token in tokens]
    value = tokens[texts.index("=") + 1 :] if "=" in texts else []
    if value and value[0].kind == "word" and (len(value) > 1 or not _BARE_VALUE.fullmatch(value[0].text)):
        return "this value has no quotes", 'put the text in double quotes: key = "text"'
    if len(value) > 1 and value[0].kind == "string":
        return "the text goes on after its closing quote", "put the other kind of quotes around it"
    return None


def _repetition_hint(written: str, earlier_lines: list[str]) -> str:
    """Return the hint for a line that is well formed, which most likely repeats a key or a table."""
    name = written.partition("=")[0].strip()
    for number, line in reversed(list(enumerate(earlier_lines, 1))):
        if name and line.partition("=")[0].partition("#")[0].strip() == name:
            return f"it is set twice, also on line {number}; keep one of them"
    return 'write key = "text", key = 1.5 or key = true, and set each key once'
