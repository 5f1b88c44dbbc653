"""Runs an app in child processes: a fresh one for each restart in dev mode, or one for each web worker.

The process that the user has started is the *launcher*. Each child runs the same command line again.
"""
