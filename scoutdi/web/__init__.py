"""Sets up and serves the web app of the `web` section, for `scoutdi run` and `scoutdi check`."""
