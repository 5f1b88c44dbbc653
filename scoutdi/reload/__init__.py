"""Watches an app's files, and applies edits of its config and texts while it runs."""
