"""Error reporting: the exception classes, the problems found in a manifest, and the masking of secrets."""
