import sqlite3
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path

from orders.model import Order

SCHEMA = """
    CREATE TABLE IF NOT EXISTS orders (
        number INTEGER PRIMARY KEY, customer TEXT, item TEXT, quantity INTEGER, total TEXT
    )
"""


def connect(path: Path) -> Iterator[sqlite3.Connection]:
    connection = sqlite3.connect(path)
    try:
        connection.execute(SCHEMA)
        yield connection
    finally:
        connection.close()


class OrderBook:
    def __init__(self, connection: sqlite3.Connection) -> None:
        self.connection = connection

    def add(self, customer: str, item: str, quantity: int, total: Decimal) -> Order:
        row = (customer, item, quantity, str(total))
        cursor = self.connection.execute("INSERT INTO orders VALUES (NULL, ?, ?, ?, ?)", row)
        return Order(cursor.lastrowid or 0, customer, item, quantity, total)

    def all(self) -> list[Order]:
        rows = self.connection.execute("SELECT * FROM orders ORDER BY number")
        return [Order(*row[:4], Decimal(row[4])) for row in rows]
