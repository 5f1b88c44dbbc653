"""What the integrations are made of. Nothing here is public."""
