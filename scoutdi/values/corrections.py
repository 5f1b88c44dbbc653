"""Guesses the value that was meant by text that does not fit its type. Never use it for a secret."""

import re
from typing import Any

from scoutdi.diagnostics.problems import closest_match

_TRUE_WORDS = ("y", "t", "enable", "enabled", "active", "always", "ja", "oui", "si")
_FALSE_WORDS = ("n", "f", "disable", "disabled", "inactive", "never", "none", "null", "nein", "non")
_SIZE_UNITS = {"k": 1, "m": 2, "g": 3, "t": 4}
_TIME_UNITS = r"ms|s|secs?|seconds?|m|mins?|minutes?|h|hours?|d|days?"


def correction(text: str, hint: Any) -> str:
    """Return a remedy that names the value to write for the type `hint`, or "" if none is likely."""
    text = text.strip()
    if hint is bool:
        return _boolean(text.lower().rstrip(",;."))
    return _number(text, hint is int) if len(text) < 40 else ""


def url_correction(text: str) -> str:
    """Return a remedy that names the URL which was most likely meant, or ""."""
    if re.search(r"[@?#'\"]", text):  # It may hold a password, or the general hint is better.
        return ""
    if slip := re.fullmatch(r"(https?|wss?|ftp)(?::/?|[;:]?//|:\\\\|:? +:?//|:// +)(\w\S*)", text):
        return f"write {slip[1]}://{slip[2]}"
    if slip := re.fullmatch(r"([a-z+]+);?//(\w\S*)", text):
        return f"write {slip[1]}://{slip[2]}"
    if host := re.fullmatch(r"(?://)?(\w[\w.-]*(?::\d+)?(?:/\S*)?)", text):
        return f"put its scheme in front, as in https://{host[1]}"
    if re.fullmatch(r"https?://[\w.-]+:[^/]*(/.*)?", text) and " " not in text:
        return "write its port as a number up to 65535"
    return "remove the spaces, or write %20 for each" if re.match(r"\w+://.* ", text) else ""


def _boolean(text: str) -> str:
    if text in _TRUE_WORDS or text in _FALSE_WORDS:
        return f"write {'true' if text in _TRUE_WORDS else 'false'}"
    match = closest_match(text, ("true", "false", "yes", "off"))
    return f"did you mean '{match}'? Write true or false" if match else ""


def _number(text: str, is_whole: bool) -> str:
    if re.fullmatch(r"[-+]?[1-9]\d{0,2}([,.' \u2019])\d{3}(\1\d{3})*", text):
        digits = re.sub(r"[^-\d]", "", text)
        if is_whole or text.count(",") != 1:
            return f"write {digits}, with no thousands separator"
        return f"write {digits} with no thousands separator, or {text.replace(',', '.')} with a point"
    if not is_whole and re.fullmatch(r"[-+]?\d+,\d+", text):
        return f"write {text.replace(',', '.')}, with a point for decimals"
    if is_whole and re.fullmatch(r"[-+]?\d*\.\d+", text):
        return "write a whole number, or change the type to float"
    if re.fullmatch(r"\d[\dOol]*\d|\d+[Oo]+", text):
        return f"write {text.translate(str.maketrans('Ool', '001'))}, with digits in place of the letters"
    suffixed = re.fullmatch(r"([-+]?\d+(?:\.\d+)?) *([A-Za-z]+|[%,;])", text)
    if not suffixed:
        return ""
    amount, unit = suffixed[1], suffixed[2].lower()
    if unit in ",;":
        return f"write {amount}, without the '{unit}'"
    if unit == "%" and not is_whole:
        return f"write {float(amount) / 100:g} for a fraction, or {amount} without the %"
    if size := re.fullmatch(r"([kmgt])(i?b|i)", unit):
        count = int(float(amount) * (1024 if "i" in unit else 1000) ** _SIZE_UNITS[size[1]])
        return f"write {amount} without the unit, or {count} for bytes; the type ByteSize takes units"
    if re.fullmatch(_TIME_UNITS, unit):
        return f"write {amount} without the unit; only a duration takes one"
    if unit == "k":
        return f"write {float(amount) * 1000:.0f}"
    return f"write {amount}, without the '{suffixed[2]}'"
