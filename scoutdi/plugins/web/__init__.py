"""The plugin of the `web` section. It reads and checks the section, and `scoutdi run` does the serving."""
