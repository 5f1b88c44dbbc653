"""Turns the cells of a plugin's listing into JSON data and into text, with secrets masked."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

from scoutdi.diagnostics.secret_forms import MIN_LENGTH
from scoutdi.diagnostics.secrets import MASK, scrub
from scoutdi.introspection.json_data import as_data
from scoutdi.values.convert import text_of

_SECRET_WORD = r"(?:password|passwd|passphrase|pwd|secret|token|(?:api|secret|private)[ _-]?key)"
# The word ends the name, as in `Access token`, or has only a remark after it. `tokens` is a count.
_SECRET_NAME = re.compile(rf"(?i)(?:{_SECRET_WORD}|authorization)\W*(?:\(.*\))?$")
_USER = r"://(?!\[)[^\s:/]{0,256}:(?!\d{1,5}(?:[/?#,\s]|$))"  # What follows the colon is not a port.
# What each group matches is masked, in a text that no manifest has declared secret.
_CREDENTIALS = [
    re.compile(pattern)
    for pattern in (
        _USER + r"(\S{1,4000})@",
        _USER + r"([^@/\n]{1,256})@",  # A password with a space.
        r"(?i)https?://([^\s:/?#@]{1,4000}):?@",  # A token in place of the user's name.
        r"://([^\s:/?#@]{16,4000}):?@",
        rf"""(?i)(?:{_SECRET_WORD}|[?&](?:key|sig|[\w-]*signature))=('[^']*'|"[^"]*"|\{{[^}}]*\}}|[^&\s]+)""",
    )
]
_ADDRESS = re.compile(r"(?<=\S) at 0x[0-9a-fA-F]+(?=>$)")


def masked(text: str, secrets: Iterable[str] = ()) -> str:
    """Return `text` without the apps' secrets, those given, and the credentials in any URL."""
    text = scrub(text)
    for secret in secrets:
        text = text.replace(secret, MASK)
    for pattern in _CREDENTIALS:
        text = pattern.sub(_mask_group, text)
    return text


def _mask_group(match: re.Match[str]) -> str:
    return match.string[match.start() : match.start(1)] + MASK + match.string[match.end(1) : match.end()]


def secrets_of_row(columns: Sequence[str], cells: Sequence[object]) -> list[str]:
    """Return the texts in a row's secret columns, longest first, to mask wherever the row is spoken of."""
    found = (cell for column, cell in zip(columns, cells, strict=True) if _SECRET_NAME.search(column))
    texts = (cell for cell in found if isinstance(cell, str) and len(cell) >= MIN_LENGTH)
    return sorted(texts, key=len, reverse=True)


def cell_data(column: str, cell: Any, secrets: Sequence[str] = ()) -> object:
    """Return masked JSON data for a cell of any type."""
    try:
        is_record = isinstance(cell, tuple) and hasattr(cell, "_asdict")  # Its names may be those of secrets.
        return _masked_data(column, as_data(cell._asdict() if is_record else cell), secrets)
    except Exception:  # Its `__str__` has failed, for example.
        return f"<{type(cell).__name__}>"


def _masked_data(name: str, data: object, secrets: Sequence[str]) -> object:
    if data is None or data == "" or isinstance(data, bool):  # These only say whether there is a secret.
        return data
    if _SECRET_NAME.search(name):
        return MASK
    if isinstance(data, dict):
        return {masked(key, secrets): _masked_data(key, item, secrets) for key, item in data.items()}
    if isinstance(data, list):
        return [_masked_data("", item, secrets) for item in data]
    return masked(_ADDRESS.sub("", data), secrets) if isinstance(data, str) else data


def cell_text(data: object, is_nested: bool = False) -> str:
    """Return the text that a table shows for the result of `cell_data`."""
    if isinstance(data, dict):
        text = ", ".join(f"{key}: {cell_text(item, True)}" for key, item in data.items())
        return f"{{{text}}}" if is_nested else text
    if isinstance(data, list):
        text = ", ".join(cell_text(item, True) for item in data)
        return f"[{text}]" if is_nested else text
    if data is None:
        return "null" if is_nested else ""
    return text_of(data)
