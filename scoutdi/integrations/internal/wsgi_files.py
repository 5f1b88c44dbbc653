"""Tells a reply that only sends a file from a stream, whose code may still need the request's beans."""

import io
from wsgiref.types import WSGIEnvironment


def is_file(body: object, environ: WSGIEnvironment) -> bool:
    body = getattr(body, "iterable", body)  # Werkzeug wraps it again to send a range.
    wrapper = environ.get("wsgi.file_wrapper")
    return (
        (isinstance(wrapper, type) and isinstance(body, wrapper))
        or type(body).__name__ == "FileWrapper"  # Werkzeug's, where the server has none.
        or getattr(body, "file_to_stream", None) is not None  # Django's, likewise.
        or isinstance(body, io.IOBase)
    )
