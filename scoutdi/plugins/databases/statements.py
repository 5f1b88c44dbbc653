"""Tells from the text of an SQL statement what it does to its transaction."""

import re
from typing import Literal

# A "change" is an INSERT or its like, and a "write" is anything else that may write. SQLite runs an
# "outside" statement only outside a transaction.
Kind = Literal["read", "change", "write", "outside", "begin", "commit", "rollback"]

_MOST_CACHED = 1000
_MAX_CACHED_LENGTH = 2000
_GAP = r"(?:[\s(;]|--[^\n]*|/\*.*?\*/)*+"
_OUTSIDE_PRAGMAS = "foreign_keys|journal_mode|synchronous|temp_store|page_size|auto_vacuum"
_PATTERNS: dict[Kind, str] = {  # The first that matches counts.
    "change": r"(?:insert|update|delete|replace)\b",
    "commit": r"(?:commit|end|prepare\s+transaction)\b",
    "rollback": r"(?:abort|rollback)\b(?!(?:\s+\w+)?\s+to\b)",
    "begin": r"begin(?:\s+\w+)*[\s;]*\Z",
    "outside": (
        r"(?:vacuum|attach|detach)\b"
        rf"|pragma\s+(?:\w+\.)?(?:wal_checkpoint|(?:{_OUTSIDE_PRAGMAS})\s*[=(])"
    ),
    "write": (
        r"with\b.*\b(?:insert|update|delete|replace\s+into)\b"
        r"|pragma\s+(?:\w+\.)?(?:optimize|incremental_vacuum|(?:user_version|application_id)\s*[=(])"
    ),
    "read": r"(?:select|values|with|explain|pragma)\b",
}
_START = re.compile(
    f"{_GAP}(?:{'|'.join(f'(?P<{kind}>{pattern})' for kind, pattern in _PATTERNS.items())})",
    re.DOTALL | re.IGNORECASE,
)
_LAST_COMMIT = re.compile(r"(?i);\s*commit[\s;]*\Z")  # Some drivers take a whole script.


class _Kinds(dict[str, Kind]):
    """The kind of any statement. Looking up a recent one costs no call."""

    def __missing__(self, statement: str) -> Kind:
        match = _START.match(statement)
        kind: Kind = next((kind for kind in _PATTERNS if match and match[kind]), "write")
        if _LAST_COMMIT.search(statement):
            kind = "commit"
        if len(self) >= _MOST_CACHED:
            self.clear()
        if len(statement) < _MAX_CACHED_LENGTH:
            self[statement] = kind
        return kind


KINDS = _Kinds()
