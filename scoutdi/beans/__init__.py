"""Dependency injection: `planning` checks and links the bean definitions, and `container` creates beans."""
