"""Reads and checks the section `telemetry`."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import urlsplit

from scoutdi.plugins import Section

CREDENTIAL_NAME = re.compile("(?i)auth|key|token|secret|passw|cookie|credential|licen[sc]e|dsn")

_EXAMPLE = "write the base URL of OTLP over HTTP, such as http://collector:4318"
_GRPC_PORT = 4317
_HEADER_NAME = re.compile(r"[!#$%&'*+.^_`|~0-9A-Za-z-]+")
# A shorter value, such as a tenant's name, is likely to be a word that the logs need.
_MIN_KEY_LENGTH = 16


@dataclass(frozen=True)
class TelemetrySettings:
    """The section's values. `sample` is None if it is not set."""

    otlp: str | None = field(repr=False)
    headers: Mapping[str, str] = field(repr=False)
    ca: Path | None
    sample: float | None
    prometheus: bool
    attributes: Mapping[str, str]

    @property
    def has_own_providers(self) -> bool:
        return bool(self.otlp or self.prometheus)

    def sends(self, signal: str) -> bool:
        """Return whether `traces` or `metrics` go to the collector. Some collectors take only one of them."""
        exporter = os.environ.get(f"OTEL_{signal.upper()}_EXPORTER", "")
        return bool(self.otlp) and exporter.strip().lower() != "none"

    def endpoint(self, signal: str) -> str:
        """Return the collector's URL for `traces` or `metrics`."""
        assert self.otlp
        url = urlsplit(self.otlp)
        base = re.sub(r"/v1/(traces|metrics)$", "", url.path.rstrip("/"))
        return url._replace(path=f"{base}/v1/{signal}", fragment="").geturl()

    def shown_endpoint(self, signal: str) -> str:
        """Return `endpoint` without the credentials and the query, which may hold a key."""
        url = urlsplit(self.endpoint(signal))
        return f"{url.scheme}://{url.netloc.rpartition('@')[2]}{url.path}"


def read_settings(section: Section) -> TelemetrySettings:
    attributes = section.section("attributes")
    otlp = _read_url(section)
    return TelemetrySettings(
        otlp=otlp,
        headers=_read_headers(section.section("headers")),
        ca=_read_authority(section) if otlp else None,
        sample=_read_share(section),
        prometheus=section.get("prometheus", bool, False),
        attributes={name: text for name in attributes.keys() if (text := attributes.get(name))},  # noqa: SIM118
    )


def _read_url(section: Section) -> str | None:
    text = section.get("otlp", str, "").strip()
    if text.lower() in ("", "false"):
        return None
    if fault := _fault_of(text):
        section.error("otlp", "bad-value", f"'otlp' is not a collector's URL: {fault}", _EXAMPLE)
        return None
    if urlsplit(text).port == _GRPC_PORT:
        message = f"port {_GRPC_PORT} usually takes OTLP over gRPC, but 'otlp' sends it over HTTP"
        section.warning("otlp", "bad-value", message, "use the collector's HTTP port, which is usually 4318")
    return text


def _fault_of(text: str) -> str | None:
    """Say what is wrong with a URL, without quoting it: a broken one may show its password anywhere."""
    if not text.lower().startswith(("http://", "https://")):
        return "it does not begin with http:// or https://"
    if re.search(r"[\s\x00-\x1f\x7f]", text):
        return "it contains a space or a control character"
    try:
        url = urlsplit(text)
    except ValueError:
        return "its host is malformed"
    if not url.hostname:
        return "it has no host"
    if not re.fullmatch(r"[\w-]{1,63}(\.[\w-]{1,63})*\.?|[\w.%]*:[\w:.%]+", url.hostname):
        return "its host is malformed"
    try:
        has_sound_port = url.port != 0
    except ValueError:
        has_sound_port = False
    return None if has_sound_port else "its port is not a number from 1 to 65535"


def _read_headers(section: Section) -> dict[str, str]:
    headers = {}
    for name in section.keys():  # noqa: SIM118
        value = section.get(name, str, "").strip()
        is_sendable = value.isascii() and value.isprintable()
        if CREDENTIAL_NAME.search(name) or len(value) >= _MIN_KEY_LENGTH or not is_sendable:
            section.get(name, secret=True)
            if token := value.partition(" ")[2]:  # What follows `Bearer` or `Basic`.
                section.secret(token)
        if not _HEADER_NAME.fullmatch(name):
            section.error(name, "bad-value", f"'{name}' is not a header's name", "use letters, digits and -")
        elif not is_sendable:
            message = f"the header '{name}' has a character that HTTP cannot carry"
            section.error(name, "bad-value", message, "use one line of ASCII")
        elif value:
            headers[name] = value
    return headers


def _read_authority(section: Section) -> Path | None:
    path = section.file("ca")
    if path is None:
        return None
    import ssl

    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_verify_locations(path)
    except ssl.SSLError:
        section.error("ca", "bad-value", f"'{path.name}' holds no certificate", "name a file in PEM format")
    except OSError as error:
        message = f"'{path.name}' cannot be read: {error.strerror}"
        section.error("ca", "missing-file", message, "give its path from the folder of this file")
    return path


def _read_share(section: Section) -> float | None:
    share: float | None = section.get("sample", float)
    if share is None or 0 <= share <= 1:
        return share
    hint = f"for {share:g}%, write {share / 100:g}" if 1 < share <= 100 else "for a tenth, write 0.1"
    section.error("sample", "bad-value", f"'sample' is a share from 0 to 1, not {share:g}", hint)
    return None
