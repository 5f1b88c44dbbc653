"""One open connection to the broker, which sends and takes Celery's task messages.

It uses a Celery app only to compose messages and queues. Celery's own worker and `send_task` would read the
`CELERY_*` variables and change state that the whole process shares, and both belong to the user's Celery app.
"""

import importlib
import socket
import time
import uuid
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

from scoutdi.diagnostics.errors import ScoutError
from scoutdi.loading.cluster import Broker

_POLL_SECONDS = 0.25  # How soon a wait for a message notices that it should end.
# A link is replaced at this age. So all processes return to the first broker of a list once it is back, and a
# dead connection does not last where the transport fails to notice it.
_MAX_AGE_SECONDS = 60.0
_PERSISTENT = 2  # The delivery mode of a message that a broker should keep across its restart.


def broker_failure(error: Exception) -> ScoutError:
    """Return the error to log for a failed call to the broker, which has no traceback worth showing."""
    return ScoutError(f"the broker cannot be reached or used ({str(error) or type(error).__name__})")


class BrokerLink:
    """Connects to the first broker of a failover list that answers. Only one thread may use a link.

    After an error, or once `is_expired`, close the link and create another.
    """

    def __init__(self, broker: Broker, heartbeat: float = 0) -> None:
        self._kombu = importlib.import_module("kombu")
        self._amqp = _create_celery_app().amqp
        self._connection = _connect(broker, heartbeat)
        self._channel = self._connection.default_channel
        self._expires_at = time.monotonic() + _MAX_AGE_SECONDS

    @property
    def is_expired(self) -> bool:
        return time.monotonic() >= self._expires_at

    def send(self, queue_name: str, task: str, args: tuple[object, ...]) -> None:
        queue = self._amqp.queues[queue_name]
        message = self._amqp.create_task_message(str(uuid.uuid4()), task, args, ignore_result=True)
        self._kombu.Producer(self._channel).publish(
            message.body,
            routing_key=queue_name,
            declare=[queue],
            serializer="json",
            delivery_mode=_PERSISTENT,
            headers=message.headers,
            **message.properties,
        )

    def declare(self, queue_names: Iterable[str]) -> None:
        """Create the queues that the broker does not have yet. Call this before `take`."""
        for name in queue_names:
            self._amqp.queues[name](self._channel).declare()

    def take(self, queue_names: Iterable[str], should_end: Callable[[], bool]) -> Any:
        """Wait for one message, remove it from its queue and return it. An earlier queue is preferred.

        The link is subscribed only during this call, so the broker sends nothing ahead. If it expires or
        `should_end`, return None. The link must then be closed, which puts back any message on its way.
        """
        arrived: list[Any] = []
        consumer = self._kombu.Consumer(
            self._channel,
            [self._amqp.queues[name] for name in queue_names],
            auto_declare=False,
            on_message=arrived.append,
            accept=["json"],
            prefetch_count=1,
        )
        consumer.consume()
        while not (arrived or self.is_expired or should_end()):
            with suppress(TimeoutError):
                self._connection.drain_events(timeout=_POLL_SECONDS)
            self._connection.heartbeat_check()
        if not arrived or should_end():
            return None
        consumer.cancel()
        message, *surplus = arrived
        for other in surplus:
            other.requeue()
        message.ack()
        return message

    def close(self) -> None:
        _close(self._connection)


def _connect(broker: Broker, heartbeat: float) -> Any:
    """Return an open connection. If no broker of the list answers, raise the error of the first."""
    errors = []
    for new_connection in broker:
        connection = None
        try:
            connection = new_connection(heartbeat)
            return connection.ensure_connection(max_retries=0)
        except Exception as error:
            errors.append(error)
            if connection:
                _close(connection)
    raise errors[0]


def _close(connection: Any) -> None:
    """Close a connection, which may be broken."""
    try:
        connection.release()
    except Exception:
        with suppress(Exception):
            # kombu makes this timeout the default of the whole process for a moment.
            connection.collect(socket_timeout=socket.getdefaulttimeout())


def _create_celery_app() -> Any:
    """Return a Celery app that has Celery's defaults, and is neither the current nor the default app."""
    base_loader = importlib.import_module("celery.loaders.base").BaseLoader
    loader = type("NoConfigLoader", (base_loader,), {"read_configuration": lambda self: {}})
    return importlib.import_module("celery").Celery("scoutdi", loader=loader, set_as_current=False, fixups=[])
