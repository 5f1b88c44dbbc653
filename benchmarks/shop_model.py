"""The classes that every container is asked for."""

from collections.abc import Iterator
from dataclasses import dataclass, fields

plain = dataclass(eq=False)


class Settings: ...


class Cache: ...


# A page: eight transients, four deep, over the two shared beans above.


@plain
class Logo:
    settings: Settings


@plain
class Menu:
    cache: Cache


@plain
class Article:
    settings: Settings


@plain
class Links:
    cache: Cache


@plain
class Header:
    logo: Logo
    menu: Menu


@plain
class Body:
    article: Article


@plain
class Footer:
    links: Links


@plain
class Page:
    header: Header
    body: Body
    footer: Footer


# A request: five beans, of which the connection has cleanup.


@plain
class Connection:
    settings: Settings
    is_closed: bool = False


@plain
class Stock:
    connection: Connection


@plain
class Accounts:
    connection: Connection


@plain
class Sales:
    stock: Stock
    accounts: Accounts


@plain
class Endpoint:
    sales: Sales
    cache: Cache


def connect(settings: Settings) -> Iterator[Connection]:
    connection = Connection(settings)
    try:
        yield connection
    finally:
        connection.is_closed = True


class Listener: ...


TRANSIENTS = [Logo, Menu, Article, Links, Header, Body, Footer, Page]
PER_REQUEST = [Stock, Accounts, Sales, Endpoint]
LISTENERS = [type(f"Listener{number}", (Listener,), {}) for number in range(10)]
FILLERS = [type(f"Filler{number}", (), {}) for number in range(10_000)]
globals().update({cls.__name__: cls for cls in LISTENERS + FILLERS})


def shared(count):
    """That many application beans, with the two that are asked for in the middle."""
    return [*FILLERS[: count // 2], Settings, Cache, *FILLERS[count // 2 : count - 2]]


def dependencies(cls):
    return [field.type for field in fields(cls)]
