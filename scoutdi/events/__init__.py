"""Observers, and the events that scoutdi fires."""
