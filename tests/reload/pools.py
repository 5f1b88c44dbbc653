"""An app with a refreshed pool, and beans of every scope that depend on it."""

import threading
from dataclasses import dataclass

from scoutdi import Lazy
from tests.support import eventually

MANIFEST = """
    config: {files: a.properties, properties: {size: 0}}
    beans:
      pool: {class: m.Pool, scope: application, refresh: true, destroy: close, args: ["${size}"]}
      repo: {class: m.Repo, scope: application, destroy: close}
      cart: {class: m.Cart, scope: session, destroy: close, proxy: true}
      wizard: {class: m.Wizard, scope: conversation, destroy: close}
      handler: {class: m.Handler, scope: request, destroy: close, proxy: true}
      work: {class: m.Work, scope: transaction}
      query: m.Query
      front: {class: m.Front, scope: application}
      mail: {class: m.Mail, scope: application}
"""

made, closed, on_close = [], [], {}


class Closing:
    def close(self):
        if callback := on_close.get(str(self)):
            callback()
        closed.append(str(self))

    def __str__(self):
        return f"{type(self).__name__.lower()}{self.size}"


class Pool(Closing):
    def __init__(self, size: int):
        self.size = size
        made.append(size)


class Mail: ...


class Repo(Closing):
    def __init__(self, pool: Pool, mail: Mail):
        self.pool, self.size = pool, pool.size


class Cart(Closing):
    def __init__(self, pool: Pool):
        self.pool, self.size = pool, pool.size


class Wizard(Closing):
    def __init__(self, cart: Cart):
        self.size = cart.size


class Handler(Closing):
    def __init__(self, repo: Repo):
        self.pool, self.size = repo.pool, repo.size


@dataclass
class Work:
    pool: Pool


@dataclass
class Query:
    pool: Pool


@dataclass
class Front:
    pool: Lazy[Pool]
    handler: Handler
    cart: Cart


def settled():
    """What is closed, once no thread is destroying anything."""
    eventually(lambda: all(thread.name != "scoutdi-refresh" for thread in threading.enumerate()))
    return closed
