"""Lets each plugin turn its section of the manifest into beans and jobs."""
