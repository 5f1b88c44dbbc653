"""Translated texts: bundles, locales and placeholders."""
