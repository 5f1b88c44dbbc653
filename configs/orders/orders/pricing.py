from decimal import Decimal

from scoutdi import Property

CATALOGUE = {"tea": Decimal("4.50"), "coffee": Decimal("7.00"), "cocoa": Decimal("5.20")}


class ListPrices:
    def total(self, item: str, quantity: int) -> Decimal:
        return CATALOGUE[item] * quantity


class SalePrices(ListPrices):
    def __init__(self, percent: Property[int]) -> None:
        self.percent = percent

    def total(self, item: str, quantity: int) -> Decimal:
        return round(super().total(item, quantity) * (100 - self.percent.value) / 100, 2)
