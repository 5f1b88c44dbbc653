"""Lists the small edits that may mend a line of YAML, each with the words for the mistake that it mends."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from scoutdi.diagnostics.problems import with_count

_CLOSERS = {"{": "}", "[": "]"}
_MAX_LINE_LENGTH = 400
_NEARBY_LINES = 12
_LEAD = re.compile(r" *(- +)?")
_KEY = r"[\w.$-]+"


class LineEdit(NamedTuple):
    """A change that starts at one line of a file.

    Attributes:
        row: That line, counted from 0.
        column: The place of the mistake in it, counted from 0.
        lines: The changed lines, which take the place of as many old ones.
        cost: How unlikely the mistake is. Of two edits that mend a file equally well, the cheaper wins.
        shift: By how many spaces the lines move to the right. Such an edit has no message and hint yet.
        parent: A key to put on a line of its own above them.
    """

    row: int
    column: int
    lines: list[str]
    message: str = ""
    hint: str = ""
    cost: float = 1
    shift: int = 0
    parent: str = ""

    def applied_to(self, lines: list[str]) -> list[str]:
        """Return the lines after the edit. Each keeps its index, as `parent` is joined to the first."""
        first = f"{self.parent}\n{self.lines[0]}" if self.parent else self.lines[0]
        return [*lines[: self.row], first, *self.lines[1:], *lines[self.row + len(self.lines) :]]


def indent_of(line: str) -> int:
    return len(line) - len(line.lstrip(" "))


def has_content(line: str) -> bool:
    return bool(line.strip()) and not line.lstrip().startswith("#")


def shift_words(shift: int) -> str:
    """Return the remedy for a line that must move `shift` spaces to the right."""
    if shift > 0:
        return f"indent it by {with_count(shift, 'more space')}"
    return f"remove {with_count(-shift, 'space')} of its indentation"


def indentation_edits(lines: list[str], index: int, step: int) -> Iterator[LineEdit]:
    """Yield the edits that move a line, alone, with the lines under it, or with its later siblings too."""
    indent = indent_of(lines[index])
    nearby = filter(has_content, lines[max(0, index - _NEARBY_LINES) : index + _NEARBY_LINES])
    levels = {0, step, indent - step, indent + step}
    levels |= {indent_of(line) + more for line in nearby for more in (0, step)}
    ends = dict.fromkeys([index + 1, _block_end(lines, index, indent + 1), _block_end(lines, index, indent)])
    for level in sorted(levels, key=lambda level: abs(level - indent)):
        shift = level - indent
        for cost, end in enumerate(ends if shift and level >= 0 else (), 1):
            moved = [" " * (indent_of(line) + shift) + line.lstrip(" ") for line in lines[index:end]]
            yield LineEdit(index, indent, moved, cost=cost + abs(shift) / 100, shift=shift)


def _block_end(lines: list[str], index: int, least_indent: int) -> int:
    """Return the index after the last of the following lines that are indented by `least_indent` or more."""
    end = index + 1
    for later in range(index + 1, len(lines)):
        if has_content(lines[later]):
            if indent_of(lines[later]) < least_indent:
                break
            end = later + 1
    return end


def parent_edits(lines: list[str], index: int, step: int, keys: Sequence[str]) -> Iterator[LineEdit]:
    """Yield the edits that put one of `keys` above a line, which is indented for a key that is missing."""
    indent = indent_of(lines[index])
    for key in keys if indent >= step else ():
        message = "the key that this line is indented under is missing"
        words = f"a line '{key}:'" if key.islower() else "a line with the entry's name and a colon"
        place = f"indented by {with_count(indent - step, 'space')}" if indent > step else "at the top level"
        hint = f"put {words} above it, {place}"
        parent = f"{' ' * (indent - step)}{key}:"
        yield LineEdit(index, indent, [lines[index]], message, hint, cost=2.5, parent=parent)


def punctuation_edits(lines: list[str], index: int) -> Iterator[LineEdit]:
    """Yield the edits that add or remove a colon, a dash, a space, a comma or a `#`."""
    line = lines[index]
    lead = _LEAD.match(line)
    assert lead, "the pattern matches the empty text"
    indent, start = indent_of(line), lead.end()

    def edit(at: int, dropped: int, added: str, message: str, hint: str, cost: float = 1) -> LineEdit:
        return LineEdit(index, at, [line[:at] + added + line[at + dropped :]], message, hint, cost)

    if key := re.compile(_KEY).match(line, start):
        end, rest = key.end(), line[key.end() :]
        if re.match(r":\S", rest):
            yield edit(end, 1, ": ", "this key has no space after its colon", "put a space after the colon")
        elif sign := re.match(" *([=;]) *", rest):
            hint = f"write 'key: value', with a colon in place of '{sign[1]}'"
            yield edit(end, sign.end(), ": ", "this key has no colon", hint)
        elif not rest or rest[0] == " ":
            yield edit(end, 0, ":", "this key has no colon", "put a colon after it: 'key: value'", 1.2)
        if dots := re.match(r"::+(?= |$)", rest):
            yield edit(end, dots.end(), ":", "this key has two colons", "remove one colon")
    if re.match(r" *-[^\s-]", line):
        yield edit(indent, 1, "- ", "this item has no space after its dash", "put a space after the dash")
    elif lead[1]:
        for kept in ("", "  "):
            yield edit(indent, start - indent, kept, "this line is no item of a list", "remove the dash", 1.5)
    else:
        nearby = lines[max(0, index - _NEARBY_LINES) : index + _NEARBY_LINES]
        for level in sorted({indent_of(other) for other in nearby if other.lstrip().startswith("- ")}):
            if 0 <= indent - level <= 2:
                hint = "start it with a dash and a space, in line with the other items"
                yield edit(level, indent - level, "- ", "this item of a list has no dash", hint, 1.1)
    if re.match(r" *(//|;|/\*|--\s)", line) or re.match(r" *\w[^\s:]*( [^\s:]+){2}", line):
        yield edit(indent, 0, "# ", "this line has no key", "if it is a comment, start it with #", 1.4)
    if len(line) > _MAX_LINE_LENGTH:
        return
    no_comma = "a comma is missing between two entries", "put a comma here"
    if re.search(r"[{\[]", line):
        for gap in re.finditer(rf"""(?<=[^\s,:{{\[-])(?= +({_KEY}: |["{{]))""", line):
            yield edit(gap.start(), 0, ",", *no_comma, 1.3)
        for colon in re.finditer(rf"[{{,] *{_KEY}(?=:\S)", line):
            yield edit(
                colon.end(), 1, ": ", "this key has no space after its colon", "put a space after the colon"
            )
        for word in re.finditer(rf"[{{,] *{_KEY}(?= +[^\s,}}])", line):
            yield edit(word.end(), 0, ":", "this key has no colon", "put a colon after it: 'key: value'", 1.2)
    yield edit(_content_end(line), 0, ",", *no_comma, 1.6)
    if line[: _content_end(line)].endswith(","):
        yield edit(_content_end(line) - 1, 1, "", "this line ends in a comma", "remove the comma", 1.3)


def bracket_edits(lines: list[str], index: int) -> Iterator[LineEdit]:
    """Yield the edits that balance the quotes and brackets of a line. There are none if it is balanced."""
    line = lines[index]
    if len(line) > _MAX_LINE_LENGTH:
        return
    end = _content_end(line)

    def edit(column: int, at: int, dropped: int, added: str, message: str, hint: str) -> LineEdit:
        return LineEdit(index, column, [line[:at] + added + line[at + dropped :]], message, hint, cost=0.9)

    for quote in "\"'":
        marks = [mark.start() for mark in re.finditer(rf"(?<!\\){quote}", line[:end])]
        for mark in marks if len(marks) % 2 else ():
            if line[:mark].rstrip()[-1:] in ":,{[-" and line[mark - 1 : mark] in " {[,":
                hint = f"close it with {quote} on this line"
                if quote == "'":
                    hint += "; inside single quotes, write an apostrophe twice"
                for stop in re.finditer(r"[,}\]:]|$", line[:end]):
                    if stop.start() > mark:
                        yield edit(mark, stop.start(), 0, quote, "this quote is never closed", hint)
            else:
                for gap in reversed([*re.finditer(r": |, |\[|- ", line[:mark])]):
                    hint = f"put {quote} at the start of the value too"
                    yield edit(mark, gap.end(), 0, quote, "this quote is never opened", hint)
    opened, strays = _unmatched_brackets(line[:end])
    for column in opened:
        opener, closer = line[column], _CLOSERS[line[column]]
        words = f"this '{opener}' is never closed", f"close it with '{closer}' on this line"
        for stray in strays:
            yield edit(stray, stray, 1, closer, f"this does not close '{opener}'", f"write '{closer}'")
        for stop in reversed([*re.finditer(r"[,}\]]|$", line[:end])]):
            if stop.start() > column:
                yield edit(column, stop.start(), 0, closer, *words)
    for stray in strays:
        opener = "{" if line[stray] == "}" else "["
        message = f"this '{line[stray]}' closes nothing"
        for gap in re.finditer(r": |, |- ", line[:stray]):
            hint = f"open it with '{opener}' at the start of the value, or remove it"
            yield edit(stray, gap.end(), 0, opener, message, hint)
        yield edit(stray, stray, 1, "", message, "remove it")._replace(cost=0.95)


def _unmatched_brackets(line: str) -> tuple[list[int], list[int]]:
    """Return the columns of the opening and of the closing brackets that have no partner on the line."""
    opened: list[int] = []
    strays = []
    for token in re.finditer(r""""[^"]*"|(?<!\w)'[^']*'|[{}\[\]]""", line):
        if token[0] in _CLOSERS:
            opened.append(token.start())
        elif len(token[0]) == 1:
            partners = [column for column in opened if _CLOSERS[line[column]] == token[0]]
            if partners:
                opened.remove(partners[-1])
            else:
                strays.append(token.start())
    return opened, strays


def _content_end(line: str) -> int:
    """Return the length of the line without its comment."""
    return len(re.split(r" +# ", line)[0].rstrip())
