"""Masks secret values in what scoutdi prints and logs."""

import logging
import traceback
import weakref
from collections.abc import Iterable
from contextlib import suppress
from typing import TYPE_CHECKING

from scoutdi.diagnostics.escaping import as_block, as_traceback

if TYPE_CHECKING:
    from scoutdi.diagnostics.secret_finder import SecretFinder

MASK = "***"

# The `Secrets` that are not empty. Not a WeakSet, which cannot be read while another thread adds to it.
_INSTANCES: "set[weakref.ref[Secrets]]" = set()
# After `keep_secrets`, this collects the secrets of all apps, and stands for them in `_INSTANCES`.
_kept: "Secrets | None" = None

# The attribute in which an escaped record keeps its message and traceback as they were.
UNESCAPED = "_scoutdi_unescaped"


class Secrets:
    """Every secret value that one app has held, so that it can be masked in messages from other code."""

    def __init__(self) -> None:
        self._finder: SecretFinder | None = None
        self._names: set[str] = set()

    def allow(self, name: str) -> None:
        """Never mask this name of a variable, which a mistake has made the value of a secret."""
        self._names.add(name)
        if _kept is not None and _kept is not self:
            _kept.allow(name)

    def add(self, text: str) -> None:
        """Remember a secret."""
        if self._finder is None:
            from scoutdi.diagnostics.secret_finder import SecretFinder

            self._finder = SecretFinder()
        self._finder.add(text)
        if _kept is None or _kept is self:
            _INSTANCES.add(weakref.ref(self, _INSTANCES.discard))
        else:
            _kept.add(text)

    def scrub(self, text: str) -> str:
        """Return `text` with this app's secrets masked."""
        return _mask(text, self.find(text))

    def find(self, text: str, *, whole_only: bool = False) -> list[tuple[int, int]]:
        """Return the spans of `text` that show one of this app's secrets."""
        spans = self._finder.find(text, whole_only=whole_only) if self._finder else []
        return [span for span in spans if text[slice(*span)] not in self._names] if self._names else spans


def keep_secrets() -> None:
    """From now on, remember each secret until the process ends, and not only for as long as its app."""
    global _kept
    _kept = _kept or Secrets()


def scrub(text: str) -> str:
    """Return `text` with the secrets of every app in this process masked, since the apps share one log."""
    if not _INSTANCES:
        return text
    spans: list[tuple[int, int]] = []
    for reference in _INSTANCES.copy():
        if secrets := reference():
            spans += secrets.find(text)
    return _mask(text, spans)


def _mask(text: str, spans: Iterable[tuple[int, int]]) -> str:
    """Replace the spans with the mask. Spans that overlap get one mask between them."""
    pieces = []
    position = 0
    for start, end in sorted(spans):
        if start >= position:
            pieces += [text[position:start], MASK]
        position = max(position, end)
    return "".join([*pieces, text[position:]])


def get_logger(name: str) -> logging.Logger:
    """Return a logger whose records show no secret and forge no line, whichever handler formats them."""
    logger = logging.getLogger(name)
    logger.addFilter(_mask_and_escape)
    return logger


def mask_record(record: logging.LogRecord) -> None:
    """Mask the secrets in a record's message, traceback and stack. Change only the parts that have one."""
    if not _INSTANCES:
        return
    # A structured logger needs its dict. A message that cannot be formatted is for the handler to report.
    if not isinstance(record.msg, dict):
        with suppress(Exception):
            message = record.getMessage()
            if (masked := scrub(message)) != message:
                _replace_message(record, masked)
    if (trace := _traceback_of(record)) and (masked := scrub(trace)) != trace:
        record.exc_info, record.exc_text = None, masked
    if record.stack_info:
        record.stack_info = scrub(record.stack_info)


def _replace_message(record: logging.LogRecord, masked: str) -> None:
    """Set the message. Keep the arguments if masking them is enough, as a formatter may read them."""
    template, args = record.msg, record.args
    record.msg, record.args = masked, None
    if isinstance(template, str) and isinstance(args, tuple) and args:
        args = tuple(scrub(arg) if isinstance(arg, str) else arg for arg in args)
        if template % args == masked:
            record.msg, record.args = template, args


def unescaped_texts(record: logging.LogRecord) -> tuple[str, str | None]:
    """Return the record's message and `exc_text` without the escaping that a logger of scoutdi has added."""
    return vars(record).get(UNESCAPED) or (record.getMessage(), record.exc_text)


def _mask_and_escape(record: logging.LogRecord) -> bool:
    """Make the record safe to print. As a logging filter, let every record pass."""
    error = error_of(record)  # Before the masking, which may remove it.
    mask_record(record)
    try:
        message = record.getMessage()
    except Exception:  # An argument's `__str__` has failed, which must not fail the code that logs.
        message = f"{record.msg} (the arguments cannot be shown)"
        record.msg, record.args = message, None
    trace = _traceback_of(record)
    if trace and (escaped := as_traceback(trace, error)) != trace:
        record.exc_text = escaped
    if (escaped := as_block(message)) != message:
        record.msg, record.args = escaped, None
    if record.exc_text or escaped != message:
        setattr(record, UNESCAPED, (message, trace))
    return True


def error_of(record: logging.LogRecord) -> BaseException | None:
    """Return the record's exception. Python does not check what a caller passes as `exc_info`."""
    match record.exc_info:
        case (_, BaseException() as error, _):
            return error
    return None


def _traceback_of(record: logging.LogRecord) -> str | None:
    if record.exc_text or (error := error_of(record)) is None:
        return record.exc_text
    return "".join(traceback.format_exception(error)).rstrip()
