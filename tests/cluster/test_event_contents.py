"""What a published event holds arrives as it was, or `publish` says why it cannot."""

import json
import math
import sys
import threading
import uuid
from abc import ABC, abstractmethod
from collections import Counter, OrderedDict, defaultdict, deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, make_dataclass
from datetime import UTC, date, datetime, time, timedelta, timezone
from decimal import Decimal
from enum import Enum, StrEnum
from ipaddress import IPv4Address
from pathlib import Path
from typing import Annotated, Any, Generic, NamedTuple, TypeVar
from zoneinfo import ZoneInfo

import pydantic
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from pydantic import BaseModel, Field, PrivateAttr, SecretStr
from typing_extensions import TypedDict

import scoutdi
from tests.support import eventually

pytestmark = pytest.mark.parametrize("cluster", ["sqlite"], indirect=True)

T = TypeVar("T")
ZURICH = ZoneInfo("Europe/Zurich")


@dataclass(frozen=True)
class Pet:
    name: str


@dataclass(frozen=True)
class Dog(Pet):
    tricks: int = 0


@dataclass(frozen=True)
class Puppy(Dog):
    mother: Pet | None = None


@dataclass(frozen=True, slots=True)
class Cat(Pet):
    pass


@dataclass(frozen=True)
class Ship:
    name: str


class Payment(BaseModel):
    amount: int


class CardPayment(Payment):
    last_digits: str = Field(alias="lastDigits")
    cvc: SecretStr | None = None


class Shape(ABC):
    @abstractmethod
    def area(self): ...


@dataclass
class Figure(Shape):
    pass


@dataclass
class Square(Figure):
    side: int

    def area(self):
        return self.side**2


class Colour(Enum):
    RED = (255, 0, 0)


class Size(StrEnum):
    LARGE = "large"


class Pair(NamedTuple):
    left: Pet
    right: int


class Kennel(TypedDict):
    pet: Pet


@dataclass
class Crate(Generic[T]):
    content: T


@dataclass
class PetCrate(Crate[Pet]):
    pass


class Page(BaseModel, Generic[T]):
    items: list[T]


class Pets(pydantic.RootModel[list[Pet]]):
    pass


class Open(BaseModel, extra="allow"):
    pass


@dataclass
class Doubling:
    number: int

    def __post_init__(self):
        self.number *= 2


@pytest.fixture
def connect(cluster):
    """Starts an app that observes some classes. Gives a function that publishes and returns what it hears."""

    def start(*observed):
        events = []
        inbox = type("Inbox", (), {"hear": lambda self, event: events.append(event)})
        cluster.project.define(inbox, **{f"Event{number}": cls for number, cls in enumerate(observed)})
        cluster.write()
        sender = cluster.start()
        beans = {
            f"i{n}": {"class": "m:Inbox", "observes": {"hear": f"m:Event{n}"}} for n in range(len(observed))
        }
        cluster.write(f"beans: {json.dumps(beans)}")
        cluster.start()

        def send(*sent):
            events.clear()
            for event in sent:
                sender.events.publish(event)
            eventually(lambda: len(events) == len(sent))
            return events[0] if len(sent) == 1 else list(events)

        return send

    return start


def dataclass_of(hint, name="Holder"):
    return make_dataclass(name, [("value", hint)])


def model_of(hint, name="Holder"):
    return pydantic.create_model(name, value=(hint, ...))


def messages(cluster):
    return [json.loads(text) for (text,) in cluster.sql("SELECT message FROM scoutdi_events ORDER BY id")]


def store_message(cluster, message):
    with cluster.connect() as connection:
        connection.exec_driver_sql(
            "INSERT INTO scoutdi_events (app, sender, published_at, message) VALUES ('shop', 'x', ?, ?)",
            (2**62, json.dumps(message)),
        )


REX = Dog("Rex", 3)
CARRIED = [
    (Pet, REX),
    (Pet, Cat("Tom")),
    (Pet | None, Puppy("Bit", 1, Puppy("Lady", 2, REX))),
    (list[Pet], [Pet("Nemo"), REX]),
    (Sequence[Pet], (REX,)),
    (tuple[int, Pet], (1, REX)),
    (frozenset[Pet], frozenset([REX])),
    (deque[Pet], deque([REX])),
    (dict[str, list[Pet | int]], {"a": [1, REX]}),
    (dict[Pet, int], {REX: 1}),
    (defaultdict[str, list[Pet]], defaultdict(list, a=[REX])),
    (Annotated[Pet, "note"], REX),
    (Pair, Pair(REX, 1)),
    (Kennel, {"pet": REX}),
    (Pets, Pets([REX])),
    (Payment, CardPayment(amount=1, lastDigits="42")),
    (pydantic.SerializeAsAny[Payment], CardPayment(amount=1, lastDigits="42")),
    (Figure, Square(2)),
    (Pet | Ship, Ship("Argo")),
    (str | date, date(2030, 1, 7)),
    (str | Size, Size.LARGE),
    (list[int] | tuple[int, ...], (1, 2)),
    (Crate[Pet], Crate(REX)),
    (PetCrate, PetCrate(REX)),
    (Page[Pet], Page[Pet](items=[REX])),
    (Colour, Colour.RED),
    (float, math.inf),
    (float | None, math.nan),
    (bytes, b"\xff\x00"),
    (dict[int | str, int], {1: 1, "1": 2}),
    (dict[tuple[int, int], int], {(1, 2): 3}),
    (datetime, datetime(2030, 10, 27, 2, 30, fold=1, tzinfo=ZURICH)),
    (time, time(2, 30, tzinfo=ZURICH)),
    (Open, Open(when=date(2030, 1, 7))),
    (Doubling, Doubling(1)),
    (object, (1, 2)),
    (Any, [Decimal("1.10"), uuid.UUID(int=7), {1}, b"\xff", timedelta(days=-1), Path("a"), -math.inf]),
    (Any, [datetime(2030, 1, 7, tzinfo=UTC), IPv4Address("10.0.0.1"), Counter("aa"), OrderedDict(a=1)]),
    (dict[str, Any], {"type": "tuple", "items": {None: 1, 2: 3}, "json": ()}),
]


@pytest.mark.parametrize("holder_of", [dataclass_of, model_of])
def test_a_value_arrives_with_its_class_and_all_its_fields(connect, holder_of, caplog):
    events = [holder_of(hint, f"Case{number}")(value=value) for number, (hint, value) in enumerate(CARRIED)]
    heard = connect(*map(type, events))(*events)
    assert list(map(repr, heard)) == list(map(repr, events))
    assert caplog.text == ""


PLAIN = st.one_of(
    *(
        st.none(),
        st.booleans(),
        st.integers(),
        st.text(),
        st.binary(),
        st.uuids(),
        st.dates(),
        st.timedeltas(),
    ),
    st.decimals(allow_nan=False),
    st.datetimes(timezones=st.sampled_from([None, ZURICH])),
)
PETS = st.recursive(st.builds(Pet) | st.builds(Dog), lambda pets: st.builds(Puppy, mother=pets))
VALUES = st.recursive(
    PLAIN | PETS | st.floats(),
    lambda inner: st.lists(inner) | st.tuples(inner, inner) | st.dictionaries(PLAIN | PETS, inner),
    max_leaves=8,
)


def test_any_mixture_of_values_arrives_as_it_was(connect):
    holder = dataclass_of(Pet | Any)
    send = connect(holder)

    @settings(max_examples=10, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
    @given(st.lists(VALUES.map(holder), min_size=10, max_size=10))
    def check(events):
        assert repr(send(*events)) == repr(events)

    check()


def test_a_validator_changes_a_value_once_and_a_constructor_sees_the_subclass(connect):
    class Priced(BaseModel):
        cents: Annotated[int, pydantic.AfterValidator(lambda euros: euros * 100)]
        figure: Figure
        _area: int

        def model_post_init(self, context):
            self._area = self.figure.area()

        @pydantic.computed_field
        def area(self) -> int:
            return self._area

    heard = connect(Priced)(Priced(cents=2, figure=Square(3)))
    assert heard.model_dump(exclude={"figure"}) == {"cents": 200, "area": 9}


def test_a_model_that_is_built_only_from_its_aliases_carries_a_subclass(connect):
    class Adopted(BaseModel):
        pet: Pet = Field(alias="animal")

        def __init__(self, animal):
            super().__init__(animal=animal)

    assert connect(Adopted)(Adopted(REX)).pet == REX


def test_an_observer_of_a_base_class_gets_its_fields_whole(connect):
    @dataclass
    class Adopted:
        pet: Pet
        note: Any

    @dataclass
    class DogAdopted(Adopted):
        pet: Dog
        note: Ship
        licence: int

    send = connect(Adopted, Page)
    assert send(DogAdopted(REX, Ship("Argo"), 7)) == Adopted(REX, Ship("Argo"))
    assert send(Page[Dog](items=[REX])).items == [REX]


def test_a_secret_stays_masked_inside_a_subclass(connect, cluster):
    holder = dataclass_of(tuple[Payment, Any])
    card = CardPayment(amount=1, lastDigits="42", cvc="hush")
    payment, other = connect(holder)(holder((card, SecretStr("hush")))).value
    assert (payment.last_digits, payment.cvc.get_secret_value(), other) == ("42", "*" * 10, "*" * 10)
    assert "hush" not in str(messages(cluster))


class Hiding(BaseModel):
    token: str = Field("", exclude=True)
    _session: str = PrivateAttr("")
    _lock: Any = PrivateAttr(default_factory=threading.Lock)


class Redacting(BaseModel):
    token: str

    @pydantic.field_serializer("token")
    def redact(self, token):
        return "***"


@dataclass
class RedactingDataclass:
    token: str

    @pydantic.field_serializer("token")
    def redact(self, token):
        return "***"


@dataclass
class ExcludingDataclass:
    token: Annotated[str, Field(exclude=True)] = ""


def with_session():
    hiding = Hiding()
    hiding._session = "hush"
    return hiding


def containing_itself():
    items = []
    items.append(items)
    return items


@pytest.mark.parametrize(
    ("hint", "value", "said"),
    [
        (Any, Ship("hush"), "value: it holds a Ship, which its type does not name); name Ship"),
        (dict[str, object], {"a": [Colour.RED]}, "value[0][0]: it holds a Colour"),
        (Crate, Crate(Ship("hush")), "value.content: it holds a Ship"),
        (Page, Page[Pet](items=[REX]), "value.items[0]: it holds a Dog"),
        (Pet, Ship("hush"), "value: it holds a Ship"),
        (Any, threading.Lock(), "value: JSON cannot hold a lock"),
        (Iterable[str], iter(["hush"]), "value: JSON cannot hold a list_iterator"),
        (Pet, Dog("hush", "many"), "value: tricks: Input should be a valid integer"),
        (Hiding, Hiding(token="hush"), "value.token: it is excluded"),
        (ExcludingDataclass, ExcludingDataclass("hush"), "value.token: it is excluded"),
        (Hiding, with_session(), "value._session: only fields are sent); make it a field"),
        (Redacting, Redacting(token="hush"), "value.token: what its serializer writes"),
        (RedactingDataclass, RedactingDataclass("hush"), "value.token: what its serializer writes"),
        (
            Annotated[str, pydantic.PlainSerializer(lambda _: "*")],
            "hush",
            "value: what its serializer writes",
        ),
        (Any, containing_itself(), "contains itself"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_what_would_arrive_changed_is_refused_by_its_field(cluster, hint, value, said):
    cluster.write()
    app = cluster.start()
    with app.transaction(), pytest.raises(scoutdi.InvalidTypeError) as raised:
        app.events.publish(dataclass_of(hint)(value))
    assert said in str(raised.value) and "hush" not in str(raised.value)
    assert messages(cluster) == []


@dataclass
class Parcel:
    label: str


class HeavyParcel(Parcel):
    def __init__(self, label, weight):
        super().__init__(label)
        self.weight = weight


class SlottedParcel(HeavyParcel):
    __slots__ = ("weight",)


class SealedParcel(Parcel):
    def __init__(self, label, seal):
        super().__init__(label)
        self._seal = seal


@pytest.mark.parametrize("cls", [HeavyParcel, SlottedParcel])
def test_a_subclass_without_the_decorator_arrives_with_its_attributes(connect, caplog, cls):
    holder = dataclass_of(list[Parcel])
    send = connect(holder)
    (parcel,) = send(holder([cls("tea", Decimal("1.5"))])).value
    assert (type(parcel), parcel.label, parcel.weight) == (cls, "tea", Decimal("1.5"))
    assert caplog.text == ""
    with pytest.raises(scoutdi.InvalidTypeError, match=r"value\[0]\.weight: JSON cannot hold a lock"):
        send(holder([cls("tea", threading.Lock())]))


def test_the_publisher_hears_that_such_a_subclass_loses_a_private_attribute(connect, caplog):
    holder = dataclass_of(Parcel)
    connect(holder)(holder(SealedParcel("tea", "wax")))
    assert "value._seal: only fields are sent" in caplog.text


def test_a_model_may_have_a_private_helper_of_which_the_receiver_makes_its_own(connect):
    class Requested(BaseModel):
        article: str
        _handled: threading.Event = PrivateAttr(default_factory=threading.Event)

    assert connect(Requested)(Requested(article="tea")).article == "tea"


def test_what_arrives_equal_is_not_refused_and_its_change_is_logged_once(connect, caplog):
    @dataclass
    class Noted:
        size: Any
        remark: Any = field(compare=False, default=None)

    events = [Noted(Size.LARGE), Noted(Size.LARGE), Noted(1, Ship("Argo"))]
    assert connect(Noted)(*events) == events
    assert caplog.text.count("size: a Size would arrive as a str") == 1
    assert caplog.text.count("remark: a Ship would arrive as a dict") == 1


def test_an_event_that_needs_nothing_more_has_the_format_of_the_first_release(connect, cluster, caplog):
    @dataclass
    class Ordinary:
        pets: set[Pet]
        weight: float
        at: datetime
        hiding: Hiding
        secret: SecretStr
        extra: dict[str, Any]

    at = datetime(2030, 1, 7, tzinfo=timezone(timedelta(hours=1)))
    connect(Ordinary)(Ordinary({Pet("Nemo")}, 1, at, Hiding(), SecretStr("hush"), {"a": [1.5, None]}))
    (message,) = messages(cluster)
    assert list(message) == ["types", "data", "late", "by_alias", "correlation_id"]
    assert json.loads(message["data"]) == {
        "pets": [{"name": "Nemo"}],
        "weight": 1,
        "at": "2030-01-07T00:00:00+01:00",
        "hiding": {},
        "secret": "*" * 10,
        "extra": {"a": [1.5, None]},
    }
    assert caplog.text == ""


def test_the_first_release_reads_a_message_with_a_subclass_as_it_did(connect, cluster):
    holder = dataclass_of(Pet)
    assert connect(holder)(holder(REX)) == holder(REX)
    (message,) = messages(cluster)
    assert pydantic.TypeAdapter(holder).validate_json(message["data"]) == holder(Pet("Rex"))


@pytest.mark.parametrize(
    ("key", "forged", "said"),
    [
        ("class", "trap:Trap", "'trap:Trap' is not loaded here"),
        ("class", f"{__name__}:Ship", "Ship' is not loaded here as a subclass of the field's type"),
        ("version", 2, "value: it is version 2 of"),
    ],
)
def test_a_receiver_builds_only_a_loaded_subclass_of_its_version(connect, cluster, caplog, key, forged, said):
    cluster.project.write("trap.py", "class Trap: ...")
    holder = dataclass_of(Pet | Any)
    send = connect(holder)
    send(holder(REX))
    (message,) = messages(cluster)
    message["exact"]["value"][key] = forged
    store_message(cluster, message)
    assert send(holder(1)) == holder(1)
    assert said in caplog.text and "trap" not in sys.modules
