"""Runs the command line as `python -m scoutdi`."""

from scoutdi.cli import main

main()
