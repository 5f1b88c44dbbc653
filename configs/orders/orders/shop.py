from dataclasses import dataclass

from orders.checks import OrderCheck
from orders.model import Order, OrderPlaced
from orders.pricing import ListPrices
from orders.storage import OrderBook
from scoutdi import Events


@dataclass
class Shop:
    book: OrderBook
    prices: ListPrices
    checks: list[OrderCheck]
    events: Events

    def place(self, customer: str, item: str, quantity: int) -> Order:
        for each in self.checks:
            each.check(item, quantity)
        order = self.book.add(customer, item, quantity, self.prices.total(item, quantity))
        self.events.fire(OrderPlaced(order))
        return order

    def orders(self) -> list[Order]:
        return self.book.all()
