"""Watching files, and swapping in what they now say."""
