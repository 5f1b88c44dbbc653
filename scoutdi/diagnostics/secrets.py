"""Keeping secret values out of what scoutdi prints and logs."""

import logging
import traceback
import weakref
from collections.abc import Iterable
from urllib.parse import quote

MASK = "***"

# Anything shorter occurs in ordinary text, where masking it would garble the text and give it away.
_MIN_SECRET_LENGTH = 4

# Not a WeakSet, which cannot be read while another thread adds to it.
_INSTANCES: "set[weakref.ref[Secrets]]" = set()


class Secrets:
    """Every secret text that one app has held, for scrubbing messages that other code wrote."""

    def __init__(self) -> None:
        self.texts: frozenset[str] = frozenset()
        _INSTANCES.add(weakref.ref(self, _INSTANCES.discard))

    def add(self, text: str) -> None:
        variants = {
            text,
            text.strip(),
            text.upper(),
            text.lower(),
            repr(text)[1:-1],
            quote(text, safe="", errors="replace"),
        }
        self.texts |= {variant for variant in variants if len(variant) >= _MIN_SECRET_LENGTH}

    def scrub(self, text: str) -> str:
        return _mask(text, self.texts)


def scrub(text: str) -> str:
    """`text` without the secrets of any app in this process, as they share its log."""
    texts: list[str] = []
    for reference in _INSTANCES.copy():
        if secrets := reference():
            texts.extend(secrets.texts)
    return _mask(text, texts)


def _mask(text: str, secrets: Iterable[str]) -> str:
    # The longest first, as one may be part of another.
    for secret in sorted((secret for secret in secrets if secret in text), key=len, reverse=True):
        text = text.replace(secret, MASK)
    return text


def get_logger(name: str) -> logging.Logger:
    """A logger whose records hold no secret, whichever handler formats them."""
    logger = logging.getLogger(name)
    logger.addFilter(_scrub_record)
    return logger


def _scrub_record(record: logging.LogRecord) -> bool:
    message = record.getMessage()
    if (scrubbed := scrub(message)) != message:
        record.msg, record.args = scrubbed, None
    if record.exc_info and record.exc_info[1] is not None:
        trace = "".join(traceback.format_exception(record.exc_info[1])).rstrip()
        if (scrubbed := scrub(trace)) != trace:
            record.exc_info, record.exc_text = None, scrubbed
    return True
