"""Config properties: their declarations, their sources and their typed values."""
