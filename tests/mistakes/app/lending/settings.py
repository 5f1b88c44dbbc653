from dataclasses import dataclass, field
from decimal import Decimal
from typing import Literal


@dataclass
class Grace:
    days: int = 0
    for_children: bool = False


@dataclass
class FeeSettings:
    currency: Literal["EUR", "CHF", "GBP"]
    per_day: Decimal = Decimal("0.10")
    grace: Grace = field(default_factory=Grace)
    exempt: list[str] = field(default_factory=list)
