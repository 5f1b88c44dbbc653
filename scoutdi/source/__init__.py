"""Reads the app's own Python source for mistakes. Only `scoutdi check` and dev mode import this package."""
