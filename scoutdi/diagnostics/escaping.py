"""Makes text from users safe to print: it can neither drive a terminal nor pass for a record of the log."""

import re
from traceback import TracebackException

# The start of the note that scoutdi adds to an error. That note is one line, and is escaped already.
CONTEXT_NOTE_PREFIX = "Run context: "

# Control characters other than tab and line feed, the Unicode line breaks, the characters that override the
# direction of text, and surrogates, which no encoding takes.
UNSAFE_CHARACTER = r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]"
_INDENT = "  "


def as_line(text: str) -> str:
    """Return the text on one line, with line feeds and unsafe characters written as escape sequences."""
    return escape_unsafe(text).replace("\n", "\\n")


def as_block(text: str) -> str:
    """Escape unsafe characters, and indent the text so that only its first line is in the first column."""
    first, *rest = escape_unsafe(text).split("\n")
    if any(line and not line.startswith(_INDENT) for line in rest):
        rest = [line and _INDENT + line for line in rest]
    return "\n".join([first, *rest])


def as_traceback(text: str, error: BaseException | None) -> str:
    """Escape the unsafe characters in `text`, which is the traceback of `error`.

    It keeps Python's layout, unless a message or a note begins a line of its own, or the error is not known.
    Then all of it is indented.
    """
    if error is None or _begins_a_line(error):
        return as_block("\n" + text)[1:]
    return escape_unsafe(text)


def _begins_a_line(error: BaseException) -> bool:
    """Return whether text from the error, or from one that led to it, is in its traceback's first column."""
    chained: TracebackException | None = TracebackException.from_exception(error, limit=0, compact=True)
    while chained is not None:
        lines = "".join(chained.format_exception_only()).split("\n")
        unindented = [line for line in lines if line and not line.startswith(_INDENT)]
        notes = getattr(chained, "__notes__", None)
        for line in unindented[1:]:  # The first one begins with the error's class.
            if not (line.startswith(CONTEXT_NOTE_PREFIX) and isinstance(notes, list) and line in notes):
                return True
        chained = chained.__cause__ or chained.__context__
    return False


def escape_unsafe(text: str) -> str:
    return text if text.isprintable() else re.sub(UNSAFE_CHARACTER, lambda match: ascii(match[0])[1:-1], text)
