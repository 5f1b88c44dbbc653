"""Recognises a WSGI response that only sends a file, and so needs no request beans while it is sent."""

import io
from wsgiref.types import WSGIEnvironment


def is_file(body: object, environ: WSGIEnvironment) -> bool:
    """Return whether `body` only sends a file. Unlike a stream, a file does not need the request's beans."""
    body = getattr(body, "iterable", body)  # Werkzeug adds another wrapper to send a range.
    wrapper = environ.get("wsgi.file_wrapper")
    return (
        (isinstance(wrapper, type) and isinstance(body, wrapper))
        or type(body).__name__ == "FileWrapper"  # Werkzeug's wrapper, if the server has none.
        or getattr(body, "file_to_stream", None) is not None  # Django's FileResponse, likewise.
        or isinstance(body, io.IOBase)
    )
