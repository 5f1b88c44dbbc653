"""Recognises a typing slip that is valid YAML, in the text at which an error has been found."""

import re

from scoutdi.diagnostics.problems import REST_OF_LINE, Location

_OPENERS = {"]": "[", "}": "{"}
_MAX_LENGTH = 400


def explain_slip(lines: list[str], where: Location) -> tuple[Location, str] | None:
    """Return the place of the slip and its remedy, if the unquoted text at `where` shows one."""
    line = lines[where.line - 1]
    before, rest = line[: where.column - 1], line[where.column - 1 :][:_MAX_LENGTH]
    text = rest[: where.length]
    if not text or text[0] in "\"'|>&!":
        return None
    if where.length == REST_OF_LINE:
        return _joined_items(lines, where)
    if not before.strip() and re.match(r"-[A-Za-z]", text):
        return where, "put a space after the dash"
    if text[-1] == '"' and text.count('"') == 1:
        return where, 'the quote at its end is never opened; put " at its start too'
    if (opener := _OPENERS.get(text[-1])) and opener not in text and len(text) > 1:
        start = "write ${name}" if "$" in text else f"put '{opener}' at its start"
        return where, f"the '{text[-1]}' at its end is never opened; {start}"
    if key := re.fullmatch(r"[\w.-]+(:?) ?[{\[]\w+", text):
        return where, "put a space after the colon" if key[1] else "put a colon after the key"
    # Inside braces, `name:value` and `name value` are keys without a value.
    is_in_braces = re.search(r"\{([^\[\]]*,)? *$", before) or rest.startswith("{")
    if is_in_braces and (
        key := re.match(r"\{? *[a-z_]+(:(?=[^\s/])| (?=[^\s:}]))(?:(?!: )[^,{}])*[,}]", rest)
    ):
        mend = "a space after the colon" if key[1] == ":" else "a colon after the key"
        return where, f"write 'key: value', with {mend}"
    return None


def _joined_items(lines: list[str], where: Location) -> tuple[Location, str] | None:
    """Explain two items of a list that YAML has read as one text, since their dashes are not in line."""
    first, second = (re.match(r"( *)(- )?", line) for line in [*lines, ""][where.line - 1 : where.line + 1])
    if not first or not second or not (first[2] or second[2]):
        return None
    first_at, second_at = (Location(where.file, where.line + each, 1) for each in (0, 1))
    if not first[2] and first.end() != where.column - 1:
        return None
    if not (first[2] and second[2]):
        hint = "this item of a list has no dash; start it with a dash and a space, in line with the others"
        return (second_at if first[2] else first_at), hint
    parents = (line for line in reversed(lines[: where.line - 1]) if line.strip())
    above = next(parents, "")
    is_first_wrong = not above.lstrip().startswith("- ") and second[1] == re.sub(r"\S.*", "  ", above)
    other_line = where.line + is_first_wrong
    hint = f"indent this item as far as the one on line {other_line}, or the two are read as one text"
    return (first_at if is_first_wrong else second_at), hint
