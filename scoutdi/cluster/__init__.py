"""Persistent jobs and published events, coordinated through a database."""
