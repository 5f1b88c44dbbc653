"""`WebSettings`, which the plugin of the `web` section hands to the code that serves the web app."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from scoutdi.diagnostics.problems import Location
from scoutdi.manifest.manifest import Manifest


class RequestSettings(NamedTuple):
    """The keys of the `web` section that hold under any server."""

    prefix: str = "/_app"
    has_transaction: bool = False


DEFAULT_REQUEST_SETTINGS = RequestSettings()


@dataclass(frozen=True)
class WebSettings:
    """The checked `web` section.

    `application` is None if the load was called during an import, where importing it would be circular.
    `host_location` and `port_location` locate those keys, for errors when the server starts.
    """

    application: Callable[..., Any] | None
    module: str
    is_asgi: bool
    host: str
    port: int
    workers: int
    root_path: str
    host_location: Location
    port_location: Location


def web_settings(manifest: Manifest, checked: Mapping[str, Any]) -> WebSettings | None:
    """Complete the fields that the plugin has `checked`. Return None if `scoutdi run` serves nothing."""
    if not (checked := checked.get("server", {})):
        return None
    section, where = manifest.root.mapping("web"), manifest.root.key_location("web")
    host, port = (section[key].where if key in section else where for key in ("host", "port"))
    return WebSettings(**checked, host_location=host, port_location=port)


def request_settings(checked: Mapping[str, Any]) -> RequestSettings:
    return RequestSettings(**checked.get("requests", {}))
