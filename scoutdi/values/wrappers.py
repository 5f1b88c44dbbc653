"""Looks inside the objects in which pydantic wraps text, such as a `SecretStr` or a `PostgresDsn`."""

import re
import sys
from typing import Any

from scoutdi.diagnostics.secrets import MASK
from scoutdi.values.hints import is_model, origin_class

_URL_CLASSES = ("_BaseUrl", "_BaseMultiHostUrl", "Url", "MultiHostUrl")
# It also finds the password of a malformed URL, since those are the ones that a problem quotes.
_PASSWORD = re.compile(
    r"(?<=:)(?!//|\s).{1,1000}(?=@)|(?<=://)[^\s:/@]{16,1000}(?=@)"
    r"|(?:(?<=password=)|(?<=passwd=)|(?<=pwd=)|(?<=secret=)|(?<=token=)|(?<=api_key=)|(?<=apikey=))[^&\s]+",
    re.IGNORECASE,
)


def is_secret_type(hint: Any) -> bool:
    """Return whether the hint is a class that hides its content, as `SecretStr` does."""
    return hasattr(hint, "get_secret_value")


def is_url_type(hint: Any) -> bool:
    """Return whether the hint is one of pydantic's URL or DSN classes."""
    cls = origin_class(hint) if "pydantic_core" in sys.modules else None
    return cls is not None and any(
        base.__name__ in _URL_CLASSES and base.__module__.startswith("pydantic") for base in cls.__mro__
    )


def has_password(url: str) -> bool:
    return ("@" in url or "=" in url) and _PASSWORD.search(url) is not None


def without_password(url: str) -> str:
    return _PASSWORD.sub(MASK, url) if has_password(url) else url


def is_wrapper(value: object) -> bool:
    """Return whether `value` is a secret, a URL, a UUID or the like, which stands for one piece of text."""
    kind = type(value)
    is_known = kind.__module__.startswith(("pydantic", "uuid", "ipaddress")) and not is_model(kind)
    return is_known or is_secret_type(kind) or is_url_type(kind)


def revealed(value: Any) -> Any:
    """Return `value` with each secret in it, such as a `SecretStr`, replaced by its content."""
    if is_secret_type(type(value)):
        return revealed(value.get_secret_value())
    if isinstance(value, bytes):
        return value.decode(errors="surrogateescape")
    if isinstance(value, list):
        return [revealed(item) for item in value]
    if isinstance(value, dict):
        return {key: revealed(item) for key, item in value.items()}
    return value
