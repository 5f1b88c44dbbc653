"""Reads the URLs of the `cluster` section, and keeps their passwords out of reports and logs."""

import re
from urllib.parse import unquote

from scoutdi.plugins import Section

# The patterns are loose, since a malformed URL can hold a password too.
_PATTERNS = (re.compile(r"^(?:[\w+]*:?//?)?[^:/]*:(.+)@"), re.compile(r"(?i)password=([^&\s]+)"))


def read_url(section: Section, key: str) -> str:
    """Return the URL under `key`, or "" if there is none."""
    for password in _find_passwords(section.written(key)):
        if "${" not in password:
            section.secret(password, key=key)
    url = section.get(key, str, "").strip()
    for password in _find_passwords(url):
        mask_password(section, password)
    return url


def mask_password(section: Section, password: str) -> None:
    section.secret(password)
    section.secret(unquote(password))


def _find_passwords(url: str) -> list[str]:
    _, separator, rest = url.partition("://")
    text = rest if separator else url
    return [password for pattern in _PATTERNS for password in pattern.findall(text)]
