"""Typed properties: declarations, sources and immutable snapshots."""
