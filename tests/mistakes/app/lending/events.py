from dataclasses import dataclass
from datetime import date


@dataclass
class BookBorrowed:
    member: str
    title: str
    due: date


@dataclass
class BookReturned:
    title: str
