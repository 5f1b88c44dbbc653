"""Percent-encodes the value of a placeholder, and finds the values that would break a URL without that."""

import re
from collections.abc import Iterator
from typing import NamedTuple
from urllib.parse import quote

from scoutdi.diagnostics.problems import Location
from scoutdi.diagnostics.report import Explanation

_MAX_PARTS = 200
_STRAY_PERCENT = "%(?![0-9A-Fa-f]{2})"
_OPEN_URL = re.compile(r"""://([^\s/?#"'<>]*)(/[^\s?#"'<>]*)?(\?[^\s#"'<>]*)?\Z""")


class UrlPart(NamedTuple):
    """A piece of an expanded text. `name` is that of its placeholder, and empty for literal text."""

    text: str
    name: str


def percent_encoded(text: str) -> str:
    return quote(text, safe="", errors="surrogateescape")


def find_url_breakers(parts: list[UrlPart], where: Location) -> Iterator[Explanation]:
    """Yield a warning for each value that has a character with a meaning in its part of a URL."""
    parts = parts[:_MAX_PARTS]
    # Values are blanked out, so that a bad one does not move the others. A base URL gives the structure.
    outline = [part.text if not part.name or re.match(r"[\w+:.-]+://", part.text) else "x" for part in parts]
    for index, (text, name) in enumerate(parts):
        url = _OPEN_URL.search("".join(outline[:index])[-2000:]) if name else None
        if url and (place := _broken_place(text, url, "".join(outline[index + 1 :]))):
            message = f"the value of {name} has a character that breaks the {place} of this URL"
            hint = f"write ${{{name}|url}}, which percent-encodes it"
            yield Explanation("unencoded-value", where, message, hint, cause=("unencoded-value", name))


def _broken_place(value: str, url: re.Match[str], after: str) -> str:
    """Return the part of the URL that `value` breaks, or "". `url` matches the text before the value."""
    authority, path, query = url.groups()
    if query is not None:
        if query[-1] in "?&":  # The value is one or more whole parameters.
            breakers = r"[#\s]"
        else:
            breakers = "[&#]" if "://" in value else rf"[&#+\s]|{_STRAY_PERCENT}"
        return "query" if re.search(breakers, value) else ""
    if path is not None:
        is_file = not authority  # As in `sqlite:///shop.db`, whose path is taken as it is.
        ends_url = not after and re.search(r"^[?#]|\?[\w.-]+=", value)
        is_segment = not (is_file or ends_url or "/" in value)
        return "path" if is_segment and re.search(rf"[?#\s]|{_STRAY_PERCENT}", value) else ""
    if not re.match(r"[^\s/?#]*@", after) or "@" in authority:
        return ""  # The value is the host, with or without what stands around that.
    is_password = ":" in authority
    has_own_password = after.startswith(":") and not is_password
    if re.search(rf"[@/?#\[\]\s]|{_STRAY_PERCENT}", value) or (has_own_password and ":" in value):
        return "password" if is_password else "user name"
    return ""
