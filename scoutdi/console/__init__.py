"""A page that shows the running app, and the dependency graph as a file."""
