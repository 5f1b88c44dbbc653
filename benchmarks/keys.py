"""What each bean key and each form of argument adds to a request.

The plain request opens a scope, gets `Sales` with three beans behind it, calls one method, and closes the
scope. Each case changes one thing, and its figure is its time divided by that of the plain request.
"""

import logging
from collections.abc import Callable, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, make_dataclass
from datetime import timedelta
from typing import Annotated, Generic, TypeVar

import pydantic
from measuring import US, Row, app_from, least_nanoseconds
from sales_model import Accounts, Stock, open_session

from scoutdi import App, InjectionPoint, Lazy, Property, Qualifier, Transaction

T = TypeVar("T")
_TARGET = 2.5


managed_session = contextmanager(open_session)


@dataclass
class Sales:
    stock: Stock
    accounts: Accounts

    def sell(self):
        return self.stock.session, self.accounts.session

    def note(self, event=None): ...


class Signed(Sales):
    def __init__(self, inner: Sales):
        self.inner = inner

    def sell(self):
        return self.inner.sell()


class Shop:
    def sales(self, stock: Stock, accounts: Accounts) -> Sales:
        return Sales(stock, accounts)


make_sales = Shop().sales


def untyped_sales(stock: Stock, accounts: Accounts):
    return Sales(stock, accounts)


class PassOn:
    def intercept(self, call):
        return call.proceed()


class Extra:
    def close(self): ...


class Repo(Generic[T]): ...


class ExtraRepo(Repo[Extra]): ...


class Meter:
    def __init__(self, point: InjectionPoint): ...


@dataclass
class Limits:
    low: int
    high: int


class Options(pydantic.BaseModel):
    host: str
    ports: list[int]


def sales_with(hint, use=""):
    """Defines a `Sales` that has one more parameter, and returns its name. `sell` may call a method of it."""

    def sell(self):
        getattr(self.extra, use)()
        return self.stock.session, self.accounts.session

    name = f"Sales{len(globals())}"
    members = {"__module__": __name__} | ({"sell": sell} if use else {})
    globals()[name] = make_dataclass(name, [("extra", hint, field())], bases=(Sales,), namespace=members)
    return f"class: keys.{name}"


PLAIN = {
    "settings": "class: sales_model.Settings, scope: application",
    "session": "factory: 'sales_model:open_session', scope: request",
    "stock": "class: sales_model.Stock, scope: request",
    "accounts": "class: sales_model.Accounts, scope: request",
    "sales": "class: keys.Sales, scope: request",
}
SECTIONS = """
config: {properties: {limit: 5, hosts: {type: list, default: [a, b]}}}
roles: {clerk: [sell]}
"""
EXTRA = "class: keys.Extra, scope: request"


def keyed(keys, **beans):
    return {"sales": f"{PLAIN['sales']}, {keys}", **beans}


def made_by(keys, **beans):
    return {"sales": f"{keys}, scope: request", **beans}


def hinted(hint, use="", args=None, **beans):
    return made_by(sales_with(hint, use) + (f", args: {{extra: {args}}}" if args else ""), **beans)


CASES = {
    "`init`": keyed("init: note"),
    "`destroy`": keyed("destroy: note"),
    "`attributes`": keyed("attributes: {label: shop, settings: {ref: settings}}"),
    "`needs`": keyed("needs: [extra]", extra=EXTRA),
    "`transaction`": keyed("transaction: required"),
    "`permissions`": keyed("permissions: {sell: sell}"),
    "`interceptors`": keyed("interceptors: [pass_on]", pass_on="class: keys.PassOn, scope: application"),
    "`decorates`": {"signed": "class: keys.Signed, decorates: sales"},
    "`observes`": keyed("observes: {note: 'keys:Extra'}"),
    "`refresh`": {"settings": f"{PLAIN['settings']}, refresh: true"},
    "`proxy`, used once": {"sales": sales_with(Extra, "close"), "extra": f"{EXTRA}, proxy: true"},
    "`value`": hinted(Limits, extra="value: {low: 1, high: 2}, provides: keys.Limits"),
    "`provider`": hinted(Extra, extra="provider: 'keys:legacy.extra', scope: request"),
    "`factory`: a function, with `init`": made_by("factory: 'keys:make_sales', init: note"),
    "`factory`: a function without a return hint": made_by(
        "factory: 'keys:untyped_sales', provides: keys.Sales"
    ),
    "`factory`: a bean's method": made_by("factory: shop.sales", shop="class: keys.Shop, scope: application"),
    "`factory`: a context manager": {"session": "factory: 'keys:managed_session', scope: request"},
    "`scope: transient`, with cleanup": hinted(
        Extra, extra="class: keys.Extra, scope: transient, destroy: close"
    ),
    "`scope: session`": hinted(Extra, extra="class: keys.Extra, scope: session"),
    "`args`: a placeholder": hinted(timedelta, args="'${limit}s'"),
    "`args`: a list": hinted(list[str], args="'${hosts}'"),
    "`args`: a dataclass": hinted(Limits, args="{low: 1, high: 2}"),
    "`args`: a pydantic model": hinted(Options, args="{host: a, ports: [1, 2]}"),
    "`args`: a `Property`": hinted(Property[int], args="{property: limit}"),
    "`args`: code": hinted(list[Callable], args="['keys:untyped_sales', {import: 'keys:Extra'}]"),
    "`args`: a bean's method": hinted(Callable, args="{ref: extra.close}", extra=EXTRA),
    "`Optional[T]`": hinted(Extra | None),
    "`Sequence[T]`": hinted(Sequence[Extra], extra=EXTRA, other=EXTRA),
    "`dict[str, T]`": hinted(dict[str, Extra], extra=EXTRA, other=EXTRA),
    "`Lazy[T]`, used once": hinted(Lazy[Extra], "get", extra=EXTRA),
    "`Annotated[T, Qualifier]`": hinted(Annotated[Extra, Qualifier("x")], extra=f"{EXTRA}, qualifiers: [x]"),
    "A generic type": hinted(Repo[Extra], extra="class: keys.ExtraRepo, scope: request"),
    "`InjectionPoint`": hinted(Meter, extra="class: keys.Meter"),
    "`Logger`": hinted(logging.Logger),
    "`App`": hinted(App),
    "`Transaction`": hinted(Transaction),
}


def legacy_container():
    from dependency_injector import containers, providers

    container = containers.DynamicContainer()
    container.extra = providers.Factory(Extra)
    return container


legacy = legacy_container()


def ratio(changes, rounds):
    contenders = {}
    with ExitStack() as stack:
        for name, beans in {"plain": PLAIN, "changed": PLAIN | changes}.items():
            lines = [f"  {bean_id}: {{{keys}}}" for bean_id, keys in beans.items()]
            app = stack.enter_context(app_from("\n".join([SECTIONS, "beans:", *lines])))
            stack.enter_context(app.context(subject="ada", roles=["clerk"]))
            stack.enter_context(app.scope("session", key="ada"))
            contenders[name] = "with app.scope() as scope: r = scope.get('sales').sell()", {"app": app}
        times = least_nanoseconds(
            contenders, lambda a, b: a[0] is a[1] is not b[0] and a[0].is_closed, rounds
        )
    return times["changed"] / times["plain"]


def measure(quick):
    for case, changes in CASES.items():
        yield Row(case, "x", {US: ratio(changes, 1 if quick else 100)}, _TARGET)
