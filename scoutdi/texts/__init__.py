"""Translated texts: their bundles, locale fallback and text placeholders."""
