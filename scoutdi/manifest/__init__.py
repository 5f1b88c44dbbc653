"""Reads manifest files, and merges them into one validated manifest."""
