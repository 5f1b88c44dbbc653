"""Assembles an app from its components, and starts and stops it."""
