"""A request scope with an async bean, and with an `init` method, against the peers that have scopes."""

import asyncio
import random
import time
from collections.abc import AsyncIterator
from dataclasses import dataclass

from measuring import US, Row, app_from, least_nanoseconds
from sales_model import Accounts, Session, Settings, Stock, open_session

_BATCH = 100


async def open_async_session(settings: Settings) -> AsyncIterator[Session]:
    session = Session()
    try:
        yield session
    finally:
        session.is_closed = True


async def open_waiting_session(settings: Settings) -> AsyncIterator[Session]:
    session = Session()
    await asyncio.sleep(0)
    try:
        yield session
    finally:
        await asyncio.sleep(0)
        session.is_closed = True


async def open_session_with_tasks(settings: Settings) -> AsyncIterator[Session]:
    session = Session()
    try:
        async with asyncio.TaskGroup():
            yield session
    finally:
        session.is_closed = True


@dataclass
class Sales:
    stock: Stock
    accounts: Accounts
    is_prepared = False

    def prepare(self):
        self.is_prepared = True


def prepared_sales(stock: Stock, accounts: Accounts) -> Sales:
    sales = Sales(stock, accounts)
    sales.prepare()
    return sales


def ours(opener, sales_keys=""):
    return app_from(f"""
    beans:
      settings: {{class: sales_model.Settings, scope: application}}
      session: {{factory: "{opener.__module__}:{opener.__name__}", scope: request}}
      stock: {{class: sales_model.Stock, scope: request}}
      accounts: {{class: sales_model.Accounts, scope: request}}
      sales: {{class: scopes.Sales, scope: request{sales_keys}}}
    """)


def peers(opener, sales, is_async):
    """Returns `{name: (function that opens a scope, name of the scope's lookup method)}`."""
    import dishka
    import diwire
    import wireup

    per_request = [opener, Stock, Accounts, sales]
    provider = dishka.Provider(scope=dishka.Scope.REQUEST)
    provider.provide(Settings, scope=dishka.Scope.APP)
    provider.provide_all(*per_request)
    make_dishka = dishka.make_async_container if is_async else dishka.make_container
    injectables = [
        wireup.injectable(Settings),
        *(wireup.injectable(x, lifetime="scoped") for x in per_request),
    ]
    make_wireup = wireup.create_async_container if is_async else wireup.create_sync_container
    found = {
        "dishka": (make_dishka(provider), "get"),
        "wireup": (make_wireup(injectables=injectables).enter_scope, "get"),
    }
    if is_async:
        container = diwire.Container(use_resolver_context=False, lock_mode=diwire.LockMode.NONE)
        container.add(Settings)
        container.add_generator(opener, provides=Session, scope=diwire.Scope.REQUEST)
        for cls in per_request[1:]:
            container.add(cls, scope=diwire.Scope.REQUEST)
        container.compile()
        found["diwire"] = container.enter_scope, "aresolve"
    return found


def is_right(a, b):
    return a.stock.session is a.accounts.session is not b.stock.session and a.stock.session.is_closed


async def async_scopes(opener, rounds):
    """Times batches as `least_nanoseconds` does, which cannot await."""
    async with ours(opener) as app:
        contenders = {US: (app.scope, "aget"), **peers(opener, Sales, is_async=True)}
        least, turns = dict.fromkeys(contenders, float("inf")), random.Random(0)
        for _ in range(rounds):
            for name in turns.sample(list(contenders), len(contenders)):
                (enter, method), last, result = contenders[name], None, None
                began = time.perf_counter()
                for _ in range(_BATCH):
                    async with enter() as scope:
                        last, result = result, await getattr(scope, method)(Sales)
                least[name] = min(least[name], (time.perf_counter() - began) / _BATCH * 1e9)
                if not is_right(last, result):
                    raise AssertionError(f"{name} gave a wrong result")
        return least


ASYNC_CASES = [
    ("Async request scope: 4 beans, one async cleanup", open_async_session, 1.25),
    ("The same, with a wait in the setup and in the cleanup", open_waiting_session, None),
    ("The same, with a task group open across the `yield`", open_session_with_tasks, None),
]


def measure(quick):
    rounds = 3 if quick else 300
    for case, opener, target in ASYNC_CASES:
        yield Row(case, "ns", asyncio.run(async_scopes(opener, rounds)), target)
    with ours(open_session, ", init: prepare") as app:
        openers = {US: (app.scope, "get"), **peers(open_session, prepared_sales, is_async=False)}
        statement = "with enter() as scope: r = scope.get(Sales)"
        contenders = {
            name: (statement, {"enter": enter, "Sales": Sales}) for name, (enter, _) in openers.items()
        }
        results = least_nanoseconds(contenders, lambda a, b: is_right(a, b) and a.is_prepared, rounds)
        yield Row("Request scope: 4 beans, one `init`", "ns", results, 1.0)
