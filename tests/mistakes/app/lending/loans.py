from dataclasses import dataclass
from datetime import timedelta

from lending.events import BookBorrowed, BookReturned
from lending.fees import Ledger
from lending.storage import Loan, LoanStore, Members
from lending.support import Calendar, Metrics
from scoutdi import Events, Property, Texts, VetoError


class Rule:
    def check(self, member: str, held: int) -> None: ...


@dataclass
class WithinLimit(Rule):
    limits: dict[str, int]
    members: Members
    texts: Texts

    def check(self, member: str, held: int) -> None:
        limit = self.limits[self.members.kinds[member]]
        if held >= limit:
            raise VetoError(self.texts.get("loan.refused", limit))


@dataclass
class NoDebts(Rule):
    ledger: Ledger

    def check(self, member: str, held: int) -> None:
        if self.ledger.owes(member):
            raise VetoError("Please pay your fees first.")


@dataclass
class Desk:
    store: LoanStore
    rules: list[Rule]
    calendar: Calendar
    events: Events
    period: timedelta
    renewals: Property[int]

    def borrow(self, member: str, title: str) -> Loan:
        for rule in self.rules:
            rule.check(member, sum(loan.member == member for loan in self.store.find()))
        loan = Loan(member, title, self.calendar.today() + self.period)
        self.store.add(loan)
        self.events.fire(BookBorrowed(member, title, loan.due))
        return loan

    def give_back(self, loan: Loan) -> None:
        self.store.remove(loan)
        self.events.fire(BookReturned(loan.title))

    def write_off(self, loan: Loan) -> str:
        return f"{loan.title} is lost"


class Basket:
    def __init__(self) -> None:
        self.titles = []

    def empty(self) -> None:
        self.titles.clear()


@dataclass
class Branches:
    names: list[str]
    main: str
    floors: dict[str, int]


@dataclass
class Statistics:
    metrics: Metrics

    def count_loan(self, event: BookBorrowed) -> None:
        self.metrics.count(f"borrowed by {event.member}")

    def count_return(self, event: BookReturned) -> None:
        self.metrics.count(f"returned {event.title}")
