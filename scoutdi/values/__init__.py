"""Values from manifests and config: nodes with file positions, `${...}`, and conversion to Python types."""
