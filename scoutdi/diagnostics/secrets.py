"""Keeping secret values out of what scoutdi prints and logs."""

import logging
import traceback
import weakref
from urllib.parse import quote

MASK = "***"

# Anything shorter occurs in ordinary text, where masking it would garble the text and give it away.
_SHORTEST = 4

# Not a WeakSet, which cannot be read while another thread adds to it.
_ALL: "set[weakref.ref[Secrets]]" = set()


class Secrets:
    """Every secret text that one app has held, for scrubbing messages that other code wrote."""

    def __init__(self) -> None:
        self._texts: tuple[str, ...] = ()
        _ALL.add(weakref.ref(self, _ALL.discard))

    def add(self, text: str) -> None:
        forms = {text, text.strip(), repr(text)[1:-1], quote(text, safe="", errors="replace")}
        new = {form for form in forms if len(form) >= _SHORTEST}.difference(self._texts)
        if new:
            self._texts = tuple(sorted([*self._texts, *new], key=len, reverse=True))

    def scrub(self, text: str) -> str:
        for secret in self._texts:
            text = text.replace(secret, MASK)
        return text


def scrub(text: str) -> str:
    """`text` without the secrets of any app in this process, as they share its log."""
    for reference in _ALL.copy():
        if (secrets := reference()) is not None:
            text = secrets.scrub(text)
    return text


def get_logger(name: str) -> logging.Logger:
    """A logger whose records hold no secret, whichever handler formats them."""
    logger = logging.getLogger(name)
    logger.addFilter(_scrub_record)
    return logger


def _scrub_record(record: logging.LogRecord) -> bool:
    message = record.getMessage()
    if (clean := scrub(message)) != message:
        record.msg, record.args = clean, None
    if record.exc_info and record.exc_info[1] is not None:
        trace = "".join(traceback.format_exception(record.exc_info[1])).rstrip()
        if (clean := scrub(trace)) != trace:
            record.exc_info, record.exc_text = None, clean
    return True
