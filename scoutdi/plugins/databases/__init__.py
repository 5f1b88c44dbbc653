"""The `databases` section: SQLAlchemy engines, and sessions that belong to the transaction."""
