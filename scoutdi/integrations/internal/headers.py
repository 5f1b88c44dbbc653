"""What a request's headers say about its run context."""

import re
import uuid
from collections.abc import Collection
from functools import lru_cache

from scoutdi.texts import locales
from scoutdi.texts.bundles import Catalog

CORRELATION_HEADER = "X-Correlation-Id"

# It goes into logs and back into a header, so it must be harmless in both.
_CORRELATION_ID = re.compile(r"[A-Za-z0-9][A-Za-z0-9._:=+/-]{0,127}")
_LANGUAGE = re.compile(
    r"\s*(\*|[a-z]{1,8}(?:[-_][a-z0-9]{1,8})*)\s*(?:;\s*q\s*=\s*(0?\.\d+|0\.?|1(?:\.0*)?)\s*)?",
    re.ASCII | re.IGNORECASE,
)
_LONGEST_HEADER = 1024


def correlation_id_for(sent: str) -> str:
    return sent if _CORRELATION_ID.fullmatch(sent) else uuid.uuid4().hex


def locale_for(accepted: str, catalog: Catalog) -> str:
    """The locale with texts that `Accept-Language` likes best, else the app's own."""
    if not accepted:
        return catalog.locale
    if len(accepted) > _LONGEST_HEADER:
        accepted = accepted[:_LONGEST_HEADER].rpartition(",")[0]
    return _negotiated(accepted, (catalog.locale, *catalog.locales()))


@lru_cache(maxsize=256)
def _negotiated(accepted: str, offered: tuple[str, ...]) -> str:
    matches = filter(None, map(_LANGUAGE.fullmatch, accepted.split(",")))
    wishes = [(locales.normalise(match[1]), float(match[2] or 1)) for match in matches]
    refused = {name for name, weight in wishes if not weight}
    for name, weight in sorted(wishes, key=lambda wish: -wish[1]):
        if weight and (found := _closest(name, offered, refused)):
            return found
    return offered[0]


def _closest(wish: str, offered: tuple[str, ...], refused: Collection[str]) -> str | None:
    """For `de_CH`: itself, then `de`, then another kind of `de`."""
    chain = locales.fallbacks(wish)[:-1]
    wider = [name for name in chain if name in offered and name not in refused]
    related = [
        name
        for name in offered
        if (wish == "*" or name.partition("_")[0] == chain[-1])
        and not any(each in refused for each in locales.fallbacks(name))
    ]
    return next(iter(wider + related), None)
