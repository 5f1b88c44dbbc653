"""Sends queued firings to Celery's broker, and runs the Celery worker that receives them.

A message only names a firing. The store decides whether the firing runs, and holds the job's definition.
"""

import importlib
import threading
from collections.abc import Callable, Collection
from typing import Any

from scoutdi.cluster.outage_log import OutageLog
from scoutdi.diagnostics.errors import ScoutError, StoreError
from scoutdi.diagnostics.secrets import get_logger

_RETRY_SECONDS = 1.0
_STOP_SECONDS = 3.0

_log = get_logger("scoutdi.cluster")


def _create_celery_app(app: str, broker: str | None) -> Any:
    celery = importlib.import_module("celery").Celery(app, broker=broker, set_as_current=False, fixups=[])
    celery.conf.update(
        accept_content=["json"],
        task_serializer="json",
        task_ignore_result=True,
        task_publish_retry=False,
        broker_connection_retry_on_startup=True,
        broker_connection_max_retries=None,
        broker_transport_options={"socket_connect_timeout": 3, "socket_timeout": 10},
        worker_prefetch_multiplier=1,
        worker_enable_remote_control=False,
    )
    return celery


def _task_name(app: str) -> str:
    return f"scoutdi.{app}.run"


class CelerySender:
    """Sends firings to the broker on its own thread, so that a slow broker delays no lease renewal."""

    def __init__(self, app: str, broker: str | None) -> None:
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
        with _create_celery_app(self._app, self._broker) as celery:
            connection = None
            while message := self._next_message():
                name, (queue, firing) = message
                try:
                    if not connection:
                        connection = celery.connection_for_write().ensure_connection(max_retries=0)
                    celery.send_task(
                        _task_name(self._app), (name, firing), queue=queue, connection=connection
                    )
                except Exception as error:
                    outage.record_failure(ScoutError(f"the broker cannot be reached or used ({error})"))
                    if connection:
                        connection.collect()
                    connection = None
                    with self._changed:
                        self._unsent.setdefault(name, (queue, firing))
                        if self._changed.wait_for(lambda: self._is_closed, _RETRY_SECONDS):
                            return
                else:
                    outage.record_success()
            if connection:
                connection.release()

    def _next_message(self) -> tuple[str, tuple[str, int]] | None:
        """Wait for the oldest unsent message and remove it. Return None once closed with nothing to send."""
        with self._changed:
            self._changed.wait_for(lambda: self._unsent or self._is_closed)
            if not self._unsent:
                return None
            oldest_name = next(iter(self._unsent))
            return oldest_name, self._unsent.pop(oldest_name)


class CeleryWorker:
    """Runs a Celery worker on a thread, and calls `run(name, firing)` for each message.

    Each Celery task waits for its run to end, so the worker takes no more messages than it can handle.
    """

    def __init__(
        self,
        app: str,
        broker: str,
        queues: Collection[str],
        concurrency: int,
        run: Callable[[str, int], None],
    ) -> None:
        celery = _create_celery_app(app, broker)

        def run_firing(name: str, firing: int) -> None:
            try:
                run(name, firing)
            except StoreError as error:
                _log.error("Job '%s' will be queued again: %s", name, error)

        celery.task(name=_task_name(app), shared=False)(run_firing)
        self._worker_state: Any = importlib.import_module("celery.worker.state")
        self._controller = celery.WorkController(
            pool_cls="threads",
            concurrency=concurrency,
            queues=list(queues),
            without_mingle=True,
            without_gossip=True,
            without_heartbeat=True,
        )
        self._thread = threading.Thread(target=self._controller.start, name="scoutdi-worker", daemon=True)

    def start(self) -> None:
        importlib.import_module("celery.app.trace").setup_worker_optimizations(self._controller.app)
        self._thread.start()

    def is_alive(self) -> bool:
        return self._thread.is_alive()

    def stop_consuming(self) -> None:
        """Tell the worker to take no further messages."""
        self._worker_state.should_stop = 0  # An exit status. Celery's loop checks for one between messages.

    def join(self) -> None:
        self._thread.join(_STOP_SECONDS)
