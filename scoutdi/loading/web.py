"""Reads the manifest's `web` section: which application to serve, and on which host and port."""

import inspect
import re
import sys
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from scoutdi.beans.planning.factories import is_coroutine_function
from scoutdi.diagnostics.problems import Location
from scoutdi.diagnostics.report import Report
from scoutdi.manifest.manifest import Manifest
from scoutdi.values.annotations import inspect_signature
from scoutdi.values.import_errors import ImportFailedError
from scoutdi.values.nodes import MappingNode, Node, ScalarNode
from scoutdi.values.reader import ValueReader

_MAX_PORT = 65535
_ROOT_PATH = re.compile(r"/(?!/)[\w\-.~!$&'()*+,;=:@%/]*", re.ASCII)


@dataclass(frozen=True)
class WebSettings:
    """The checked `web` section.

    `application` is None where importing it is not safe; see `_is_called_during_import`. `host_location` and
    `port_location` locate those keys, for errors when the server starts.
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


def read_web(manifest: Manifest, reader: ValueReader) -> WebSettings | None:
    """Read the `web` section and import its application. Return None if there is no such section."""
    section, report = manifest.root.mapping("web"), reader.report
    if not section.entries:
        return None
    where = manifest.root.key_location("web")
    host_location = section["host"].where if "host" in section else where
    port_location = section["port"].where if "port" in section else where
    host = reader.get(section, "host", str, "127.0.0.1").strip()
    port = reader.get(section, "port", int, 8000)
    if not host:
        report.error(
            "bad-value", host_location, "'host' is empty", "write 127.0.0.1, or 0.0.0.0 for everyone"
        )
    if not 0 <= port <= _MAX_PORT:
        hint = f"write a number from 1 to {_MAX_PORT}, or 0 for a free port"
        report.error("bad-value", port_location, f"there is no port {port}", hint)
    workers = reader.count(section, "workers", 1, least=1)
    if workers > 1 and manifest.root.get("main"):
        message = "each of the workers would call 'main', and stop when it returns"
        hint = "remove 'workers', or move 'main' or 'web' into a profile"
        report.error("conflicting-keys", section["workers"].where, message, hint)
    root_path = _read_root_path(section, reader)
    app_node = section.get("app")
    if app_node is None and not section.has_errors:
        report.error("missing-key", where, "'web' does not say what to serve", "add 'app: module:name'")
    module = app_node.text.strip().partition(":")[0] if isinstance(app_node, ScalarNode) else ""
    application = None
    if app_node and not _is_called_during_import(module):
        application = _import_application(app_node, manifest, report)
    is_asgi = application is None or _is_asgi(application)
    required = ["uvicorn"] if is_asgi else ["uvicorn", "a2wsgi"]
    missing = [package for package in required if not _is_installed(package)]
    if missing:
        message = f"'web' needs {' and '.join(missing)}, from the extra 'web', which is not installed"
        report.error("missing-extra", where, message, "pip install 'scoutdi[web]'")
    return WebSettings(
        application, module, is_asgi, host, port, workers, root_path, host_location, port_location
    )


def _read_root_path(section: MappingNode, reader: ValueReader) -> str:
    """Return the prefix without a slash at its end, which would double the one that begins each path."""
    text: str = reader.get(section, "root_path", str, "").strip()
    if text and not _ROOT_PATH.fullmatch(text):
        message = "'root_path' is not the beginning of a URL's path"
        hint = "write it like /api: with a slash first, and with no host, query, space or accented letter"
        reader.report.error("bad-value", section["root_path"].where, message, hint)
    return text.rstrip("/")


def _import_application(node: Node, manifest: Manifest, report: Report) -> Callable[..., Any] | None:
    """Import the ASGI or WSGI application, or report an error and return None."""
    try:
        application = manifest.importer.resolve(node)
    except ImportFailedError as error:
        hint = "install it, or move 'web' into a profile" if error.absent_dependency else error.hint
        error.report(report, node.where, hint)
        return None
    is_callable_object = callable(application) and not inspect.isclass(application)
    if is_callable_object and (_is_asgi(application) or _is_wsgi(application)):
        return application  # type: ignore[no-any-return]
    hint = "name the application object, such as the FastAPI or Flask instance"
    if callable(application):
        hint = "if this makes the application, call it in the module and name the result"
    kind = "class" if inspect.isclass(application) else type(application).__name__
    report.error("not-an-application", node.where, f"this {kind} is no ASGI or WSGI application", hint)
    return None


def _is_called_during_import(module: str) -> bool:
    """Return whether `load` was called while a module is being imported, or by `module` run as a script.

    That is how a web application gets its app, so importing the application from here would be circular.
    """
    for frame, _ in traceback.walk_stack(inspect.currentframe()):
        is_module_level = frame.f_code.co_name == "<module>" and frame.f_locals is frame.f_globals
        if not is_module_level:
            continue
        if frame.f_globals.get("__name__") == "__main__":
            if _is_file_of_module(frame.f_code.co_filename, module):
                return True
        elif frame.f_globals.get("__spec__") is not None:
            return True
    return False


def _is_file_of_module(filename: str, module: str) -> bool:
    path_parts = Path(filename).with_suffix("").parts
    module_parts = tuple(module.split("."))
    return bool(module) and path_parts[-len(module_parts) :] == module_parts


def _is_installed(module: str) -> bool:
    if module in sys.modules:
        return sys.modules[module] is not None
    return find_spec(module) is not None


def _is_asgi(application: Callable[..., Any]) -> bool:
    return _accepts_args(application, 3) and (
        is_coroutine_function(application) or not _accepts_args(application, 2)
    )


def _is_wsgi(application: Callable[..., Any]) -> bool:
    return _accepts_args(application, 2) and not is_coroutine_function(application)


def _accepts_args(application: Callable[..., Any], count: int) -> bool:
    """Return whether the application can be called with `count` positional arguments."""
    try:
        inspect_signature(application).bind(*[None] * count)
    except TypeError:
        return False
    except ValueError:  # No signature is available, so assume that it does.
        pass
    return True
