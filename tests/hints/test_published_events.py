"""The fields of a published event, with aliases and with names that only a type checker knows."""

import pytest

import scoutdi
from tests.support import eventually

INBOX = """
class Inbox(list):
    def hear(self, event):
        self.append(event)
"""


def send(project, event):
    app = project.start("""
        name: shop
        cluster: {url: 'sqlite:///store.db'}
        beans: {inbox: {class: 'shop:Inbox', scope: application, observes: {hear: 'shop:Sold'}}}
        """)
    app.events.publish(event)
    return eventually(lambda: app.get("inbox"))[0]


def test_a_field_behind_an_alias_keeps_its_class(project, aliased):
    shop = aliased(f"""
@dataclass
class Pet: ...

@dataclass
class Dog(Pet):
    tricks: int

type Tree[T] = T | list[Tree[T]]
type Pets = Tree[Pet]

@dataclass
class Sold:
    pets: Pets
{INBOX}""")
    event = shop.Sold([shop.Dog(2), [shop.Pet()]])
    assert send(project, event) == event


def test_an_event_is_refused_if_a_hint_does_not_resolve(project, postponed):
    shop = postponed(f"@dataclass\nclass Sold:\n    count: int\n    rate: Decimal | None = None\n{INBOX}")
    with pytest.raises(scoutdi.InvalidTypeError, match="not under TYPE_CHECKING"):
        send(project, shop.Sold(2))


def test_an_event_is_refused_if_an_alias_does_not_resolve(project, aliased):
    shop = aliased(f"type Rate = Decimal | None\n@dataclass\nclass Sold:\n    rate: Rate\n{INBOX}")
    with pytest.raises(scoutdi.InvalidTypeError, match="not under TYPE_CHECKING"):
        send(project, shop.Sold(None))
