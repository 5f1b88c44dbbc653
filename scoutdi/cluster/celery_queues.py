"""Sends queued firings to Celery's broker, and takes them from there in a worker.

A message only names a firing. The store decides whether the firing runs, and holds the job's definition.
"""

import threading
from collections import deque
from collections.abc import Callable, Collection
from contextlib import suppress
from typing import Any

from scoutdi.cluster.broker_link import BrokerLink, broker_failure
from scoutdi.cluster.outage_log import OutageLog
from scoutdi.diagnostics.errors import StoreError
from scoutdi.diagnostics.secrets import get_logger
from scoutdi.loading.cluster import Broker

_RETRY_SECONDS = 1.0
_STOP_SECONDS = 3.0
_HEARTBEAT_SECONDS = 10.0
# A worker that is busy for longer disconnects, as it answers no heartbeats meanwhile.
_BUSY_SECONDS = 4.0

_log = get_logger("scoutdi.cluster")


def _task_name(app: str) -> str:
    return f"scoutdi.{app}.run"


class CelerySender:
    """Sends firings to the broker on its own thread, so that a slow broker delays no lease renewal."""

    def __init__(self, app: str, broker: Broker | None) -> None:
        self._app = app
        self._broker = broker
        self._unsent: dict[str, tuple[str, int]] = {}  # The queue and the firing, by job name.
        self._changed = threading.Condition()
        self._thread: threading.Thread | None = None
        self._is_closed = False

    def send(self, queue: str, name: str, firing: int) -> None:
        """Hand a firing to the sending thread, in place of any unsent firing of the same job."""
        with self._changed:
            self._unsent[name] = queue, firing
            self._changed.notify()
            if self._thread is None:
                self._thread = threading.Thread(target=self._send_loop, name="scoutdi-broker", daemon=True)
                self._thread.start()

    def close(self) -> None:
        with self._changed:
            self._is_closed = True
            self._changed.notify()
        if self._thread:
            self._thread.join(_STOP_SECONDS)

    def _send_loop(self) -> None:
        """Send messages until the sender is closed, reconnecting and retrying after a failure."""
        outage = OutageLog("Queued jobs wait until the broker is back", "The broker is back")
        assert self._broker is not None  # A job with a queue is refused without one.
        link: BrokerLink | None = None
        while message := self._next_message():
            name, (queue, firing) = message
            if link and link.is_expired:
                link.close()
                link = None
            try:
                link = link or BrokerLink(self._broker)
                link.send(queue, _task_name(self._app), (name, firing))
            except Exception as error:
                outage.record_failure(broker_failure(error))
                if link:
                    link.close()
                link = None
                with self._changed:
                    self._unsent.setdefault(name, (queue, firing))
                    if self._changed.wait_for(lambda: self._is_closed, _RETRY_SECONDS):
                        return
            else:
                outage.record_success()
        if link:
            link.close()

    def _next_message(self) -> tuple[str, tuple[str, int]] | None:
        """Wait for the oldest unsent message and remove it. Return None once closed with nothing to send."""
        with self._changed:
            self._changed.wait_for(lambda: self._unsent or self._is_closed)
            if not self._unsent:
                return None
            oldest_name = next(iter(self._unsent))
            return oldest_name, self._unsent.pop(oldest_name)


class CeleryWorker:
    """Takes messages from the broker, and calls `run(name, firing)` for each on a thread of its own.

    It asks for a message only while fewer than `concurrency` calls are in progress. A message is acknowledged
    before its run, because it is the store that has a firing sent again if its worker dies.
    """

    def __init__(
        self,
        app: str,
        broker: Broker,
        queues: Collection[str],
        concurrency: int,
        run: Callable[[str, int], None],
    ) -> None:
        self._app = app
        self._broker = broker
        self._queues = deque(queues)
        self._run = run
        self._free_slots = concurrency
        self._is_stopping = False
        self._changed = threading.Condition()
        self._thread = threading.Thread(target=self._take_loop, name="scoutdi-worker", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def is_alive(self) -> bool:
        return self._thread.is_alive()

    def stop_consuming(self) -> None:
        """Tell the worker to take no further messages."""
        with self._changed:
            self._is_stopping = True
            self._changed.notify()

    def join(self) -> None:
        self._thread.join(_STOP_SECONDS)

    def _take_loop(self) -> None:
        """Take messages until the worker stops, reconnecting after a failure."""
        outage = OutageLog("The worker waits until the broker is back", "The broker is back for the worker")
        while self._wait_for_slot(None):
            link = None
            try:
                link = BrokerLink(self._broker, _HEARTBEAT_SECONDS)
                link.declare(self._queues)
                outage.record_success()
                self._take_messages(link)
            except Exception as error:
                outage.record_failure(broker_failure(error))
                with self._changed:
                    self._changed.wait_for(lambda: self._is_stopping, _RETRY_SECONDS)
            finally:
                if link:
                    link.close()

    def _take_messages(self, link: BrokerLink) -> None:
        """Take messages until the worker stops or has been busy for long, or the link expires."""
        while self._wait_for_slot(_BUSY_SECONDS):
            message = link.take(self._queues, lambda: self._is_stopping)
            if message is None:
                return
            self._queues.rotate()  # A full queue must not starve the others.
            if named := self._named_firing(message):
                threading.Thread(
                    target=self._run_firing, args=named, name="scoutdi-firing", daemon=True
                ).start()
                with self._changed:
                    self._free_slots -= 1
            else:
                _log.error(
                    "A message that is no firing of %s was dropped; give each app its own queue names",
                    self._app,
                )

    def _wait_for_slot(self, seconds: float | None) -> bool:
        """Wait until another run may start. Return False if the time is up, or if the worker is stopping."""
        with self._changed:
            self._changed.wait_for(lambda: self._free_slots > 0 or self._is_stopping, seconds)
            return self._free_slots > 0 and not self._is_stopping

    def _named_firing(self, message: Any) -> tuple[str, int] | None:
        """Return the job's name and the firing in a message, or None if the message is not this app's."""
        with suppress(Exception):  # Anyone may have written to the queue.
            if message.headers["task"] == _task_name(self._app):
                (name, firing), *_ = message.decode()
                return str(name), int(firing)
        return None

    def _run_firing(self, name: str, firing: int) -> None:
        try:
            self._run(name, firing)
        except Exception as error:
            unexpected = None if isinstance(error, StoreError) else error
            _log.error("Job '%s' will be queued again: %s", name, error, exc_info=unexpected)
        finally:
            with self._changed:
                self._free_slots += 1
                self._changed.notify()
