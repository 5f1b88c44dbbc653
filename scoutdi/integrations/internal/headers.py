"""Derives the locale and the correlation id of a request from its headers."""

import os
import re
from collections.abc import Collection
from functools import lru_cache

from scoutdi.texts import locales
from scoutdi.texts.bundles import Catalog

CORRELATION_HEADER = "X-Correlation-Id"

# The id goes into logs and back into a header, so it must be harmless in both.
_CORRELATION_ID = re.compile(r"[A-Za-z0-9][A-Za-z0-9._:=+/-]{0,127}")
_LANGUAGE = re.compile(
    r"\s*(\*|[a-z]{1,8}(?:[-_][a-z0-9]{1,8})*)\s*(?:;\s*q\s*=\s*(0?\.\d+|0\.?|1(?:\.0*)?)\s*)?",
    re.ASCII | re.IGNORECASE,
)
_MAX_HEADER_LENGTH = 1024

_unused_ids: list[str] = []  # Made many at a time, since asking the system takes longer than all the rest.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_unused_ids.clear)


def correlation_id_for(header: str) -> str:
    """Return the client's correlation id if it is valid, or else a new one."""
    if header and _CORRELATION_ID.fullmatch(header):
        return header
    while True:
        try:
            return _unused_ids.pop()
        except IndexError:
            _unused_ids.extend(os.urandom(16 * 256).hex(" ", 16).split())


def locale_for(accept_language: str, catalog: Catalog) -> str:
    """Return the locale of the catalog that best matches `Accept-Language`, or else the default locale."""
    if not accept_language:
        return catalog.locale
    if len(accept_language) > _MAX_HEADER_LENGTH:
        accept_language = accept_language[:_MAX_HEADER_LENGTH].rpartition(",")[0]
    return _negotiate(accept_language, (catalog.locale, *catalog.locales()))


@lru_cache(maxsize=256)
def _negotiate(accept_language: str, available: tuple[str, ...]) -> str:
    """Return the available locale that the header prefers. The first available locale is the default."""
    matches = filter(None, map(_LANGUAGE.fullmatch, accept_language.split(",")))
    preferences = [(locales.normalise(match[1]), float(match[2] or 1)) for match in matches]
    refused = {name for name, weight in preferences if not weight}
    for name, weight in sorted(preferences, key=lambda preference: -preference[1]):
        if weight and (locale := _closest_locale(name, available, refused)):
            return locale
    return available[0]


def _closest_locale(requested: str, available: tuple[str, ...], refused: Collection[str]) -> str | None:
    """Return the best match for one language range: for `de_CH`, itself, then `de`, then any `de_*`."""
    chain = locales.fallbacks(requested)[:-1]
    allowed = [name for name in available if not any(parent in refused for parent in locales.parents(name))]
    if requested == "*":
        return next(iter(allowed), None)
    own = locales.parents(requested)
    exact = [name for name in chain if name in allowed or (name in own and name in available)]
    # The sooner a locale's chain meets the requested one, the closer it is: `es_MX` is closest to `es_AR`.
    related = [name for link in chain for name in allowed if link in locales.fallbacks(name)]
    return next((name for name in exact + related if name not in refused), None)
