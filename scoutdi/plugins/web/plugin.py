"""Reads the `web` section: what to serve and where, the endpoints' prefix, and the transaction."""

import re
import sys
from importlib.util import find_spec
from typing import Any, Literal

from scoutdi import App, plugins
from scoutdi.plugins import AppPlan, Plugin, Section
from scoutdi.plugins.web.application import import_application, is_asgi, no_routes
from scoutdi.plugins.web.schema import SCHEMA

_MAX_PORT = 65535
_Mode: Any = Literal["required", "requires_new", "supports", "not_supported", "never"]
_PATH_PREFIX = r"/(?!/)[\w\-.~!$&'()*+,;=:@%/]*"


class WebPlugin(Plugin):
    """What `scoutdi run` serves, and how requests are handled under any server.

    Attributes:
        settings: The checked section, from which the core makes its own. `server` is empty if the section
            leaves the serving to another program.
    """

    schema = SCHEMA

    def __init__(self) -> None:
        self._server: dict[str, Any] = {}
        self._requests: dict[str, Any] = {}
        self.settings = {"server": self._server, "requests": self._requests}
        self._app_name = self._mode = ""

    def configure(self, section: Section) -> None:
        self._mode = section.get("transaction", _Mode, "")
        self._requests["prefix"] = _read_path(section, "prefix", "/_app", "/_app")
        self._requests["has_transaction"] = self._mode in ("required", "requires_new")
        if not {*section.keys()} - {"prefix", "transaction"}:
            return
        self._server |= {
            "host": _read_host(section),
            "port": _read_port(section),
            "workers": _read_workers(section),
            "root_path": _read_path(section, "root_path", "", "/api"),
        }
        self._app_name = section.written("app").strip()
        module = self._app_name.partition(":")[0]
        application = import_application(section, module) if "app" in section else no_routes
        speaks_asgi = application is None or is_asgi(application)
        _require_server(section, speaks_asgi)
        self._server |= {"application": application, "module": module, "is_asgi": speaks_asgi}

    def check(self, section: Section, plan: AppPlan) -> None:
        """Report if there is nothing to serve, and warn of each job that every worker would run."""
        is_in_doubt = section.has_errors or plan.has_errors
        if self._server and "app" not in section and not (is_in_doubt or plan.beans(plugins.Endpoint)):
            section.error(None, "missing-key", "'web' does not say what to serve", "add 'app: module:name'")
        workers = self._server.get("workers", 1)
        for job in plan.jobs if workers > 1 else ():
            if job.is_scheduled and not (job.persistent or job.queue or "persistent" in job.keys):
                message = f"job '{job.name}' runs in each of the {workers} web workers"
                hint = "add 'persistent: true' to run it in only one, or 'persistent: false' if this is meant"
                job.keys.warning(None, "job-in-each-worker", message, hint)

    def listing(self, app: App) -> "plugins.Listing":
        rows = [(key, self._server[key]) for key in ("host", "port", "workers", "root_path") if self._server]
        if self._app_name and self._server["application"] is not None:
            rows.insert(0, ("interface", "ASGI" if self._server["is_asgi"] else "WSGI"))
        if self._app_name:
            rows.insert(0, ("app", self._app_name))
        rows.append(("prefix", self._requests["prefix"] or "/"))
        if self._mode:
            rows.append(("transaction", self._mode))
        return plugins.Listing("Web", ("setting", "value"), rows)


def _read_host(section: Section) -> str:
    host = section.get("host", str, "127.0.0.1").strip()
    if not host:
        section.error("host", "bad-value", "'host' is empty", "write 127.0.0.1, or 0.0.0.0 for everyone")
    return host


def _read_port(section: Section) -> int:
    port = section.get("port", int, 8000)
    if not 0 <= port <= _MAX_PORT:
        hint = f"write a number from 1 to {_MAX_PORT}, or 0 for a free port"
        section.error("port", "bad-value", f"there is no port {port}", hint)
    return port


def _read_workers(section: Section) -> int:
    workers = section.get("workers", int, 1)
    if workers < 1:
        section.error("workers", "bad-value", "'workers' is less than 1", "write 1 or more")
    elif workers > 1 and section.other("main"):
        message = "each of the workers would call 'main', and stop when it returns"
        hint = "remove 'workers', or move 'main' or 'web' into a profile"
        section.error("workers", "conflicting-keys", message, hint)
    return max(workers, 1)


def _read_path(section: Section, key: str, default: str, example: str) -> str:
    """Return a prefix without a slash at its end, which would double the one that begins each path."""
    text = section.get(key, str, default).strip()
    if text not in ("", default) and not re.fullmatch(_PATH_PREFIX, text, re.ASCII):
        message = f"'{key}' is not the beginning of a URL's path"
        hint = (
            f"write it like {example}: with a slash first, and with no host, query, space or accented letter"
        )
        section.error(key, "bad-value", message, hint)
    return text.rstrip("/")


def _require_server(section: Section, speaks_asgi: bool) -> None:
    required = ["uvicorn"] if speaks_asgi else ["uvicorn", "a2wsgi"]
    if missing := [module for module in required if not _is_installed(module)]:
        message = f"'web' needs {' and '.join(missing)}, from the extra 'web', which is not installed"
        section.error(None, "missing-extra", message, "pip install 'scoutdi[web]'")


def _is_installed(module: str) -> bool:
    if module in sys.modules:
        return sys.modules[module] is not None
    return find_spec(module) is not None
