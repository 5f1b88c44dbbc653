"""The plugin of the `cluster` section. It reads and checks the section, and the core runs the cluster."""
