"""Web frameworks: `fastapi` and `flask`, and under them `asgi` and `wsgi` for any other."""
