"""Serves the `Provide[...]` markers of dependency-injector from beans and properties."""
