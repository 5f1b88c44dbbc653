from dataclasses import dataclass
from decimal import Decimal


@dataclass(frozen=True)
class Order:
    number: int
    customer: str
    item: str
    quantity: int
    total: Decimal


@dataclass(frozen=True)
class OrderPlaced:
    order: Order
