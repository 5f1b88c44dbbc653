"""Integrations with web frameworks.

Use `fastapi` or `flask` for those frameworks, and the middleware in `asgi` or `wsgi` for any other.
"""
