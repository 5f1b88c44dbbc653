"""A blueprint as plain data, for the command line and the console. Secrets are masked here."""
