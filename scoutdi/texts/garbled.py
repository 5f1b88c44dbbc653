"""Finds UTF-8 that an editor once read in another encoding, and saved like that."""

import re

# UTF-8 as it looks in Windows-1252 or ISO-8859-1: a Latin letter, punctuation, or two other letters.
_LATER_BYTE = "[" + bytes(range(0x80, 0xC0)).decode("cp1252", "ignore") + "\x80-\x9f]"
_GARBLED = (
    f"(?:(?<![A-Z])[ÂÃ]|(?<=[a-z])[ÄÅ]|â[€\x80]){_LATER_BYTE}"
    f"|(?:[Î-Ù]{_LATER_BYTE}|[à-í]{_LATER_BYTE}{{2}}){{2}}|\ufffd"
)


def find_garbled(source: str) -> tuple[int, str] | None:
    """Return the index of the first garbled characters in a file's text, and the way to mend them."""
    match = re.search(_GARBLED, source)
    if not match:
        return None
    raw = b"".join(char.encode("cp1252", "ignore") or char.encode("latin-1", "ignore") for char in match[0])
    meant = raw.decode("utf-8", "ignore")
    fix = f"write '{meant}' in place of '{match[0]}'" if meant else "retype the damaged characters"
    return match.start(), fix
