from decimal import Decimal

from lending.settings import FeeSettings
from lending.storage import Members
from scoutdi import Texts


class Ledger:
    def __init__(self, settings: FeeSettings, members: Members, texts: Texts) -> None:
        self.settings = settings
        self.members = members
        self.texts = texts
        self.debts = {}

    def owes(self, member: str) -> Decimal:
        return self.debts.get(member, Decimal(0))

    def charge_overdue(self) -> str:
        total = self.settings.per_day * len(self.debts)
        return self.texts.get("fee.charged", amount=total, currency=self.settings.currency)
