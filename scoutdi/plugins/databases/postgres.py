"""Gives the calls to PostgreSQL their deadlines, and cancels its statements."""

import asyncio
import math
import os
import shlex
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

from sqlalchemy import URL, Engine, event
from sqlalchemy.engine import ExceptionContext

from scoutdi import Clock, TransactionError, current_context
from scoutdi.plugins.databases.backend import CONNECT_SECONDS, Backend
from scoutdi.plugins.databases.errors import DatabaseUnavailableError
from scoutdi.plugins.databases.guard import GRACE_SECONDS, CallingTask, ConnectionGuard
from scoutdi.plugins.databases.settings import DatabaseSettings
from scoutdi.plugins.databases.statements import KINDS
from scoutdi.plugins.databases.watchdog import (
    CANCEL_SECONDS,
    AwaitedAnswer,
    SilenceWatchdog,
    hang_up,
    keep_alive,
)

_THREAD_NAME = "scoutdi-sql-cancel"
_RESEND_SECONDS = 0.2  # The server ignores a request to cancel that overtakes its statement.

T = TypeVar("T")


class PostgresBackend(Backend):
    """A PostgreSQL server, through psycopg, psycopg2 or asyncpg."""

    def __init__(self, settings: DatabaseSettings, clock: Clock) -> None:
        super().__init__(settings, clock)
        self._watchdog = SilenceWatchdog(CONNECT_SECONDS)
        self._is_asyncpg = settings.url.get_driver_name() == "asyncpg"

    def prepare(self, options: dict[str, Any]) -> URL:
        url, given = self._settings.url, dict(options.get("connect_args", {}))
        default = max(1, math.ceil(min(CONNECT_SECONDS, self._settings.wait)))
        seconds: Any = url.query.get("connect_timeout") or os.environ.get("PGCONNECT_TIMEOUT") or default
        if self._is_asyncpg:
            url, translated = _for_asyncpg(url)
            seconds = given["timeout"] = float(given.get("timeout", url.query.get("timeout", seconds)))
            options["connect_args"] = translated | given
        else:
            seconds = given.setdefault("connect_timeout", seconds)
            options["connect_args"] = given
        self._watchdog.patience = float(seconds) or default
        return url

    def install(self, engine: Engine) -> None:
        super().install(engine)
        event.listen(engine, "handle_error", _discard_if_silent)

    def after_fork(self) -> None:
        self._watchdog = SilenceWatchdog(self._watchdog.patience)

    def close(self) -> None:
        self._watchdog.close()

    def _new_guard(self, connection: Any, driver: Any) -> ConnectionGuard:
        guard = AsyncpgGuard if self._is_asyncpg else PostgresGuard
        return guard(self._settings.name, connection, driver, self._watchdog)


class PostgresGuard(ConnectionGuard):
    """Watches the calls to one connection of psycopg or psycopg2."""

    def __init__(self, name: str, connection: Any, driver: Any, watchdog: SilenceWatchdog) -> None:
        super().__init__(name, connection, driver)
        self._watchdog = watchdog
        self._failure: Exception | None = None  # Of the last statement, so it may have aborted the rest.
        self._answer: AwaitedAnswer | None = None
        self._canceller: tuple[threading.Thread, threading.Event] | None = None
        self._running: object = None
        self._pid = os.getpid()
        self._lock = threading.RLock()  # A signal's handler may cancel a monitor.
        keep_alive(self._fileno())

    def execute(self, call: Callable[[], None], statement: str, parameters: Any, context: Any) -> None:
        monitor = current_context().monitor
        self._running = call
        forget: Callable[[], object]
        if monitor.cancelled:
            timer = threading.Timer(GRACE_SECONDS, self.interrupt, [call])
            timer.start()
            forget = timer.cancel
        else:
            forget = monitor.on_cancel(partial(self.interrupt, call))
        try:
            self._admit(KINDS[statement])
            self._run(call)
        except Exception as error:
            if self._canceller is None:
                raise
            raise self._interruption_error() from error
        finally:
            forget()
            with self._lock:
                canceller, self._running, self._canceller = self._canceller, None, None
            if canceller:
                self._end_interruption(*canceller)

    def interrupt(self, call: object = None) -> None:
        """With `call`, stop only the statement that it runs."""
        with self._lock:
            if self._running and call in (None, self._running) and self._canceller is None:
                has_ended = threading.Event()
                thread = threading.Thread(
                    target=self._cancel, args=[has_ended], name=_THREAD_NAME, daemon=True
                )
                self._canceller = thread, has_ended
                thread.start()

    def ping(self, call: Callable[[], bool]) -> bool:
        try:
            return self._watched(call, is_brief=True)
        except (DatabaseUnavailableError, OSError):
            return False

    def _close(self, call: Callable[[], None]) -> None:
        with suppress(DatabaseUnavailableError, TransactionError):
            self._watched(call, is_brief=True)

    def _run(self, call: Callable[[], None]) -> None:
        try:
            self._watched(call, is_brief=False)
        except Exception as error:
            self._failure = self._failure or error
            raise
        self._failure = None

    def _commit(self, call: Callable[[], None]) -> None:
        failure, self._failure = self._failure, None
        if failure and self._is_aborted():
            self._rollback(self._connection.rollback)
            raise TransactionError(
                f"the transaction in database '{self.name}' was rolled back, because an SQL error in it was "
                "caught, after which PostgreSQL commits nothing; use begin_nested() for a savepoint"
            ) from failure
        try:
            self._watched(call, is_brief=False)
        except DatabaseUnavailableError as error:
            error.add_note("It is not known whether the transaction has committed.")
            raise

    def _rollback(self, call: Callable[[], None]) -> None:
        self._failure = None
        if self._pid == os.getpid():
            self._watched(call, is_brief=True)

    def _is_aborted(self) -> bool:
        try:
            self._watched(lambda: self._connection.cursor().execute("SELECT 1"), is_brief=True)
        except Exception as error:
            if "25P02" not in (getattr(error, "sqlstate", None), getattr(error, "pgcode", None)):
                raise
            return True
        return False

    def _watched(self, call: Callable[[], T], is_brief: bool) -> T:
        if self._pid != os.getpid():
            raise TransactionError(
                f"a forked child cannot use its parent's connection to database '{self.name}'; give it a "
                "transaction of its own with the mode 'requires_new'"
            )
        answer = self._answer = AwaitedAnswer(self._fileno, is_brief, self._is_async)
        self._watchdog.watch(answer)
        try:
            return call()
        except Exception as error:
            if answer.silence is None:
                raise
            message = f"database '{self.name}' did not answer for {answer.silence:.0f}s"
            raise DatabaseUnavailableError(message, error, is_disconnect=True) from error
        finally:
            self._watchdog.forget(answer)
            self._answer = None

    def _fileno(self) -> int:
        return int(self._driver.fileno())

    def _cancel(self, has_ended: threading.Event) -> None:
        while not has_ended.is_set():
            if answer := self._answer:
                answer.cancelled_at = answer.cancelled_at or time.monotonic()
                with suppress(Exception):  # The watchdog ends a statement that cannot be cancelled.
                    self._send_cancel(answer)
            has_ended.wait(_RESEND_SECONDS)

    def _send_cancel(self, answer: AwaitedAnswer) -> None:
        if not hasattr(self._driver, "cancel_safe"):
            self._driver.cancel()
        elif self._is_async:
            asyncio.run(self._driver.cancel_safe(timeout=CANCEL_SECONDS))  # It has a socket of its own.
        else:
            self._driver.cancel_safe(timeout=CANCEL_SECONDS)

    def _end_interruption(self, thread: threading.Thread, has_ended: threading.Event) -> None:
        """Wait for a request to cancel that is on its way, as it could hit a later statement."""
        has_ended.set()
        if self._is_async:
            self._connection.run_async(lambda driver: _await_end(thread))
        else:
            thread.join(CANCEL_SECONDS)


class AsyncpgGuard(PostgresGuard):
    """Watches the calls to one connection of asyncpg, which cancels a statement only along with its task."""

    _cancelled_task: "asyncio.Task[Any] | None" = None

    def __init__(self, name: str, connection: Any, driver: Any, watchdog: SilenceWatchdog) -> None:
        super().__init__(name, connection, driver, watchdog)
        self._loop = asyncio.get_running_loop()

    def ping(self, call: Callable[[], bool]) -> bool:
        return not self._is_on_other_loop() and super().ping(call)

    def _close(self, call: Callable[[], None]) -> None:
        if self._is_on_other_loop():
            hang_up(self._fileno)
        else:
            super()._close(call)

    def _is_on_other_loop(self) -> bool:
        """Return whether the caller cannot use the connection, as after a second `asyncio.run`."""
        task = CallingTask(is_async=True).task
        return self._loop.is_closed() or (task is not None and task.get_loop() is not self._loop)

    def _run(self, call: Callable[[], None]) -> None:
        try:
            super()._run(call)
        except asyncio.CancelledError as error:
            task, self._cancelled_task = self._cancelled_task, None
            if task is None or task.uncancel():
                raise
            self._failure = InterruptedError("the statement was cancelled")
            raise self._failure from error

    def _fileno(self) -> int:
        transport: Any = getattr(self._driver, "_transport", None)  # asyncpg has no public way to it.
        return int(transport.get_extra_info("socket").fileno())

    def _send_cancel(self, answer: AwaitedAnswer) -> None:
        assert answer.task
        answer.task.get_loop().call_soon_threadsafe(self._cancel_task, answer)

    def _cancel_task(self, answer: AwaitedAnswer) -> None:
        if answer is self._answer and answer.task and not answer.is_task_cancelled():
            self._cancelled_task = answer.task
            answer.task.cancel()


async def _await_end(thread: threading.Thread) -> None:
    deadline = time.monotonic() + CANCEL_SECONDS
    while thread.is_alive() and time.monotonic() < deadline:
        await asyncio.sleep(0.005)


def _discard_if_silent(context: ExceptionContext) -> None:
    error = context.original_exception
    for each in (error, error.__cause__):
        if isinstance(each, DatabaseUnavailableError) and each.connection_invalidated:
            context.is_disconnect = True


def _for_asyncpg(url: URL) -> tuple[URL, dict[str, Any]]:
    """Turn the usual parameters of libpq, which asyncpg would refuse, into its own arguments."""
    query = url.query
    settings = {"application_name": query["application_name"]} if "application_name" in query else {}
    for word in shlex.split(str(query.get("options", ""))):
        name, has_value, value = word.removeprefix("-c").removeprefix("--").partition("=")
        if has_value:
            settings[name] = value
    arguments: dict[str, Any] = {"server_settings": settings} if settings else {}
    if "sslmode" in query:
        arguments["ssl"] = query["sslmode"]
    return url.difference_update_query(
        ["application_name", "options", "sslmode", "connect_timeout"]
    ), arguments
