"""Written values with their positions, and their conversion to Python types."""
