import asyncio
import importlib
import json
import os
import sys
import threading
import uuid
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal

import pydantic
import pytest

import scoutdi
from tests.support import eventually

LISTENER = "beans: {listener: {class: 'sample:Listener', observes: {on_shipped: 'sample:Shipped'}}}"
INBOX = "beans: {inbox: {class: 'm:Inbox', scope: application, observes: {hear: 'm:Event'}}}"


def shipped(*facts):
    return importlib.import_module("sample").Shipped(*facts)


@dataclass
class Ping:
    number: int


class Paid(pydantic.BaseModel):
    amount: Decimal = pydantic.Field(alias="sum")
    on: date


@dataclass
class LoudPing(Ping):
    volume: int


class Inbox:
    def __init__(self):
        self.events = []

    def hear(self, event):
        self.events.append(event)


def two_apps(cluster, event_type=Ping):
    cluster.project.define(Inbox, Event=event_type)
    cluster.write(INBOX)
    return cluster.start(), cluster.start()


def heard(app, count):
    events = app.get("inbox").events
    eventually(lambda: len(events) >= count)
    return events


def test_every_process_hears_each_event_once_and_in_order_whatever_its_size(cluster):
    cluster.write(LISTENER)
    others, app = cluster.spawn(2), cluster.start()
    sizes = [0, 8000, 2_000_000, *[1] * 147]
    with app.context(correlation_id="c-17"):
        for order, size in enumerate(sizes):
            app.events.publish(shipped(order, "\N{SNOWMAN}" * size))
    cluster.notes("heard", at_least=450)
    for process in others.values():
        process.stop()
    notes = cluster.notes("heard")
    for pid in [*others, os.getpid()]:
        assert [(note["order"], note["size"]) for note in notes if note["pid"] == pid] == list(
            enumerate(sizes)
        )
    assert {note["correlation"] for note in notes} == {"c-17"}


def test_racing_publishers_lose_nothing(cluster):
    sender, receiver = two_apps(cluster)

    def publish(first):
        for number in range(first, first + 40):
            sender.events.publish(Ping(number))

    threads = [threading.Thread(target=publish, args=(first,)) for first in range(0, 160, 40)]
    for thread in threads:
        thread.start()
    assert sorted(event.number for event in heard(receiver, 160)) == list(range(160))
    for thread in threads:
        thread.join()


def test_an_event_waits_for_the_commit_and_is_dropped_by_a_rollback(cluster):
    sender, receiver = two_apps(cluster)
    with pytest.raises(KeyError), sender.transaction():
        sender.events.publish(Ping(1))
        raise KeyError
    with sender.transaction():
        sender.events.publish(event := Ping(2))
        assert cluster.sql("SELECT id FROM scoutdi_events") == sender.get("inbox").events == []
    assert heard(receiver, 1) == heard(sender, 1) == [event]


def test_a_process_hears_nothing_from_before_its_start_or_from_another_app(cluster):
    sender, receiver = two_apps(cluster)
    receiver.stop()
    sender.events.publish(Ping(1))
    receiver.start()
    cluster.write(INBOX, name="depot")
    cluster.start().events.publish(Ping(2))
    sender.events.publish(Ping(3))
    assert heard(receiver, 1) == [Ping(3)]


def test_a_pydantic_model_keeps_its_types(cluster):
    sender, receiver = two_apps(cluster, Paid)
    sender.events.publish(event := Paid(sum=Decimal("1.10"), on=date(2030, 1, 7)))
    assert heard(receiver, 1) == [event]


@dataclass(frozen=True)
class Stamp:
    id: uuid.UUID = field(init=False, default_factory=uuid.uuid4)


@dataclass
class Stamped:
    stamps: dict[str, list[Stamp]]
    own: Stamp = field(init=False)
    count: int = field(init=False, default=0)

    def __post_init__(self):
        self.own = Stamp()


@dataclass
class Bag:
    stamps: frozenset[Stamp]


class Renamed(pydantic.BaseModel):
    written: int = pydantic.Field(serialization_alias="out")
    read: int = pydantic.Field(validation_alias="in")
    optional: int = pydantic.Field(0, serialization_alias="maybe")


def test_fields_that_the_constructor_does_not_take_are_carried_or_refused(cluster):
    sender, receiver = two_apps(cluster, Stamped)
    event = Stamped({"first": [Stamp(), Stamp()]})
    event.count = 3
    sender.events.publish(event)
    assert heard(receiver, 1) == [event]
    with pytest.raises(TypeError, match="'id' has init=False"):
        sender.events.publish(Bag(frozenset([Stamp()])))


def test_a_model_may_write_other_aliases_than_it_reads(cluster):
    sender, receiver = two_apps(cluster, Renamed)
    sender.events.publish(event := Renamed(written=1, optional=3, **{"in": 2}))
    assert heard(receiver, 1) == [event]


def test_only_declared_types_of_the_same_version_are_decoded(cluster, caplog):
    sender, receiver = two_apps(cluster)
    cluster.project.write("trap.py", "class Trap: ...")
    ping = f"{Ping.__module__}:Ping"
    messages = [
        json.dumps({"types": [[name, version]], "data": data})
        for name, version, data in [
            ("trap:Trap", 1, "{}"),
            (ping, 2, '{"number": 1}'),
            (ping, 1, '{"number": "hush"}'),
        ]
    ]
    for message in [*messages, "rubbish"]:
        columns = "app, sender, published_at, message"
        cluster.sql(f"INSERT INTO scoutdi_events ({columns}) VALUES ('shop', 'x', {2**62}, '{message}')")
    sender.events.publish(LoudPing(4, 11))
    assert heard(receiver, 1) == [Ping(4)]
    assert "trap" not in sys.modules and "hush" not in caplog.text
    assert "it is version 2" in caplog.text and "number: Input should be a valid integer" in caplog.text


def test_a_failing_observer_stops_neither_the_publisher_nor_later_events(cluster, caplog):
    class Grumpy:
        def hear(self, event):
            raise ValueError("not again")

    cluster.project.define(Inbox, Grumpy, Event=Ping)
    cluster.write(
        INBOX[:-1] + ", grumpy: {class: 'm:Grumpy', scope: request, order: 1, observes: {hear: 'm:Event'}}}"
    )
    sender, receiver = cluster.start(), cluster.start()
    for number in range(2):
        sender.events.publish(Ping(number))
    assert heard(receiver, 2) == heard(sender, 2)
    eventually(lambda: sum("not again" in record.getMessage() for record in caplog.records) == 4)


def test_coroutine_observers_are_reached_from_the_loop_and_from_outside(cluster):
    class AsyncInbox(Inbox):
        async def hear(self, event):
            self.events.append(event)

    async def main():
        async with cluster.project.load() as sender:
            sender.events.publish(Ping(1))
            async with sender.transaction():
                sender.events.publish(Ping(2))
            assert await asyncio.to_thread(heard, sender, 2) == heard(receiver, 2) == [Ping(1), Ping(2)]

    cluster.project.define(Inbox=AsyncInbox, Event=Ping)
    cluster.write(INBOX)
    receiver = cluster.start()
    asyncio.run(main())


def test_an_observer_that_is_registered_later_is_reached(cluster):
    cluster.project.define(Inbox, Event=Ping)
    cluster.write()
    sender, receiver = cluster.start(), cluster.start()
    sender.events.publish(Ping(1))
    receiver.register("inbox", class_="m:Inbox", scope="application", observes={"hear": "m:Event"})
    sender.events.publish(Ping(2))
    assert heard(receiver, 1) == [Ping(2)]


@pytest.mark.parametrize("cluster", ["postgres"], indirect=True)
def test_publishing_fails_during_a_restart_and_listeners_catch_up_after_it(cluster, caplog):
    sender, receiver = two_apps(cluster)
    with cluster.down():
        with pytest.raises(scoutdi.ScoutError, match="cannot be reached"):
            sender.events.publish(Ping(1))
        eventually(lambda: caplog.text.count("Published events wait") == 2)
    sender.events.publish(Ping(2))
    assert heard(receiver, 1) == heard(sender, 1) == [Ping(2)]
    assert "Traceback" not in caplog.text


def test_the_first_publish_makes_the_default_store_and_the_others_notice(project):
    project.define(Inbox, Event=Ping)
    sender, receiver = project.start(INBOX), project.start()
    assert not (project.folder / ".scoutdi").exists()
    for number in range(2):
        sender.events.publish(Ping(number))
    assert heard(receiver, 2) == heard(sender, 2) == [Ping(0), Ping(1)]
    receiver.events.publish(Ping(2))
    assert heard(sender, 3) == [Ping(0), Ping(1), Ping(2)]


def test_without_the_extra_it_stays_in_the_process_and_says_so(project, caplog, monkeypatch):
    monkeypatch.setitem(sys.modules, "sqlalchemy", None)
    project.define(Inbox, Event=Ping)
    app = project.start(INBOX)
    for number in range(2):
        app.events.publish(Ping(number))
    assert app.get("inbox").events == [Ping(0), Ping(1)]
    assert caplog.text.count("scoutdi[cluster]") == 1 and not (project.folder / ".scoutdi").exists()


def test_any_cluster_key_is_enough_for_the_default_store(project):
    project.define(Inbox, Event=Ping)
    sender, receiver = project.start("cluster: {lease: 30s}\n" + INBOX), project.start()
    sender.events.publish(Ping(1))
    assert heard(receiver, 1) == [Ping(1)]


@pytest.mark.parametrize("event", [{"number": 1}, Ping, Ping(object()), Ping("many")])
def test_what_json_cannot_carry_is_refused_at_once(project, event):
    app = project.start("")
    with app.transaction(), pytest.raises(TypeError, match=r"dataclass|JSON"):
        app.events.publish(event)


def test_an_observer_that_exits_is_reported_and_does_not_fail_the_publisher(cluster, caplog):
    class Quitter:
        def on_shipped(self, event):
            raise SystemExit(3)

    cluster.project.define(Quitter)
    cluster.write("beans: {quitter: {class: 'm:Quitter', observes: {on_shipped: 'sample:Shipped'}}}")
    app = cluster.start()
    from sample import Shipped

    app.events.publish(Shipped(1))
    assert "An observer or a cleanup failed: SystemExit: 3" in caplog.text
