"""The beans of the web tests. It is copied into each project, so that real servers can import it too."""

import asyncio
import os
import sqlite3
import threading
from collections.abc import AsyncIterator, Iterator
from dataclasses import dataclass

import scoutdi

MANIFEST = """
config:
  files: [app.properties]
  properties: {motto: {type: str}}
texts: {locale: en, bundles: [Texts]}
beans:
  journal: {class: "shop:Journal", scope: application, eager: true, init: open, destroy: close}
  session: {factory: "shop:session", scope: request}
  channel: {factory: "shop:channel", scope: request}
  database: {factory: "shop:database", scope: request}
  reader: shop:Reader
  cart: {class: "shop:Cart", scope: session}
  vault: {class: "shop:Vault", permissions: {open: vault.open}}
  flat: {class: "shop:Flat", order: 1}
  steep: {class: "shop:Steep", order: 2, qualifiers: [luxury]}
roles: {keeper: [vault.*]}
"""


def say(text):
    os.write(1, f"{text} in {os.getpid()}\n".encode())


class Journal(list):
    def open(self):
        say("opened")

    def close(self):
        say("closed")


class Session:
    commit_error = None
    is_open = True


def session(journal: Journal) -> Iterator[Session]:
    made = Session()
    try:
        yield made
    except BaseException as error:
        journal.append(f"rollback {type(error).__name__}")
        raise
    else:
        if made.commit_error:
            raise made.commit_error
        journal.append("commit")
    finally:
        made.is_open = False


@dataclass
class Channel:
    loop: asyncio.AbstractEventLoop


async def channel(journal: Journal) -> AsyncIterator[Channel]:
    try:
        yield Channel(asyncio.get_running_loop())
    finally:
        await asyncio.sleep(0.01)
        journal.append("channel closed")


def database(journal: Journal) -> Iterator[sqlite3.Connection]:
    connection = sqlite3.connect(":memory:")
    try:
        yield connection
    finally:
        connection.close()
        journal.append("database closed")


@dataclass
class Reader:
    session: Session


class Cart(list):
    pass


class Vault:
    def open(self):
        return "gold"


class Tax:
    pass


class Flat(Tax):
    pass


class Steep(Tax):
    pass


class Unknown:
    pass


def facts():
    context = scoutdi.current_context()
    return [context.subject, sorted(context.roles), context.locale, context.correlation_id]


def wait_for_cancellation():
    cancelled = threading.Event()
    scoutdi.current_context().monitor.on_cancel(cancelled.set)
    say("waiting")
    say("cancelled" if cancelled.wait(30) else "never told")
    scoutdi.current_context().monitor.sleep(0)


def tick(config: scoutdi.Config):
    say(f"tick {config['motto']}")
