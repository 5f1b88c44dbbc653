"""The running container: creates, caches and destroys bean instances according to a plan."""
