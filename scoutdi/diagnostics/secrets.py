"""Masks secret values in what scoutdi prints and logs."""

import logging
import traceback
import weakref
from collections.abc import Iterable
from urllib.parse import quote

MASK = "***"

# A shorter secret occurs in ordinary text, where masking would garble the text and reveal the secret.
_MIN_SECRET_LENGTH = 4

# The `Secrets` of every app. Not a WeakSet, which cannot be read while another thread adds to it.
_INSTANCES: "set[weakref.ref[Secrets]]" = set()


class Secrets:
    """Every secret value that one app has held, so that it can be masked in messages from other code."""

    def __init__(self) -> None:
        self.texts: frozenset[str] = frozenset()
        _INSTANCES.add(weakref.ref(self, _INSTANCES.discard))

    def add(self, text: str) -> None:
        """Remember a secret, and the variants in which a message may quote it."""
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
        """Return `text` with this app's secrets masked."""
        return _mask(text, self.texts)


def scrub(text: str) -> str:
    """Return `text` with the secrets of every app in this process masked, since the apps share one log."""
    texts: list[str] = []
    for reference in _INSTANCES.copy():
        if secrets := reference():
            texts.extend(secrets.texts)
    return _mask(text, texts)


def _mask(text: str, secrets: Iterable[str]) -> str:
    # Longest first, because one secret may contain another.
    for secret in sorted((secret for secret in secrets if secret in text), key=len, reverse=True):
        text = text.replace(secret, MASK)
    return text


def get_logger(name: str) -> logging.Logger:
    """Return a logger that masks secrets in its records, whichever handler formats them."""
    logger = logging.getLogger(name)
    logger.addFilter(_scrub_record)
    return logger


def _scrub_record(record: logging.LogRecord) -> bool:
    """Mask secrets in the record's message and traceback. As a logging filter, let every record pass."""
    message = record.getMessage()
    if (scrubbed := scrub(message)) != message:
        record.msg, record.args = scrubbed, None
    if record.exc_info and record.exc_info[1] is not None:
        trace = "".join(traceback.format_exception(record.exc_info[1])).rstrip()
        if (scrubbed := scrub(trace)) != trace:
            record.exc_info, record.exc_text = None, scrubbed
    return True
