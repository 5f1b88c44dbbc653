"""Errors, problems, locations, and how they are shown."""
