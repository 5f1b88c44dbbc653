"""Planning beans, and building them as planned."""
