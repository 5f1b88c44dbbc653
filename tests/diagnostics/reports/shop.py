"""The code that the manifests beside it get wrong."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Protocol

VERSION = 1


class Clock(Protocol):
    def now(self): ...


class SystemClock:
    def now(self): ...


class Mailer(ABC):
    @abstractmethod
    def send(self): ...


class Smtp(Mailer):
    def send(self): ...


@dataclass(slots=True)
class Repo:
    timeout: int = 30

    def close(self): ...


@dataclass
class Billing:
    clock: Clock


@dataclass
class Checkout:
    billing: Billing
    mailer: Mailer


@dataclass
class Api:
    checkout: Checkout


@dataclass
class Link:
    next: object


def report(repo: Repo, title: str): ...
