"""What scoutdi adds to a call: a transaction, an interceptor, or the delivery of an event."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

from measuring import BY_HAND, US, Row, app_from, least_nanoseconds
from sales_model import Accounts, Session, Settings, Stock, open_session

DECORATOR = "a decorator"


@dataclass
class Sales:
    stock: Stock
    accounts: Accounts

    def sell(self):
        return self.stock.session.query(), self.accounts.session.query()


class Counter:
    def add(self, number):
        return number + 1


class PassOn:
    calls = 0

    def intercept(self, call):
        self.calls += 1
        return call.proceed()


class Sold:
    is_noted = False


class Audit:
    def note(self, event):
        event.is_noted = True


MANIFEST = """
beans:
  settings: {class: sales_model.Settings, scope: application}
  session: {factory: "sales_model:open_session", scope: transaction, proxy: true}
  stock: sales_model:Stock
  accounts: sales_model:Accounts
  sales: {class: calls.Sales, scope: application, transaction: required}
  pass_on: {class: calls.PassOn, scope: application}
  counter: {class: calls.Counter, scope: application, interceptors: [pass_on]}
  audit: {class: calls.Audit, scope: application, observes: {note: "calls:Sold"}}
"""


def transactional(app):
    """dishka has no transactions, so its caller opens a request scope and commits the session."""
    import dishka

    provider = dishka.Provider(scope=dishka.Scope.REQUEST)
    provider.provide(Settings, scope=dishka.Scope.APP)
    provider.provide_all(open_session, Stock, Accounts, Sales)
    in_scope = "with c() as scope: r = scope.get(Sales).sell(); scope.get(Session).commit()"
    by_hand = (
        "x = Session()\ntry: r = Sales(Stock(x), Accounts(x)).sell(); x.commit()\nfinally: x.is_closed = True"
    )
    return {
        US: ("r = sales.sell()", {"sales": app.get(Sales)}),
        "dishka": (in_scope, {"c": dishka.make_container(provider), "Session": Session}),
        BY_HAND: (by_hand, {}),
    }


def intercepted(app):
    """The methods are bound beforehand. Both wrappers count their calls, which shows that they run."""
    tally, add = PassOn(), Counter().add

    def decorated(*args, **kwargs):
        tally.calls += 1
        return add(*args, **kwargs)

    statement = "r = add(1), tally.calls"
    return {
        US: (statement, {"add": app.get(Counter).add, "tally": app.get(PassOn)}),
        DECORATOR: (statement, {"add": decorated, "tally": tally}),
    }


def observed(app):
    import blinker

    signal = blinker.Signal()
    signal.connect(Audit().note, weak=False)
    return {
        US: ("r = Sold(); events.fire(r)", {"events": app.events}),
        "blinker": ("r = Sold(); signal.send(r)", {"signal": signal}),
    }


def is_committed(a, b):
    return a[0] is a[1] is not b[0] and a[0].commits == 1 and a[0].is_closed


CASES = [
    ("Transactional method, one member", transactional, is_committed, 1.5),
    ("Intercepted call", intercepted, lambda a, b: a[0] == 2 and b[1] == a[1] + 1, 4),
    ("Event, one observer", observed, lambda a, b: a.is_noted and b.is_noted, 1.0),
]


def measure(quick):
    with app_from(MANIFEST) as app:
        for case, build, is_right, target in CASES:
            contenders = {name: (code, globals() | names) for name, (code, names) in build(app).items()}
            time_it = partial(least_nanoseconds, contenders, is_right, 3 if quick else 300)
            yield Row(case, "ns", time_it(), target)
            if build is transactional:  # Only the main thread postpones signals during a commit.
                with ThreadPoolExecutor(1) as pool:
                    yield Row(
                        "The same, outside the main thread", "ns", pool.submit(time_it).result(), target
                    )
