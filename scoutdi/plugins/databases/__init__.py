"""The `databases` section: SQLAlchemy engines, and sessions that belong to the transaction."""

__all__: list[str] = []
