"""Loads a manifest into a `Blueprint`: the checked description of an app, with nothing running yet.

A load has two steps. `sources.py` reads the files, and `blueprint.py` checks and plans what they say.
"""
