"""Concurrency basics: the app's event loop, the clock, and a way to run the same code sync or async."""
