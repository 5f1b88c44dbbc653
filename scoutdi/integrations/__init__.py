"""Integrations with web frameworks.

Use `fastapi`, `flask` or `django` for those frameworks, and the middleware in `asgi` or `wsgi` for any other.
"""
