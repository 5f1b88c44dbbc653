from fastapi import FastAPI
from pydantic import BaseModel
from starlette.requests import HTTPConnection

from orders.model import Order
from orders.shop import Shop
from scoutdi import Config, Texts, current_context
from scoutdi.integrations.fastapi import Injected, setup

api = FastAPI(title="Orders")


class NewOrder(BaseModel):
    item: str
    quantity: int = 1


def customer_of(request: HTTPConnection) -> str | None:
    """It takes the caller's word. A real shop would check a token here."""
    return request.headers.get("X-Customer")


# No app is given, as `scoutdi run` supplies it.
setup(api, subject=customer_of, roles=lambda request: ["customer"])


@api.get("/")
async def greeting(texts: Injected[Texts], config: Injected[Config]) -> dict[str, str]:
    return {"greeting": texts.get("greeting", shop=config["shop.name"])}


@api.post("/orders", status_code=201)
def place(order: NewOrder, shop: Injected[Shop]) -> Order:
    return shop.place(current_context().subject, order.item, order.quantity)


@api.get("/orders")
def my_orders(shop: Injected[Shop]) -> list[Order]:
    return [order for order in shop.orders() if order.customer == current_context().subject]
