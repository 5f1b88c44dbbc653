"""Describes a loaded app as plain data, with secrets masked, for the command line and the console."""
