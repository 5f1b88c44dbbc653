"""Reads the `web` section: which application to serve, and on which host and port."""

import re
import sys
from importlib.util import find_spec
from typing import Any

from scoutdi import App
from scoutdi.plugins import AppPlan, Listing, Plugin, Section
from scoutdi.plugins.web.application import import_application, is_asgi
from scoutdi.plugins.web.schema import SCHEMA

_MAX_PORT = 65535
_ROOT_PATH = re.compile(r"/(?!/)[\w\-.~!$&'()*+,;=:@%/]*", re.ASCII)


class WebPlugin(Plugin):
    """An ASGI or WSGI application for `scoutdi run` to serve.

    Attributes:
        settings: The checked section, from which the core makes its `WebSettings`. Empty if it has no keys.
    """

    schema = SCHEMA
    adds_beans = False

    def __init__(self) -> None:
        self.settings: dict[str, Any] = {}
        self._app_name = ""

    def configure(self, section: Section) -> None:
        if not section.keys():
            return
        self.settings = {
            "host": _read_host(section),
            "port": _read_port(section),
            "workers": _read_workers(section),
            "root_path": _read_root_path(section),
        }
        if "app" not in section and not section.has_errors:
            section.error(None, "missing-key", "'web' does not say what to serve", "add 'app: module:name'")
        self._app_name = section.written("app").strip()
        module = self._app_name.partition(":")[0]
        application = import_application(section, module)
        speaks_asgi = application is None or is_asgi(application)
        _require_server(section, speaks_asgi)
        self.settings |= {"application": application, "module": module, "is_asgi": speaks_asgi}

    def check(self, section: Section, plan: AppPlan) -> None:
        """Warn of each job that every worker would run, unless it says `persistent: false`."""
        workers = self.settings.get("workers", 1)
        for job in plan.jobs if workers > 1 else ():
            if job.is_scheduled and not (job.persistent or job.queue or "persistent" in job.keys):
                message = f"job '{job.name}' runs in each of the {workers} web workers"
                hint = "add 'persistent: true' to run it in only one, or 'persistent: false' if this is meant"
                job.keys.warning(None, "job-in-each-worker", message, hint)

    def listing(self, app: App) -> Listing:
        rows = [
            (key, self.settings[key]) for key in ("host", "port", "workers", "root_path") if self.settings
        ]
        if self.settings.get("application") is not None:
            rows.insert(0, ("interface", "ASGI" if self.settings["is_asgi"] else "WSGI"))
        if self._app_name:
            rows.insert(0, ("app", self._app_name))
        return Listing("Web", ("setting", "value"), rows)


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


def _read_root_path(section: Section) -> str:
    """Return the prefix without a slash at its end, which would double the one that begins each path."""
    text = section.get("root_path", str, "").strip()
    if text and not _ROOT_PATH.fullmatch(text):
        message = "'root_path' is not the beginning of a URL's path"
        hint = "write it like /api: with a slash first, and with no host, query, space or accented letter"
        section.error("root_path", "bad-value", message, hint)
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
