"""Lists the texts that would give a secret away: the value, its lines, and the passwords inside it."""

import re
from collections.abc import Iterator
from contextlib import suppress
from urllib.parse import unquote, unquote_plus

# A shorter secret occurs in ordinary text, where masking would garble the text and reveal the secret.
MIN_LENGTH = 4

# A line break, with the margin that a traceback or a log puts before the next line.
LINE_BREAK = re.compile(r"\r?\n[\s|]*")

# Public certificates have these lines too.
_PEM_BOUNDARY = re.compile(r"-----(BEGIN|END) [A-Z0-9 ]+-----")
_PASSWORD_KEY = r"(?i)(?:password|passwd|pwd|secret|token|api[_-]?key)"
# Parsers disagree on where a password with unescaped punctuation ends, so each reading has a pattern.
_PASSWORDS = [
    re.compile(pattern)
    for pattern in (
        r"://[^\s:/]*:(.{1,4000})@",  # In a URL, up to the last @,
        r"://[^\s:/]*:([^@\n]{1,4000})@",  # up to the first @,
        r"://[^\s:/]*:([^/?#\n]{1,4000})@",  # or up to the last @ before the path.
        r"://([^\s:/@]{16,}):?@",  # A token in place of the user's name.
        _PASSWORD_KEY + r"=([^&#\s]+)",  # In a query.
        _PASSWORD_KEY + r" *= *((?:\\.|[^\s\\'])+)",  # In libpq's keywords, bare
        _PASSWORD_KEY + r" *= *'((?:\\.|[^\\'])+)'",  # or quoted.
        _PASSWORD_KEY + r"=\{?([^;}\n]+)",  # In an ODBC connection string.
    )
]


def forms_of(secret: str) -> set[str]:
    """Return the texts to look for. They are not escaped, as the finder undoes the escapes in a message."""
    parts = {secret, secret.strip(), LINE_BREAK.sub("\n", secret.strip())}
    parts.update(_lines(secret), _passwords(secret))
    forms = {form for part in parts for form in (part, part.upper(), part.lower())}
    for form in [form for form in forms if not form.isascii()]:
        # What is left of the escapes in a URL or in the repr of bytes: one character for each byte.
        with suppress(UnicodeError):
            forms.add(form.encode(errors="surrogateescape").decode("latin-1"))
    forms |= {form.replace(" ", "+") for form in forms}  # As in a submitted form.
    return {form for form in forms if len(form) >= MIN_LENGTH and not form.isspace()}


def _lines(secret: str) -> Iterator[str]:
    """Yield the lines of a secret, except those that any text may have, such as a lone brace."""
    for line in map(str.strip, secret.splitlines()):
        if sum(map(str.isalnum, line)) >= MIN_LENGTH and not _PEM_BOUNDARY.fullmatch(line):
            yield line


def _passwords(secret: str) -> Iterator[str]:
    """Yield each password of a URL or a connection string, both as written and as a driver reads it."""
    for pattern in _PASSWORDS:
        for password in pattern.findall(secret):
            yield from (password, unquote(password), unquote_plus(password))
            yield re.sub(r"\\(.)", r"\1", password)
