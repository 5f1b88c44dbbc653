from abc import ABC, abstractmethod

from orders.pricing import CATALOGUE
from scoutdi import Property, Texts, VetoError


class OrderCheck(ABC):
    @abstractmethod
    def check(self, item: str, quantity: int) -> None: ...


class KnownItem(OrderCheck):
    def __init__(self, texts: Texts) -> None:
        self.texts = texts

    def check(self, item: str, quantity: int) -> None:
        if item not in CATALOGUE:
            raise VetoError(self.texts.get("unknown-item", item))


class QuantityLimit(OrderCheck):
    def __init__(self, texts: Texts, most: Property[int]) -> None:
        self.texts = texts
        self.most = most

    def check(self, item: str, quantity: int) -> None:
        if not 1 <= quantity <= self.most.value:
            raise VetoError(self.texts.get("bad-quantity", self.most.value))
