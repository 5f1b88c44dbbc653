"""The passes that turn bean definitions into a checked plan. Nothing here constructs a bean."""
