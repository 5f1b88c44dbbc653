"""Turns the manifest's beans into a checked `Plan`, without creating any bean. Start at `planner`."""
