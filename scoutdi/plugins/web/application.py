"""Imports the application that `web.app` names, and tells ASGI from WSGI."""

import inspect
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

from scoutdi.plugins import Section, inspect_signature

_FAILED = object()  # The name may well be that of a variable which is None.


def import_application(section: Section, module: str) -> Callable[..., Any] | None:
    """Return the ASGI or WSGI application. None if that fails, or if importing it is not safe."""
    if _is_called_during_import(module):
        return None
    application = section.code("app", "install it, or move 'web' into a profile", default=_FAILED)
    if application is _FAILED:
        return None
    is_callable_object = callable(application) and not inspect.isclass(application)
    if is_callable_object and (is_asgi(application) or _is_wsgi(application)):
        return application  # type: ignore[no-any-return]
    hint = "name the application object, such as the FastAPI or Flask instance"
    if callable(application):
        hint = "if this makes the application, call it in the module and name the result"
    kind = "class" if inspect.isclass(application) else type(application).__name__
    section.error("app", "not-an-application", f"this {kind} is no ASGI or WSGI application", hint)
    return None


async def no_routes(connection: Any, receive: Any, send: Any) -> None:
    """The ASGI application that stands in for `web.app`, so that only the endpoints are served."""
    if connection["type"] == "http":
        headers = [(b"content-type", b"text/plain; charset=utf-8"), (b"content-length", b"9")]
        await send({"type": "http.response.start", "status": 404, "headers": headers})
        await send({"type": "http.response.body", "body": b"Not Found"})
    elif connection["type"] == "websocket":
        await send({"type": "websocket.close"})


def is_asgi(application: Callable[..., Any]) -> bool:
    return _accepts_args(application, 3) and (_is_async(application) or not _accepts_args(application, 2))


def _is_wsgi(application: Callable[..., Any]) -> bool:
    return _accepts_args(application, 2) and not _is_async(application)


def _is_async(application: Callable[..., Any]) -> bool:
    return any(map(inspect.iscoroutinefunction, (application, type(application).__call__)))


def _accepts_args(application: Callable[..., Any], count: int) -> bool:
    """Return whether the application can be called with `count` positional arguments."""
    try:
        inspect_signature(application).bind(*[None] * count)
    except TypeError:
        return False
    except ValueError:  # No signature is available, so assume that it does.
        pass
    return True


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
