from orders.storage import OrderBook
from scoutdi import Config, Texts


def greet(texts: Texts, config: Config) -> None:
    print(texts.get("greeting", shop=config["shop.name"]))


def report(book: OrderBook, texts: Texts) -> None:
    orders = book.all()
    print(texts.get("report", len(orders), sum(order.total for order in orders)))
