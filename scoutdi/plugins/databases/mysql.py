"""Gives a new connection to MySQL or MariaDB its deadline, and notices the rollback after a deadlock."""

import asyncio
import math
from collections.abc import Callable
from typing import Any

from sqlalchemy import URL
from sqlalchemy.util import await_only, greenlet_spawn

from scoutdi.plugins.databases.backend import CONNECT_SECONDS, Backend
from scoutdi.plugins.databases.guard import ConnectionGuard

_DEADLOCK = 1213


class MysqlBackend(Backend):
    """A MySQL or MariaDB server. Most drivers' `connect_timeout` ends before the server's greeting."""

    _seconds = CONNECT_SECONDS

    def prepare(self, options: dict[str, Any]) -> URL:
        url: Any = self._settings.url
        default = url.query.get("connect_timeout", math.ceil(min(CONNECT_SECONDS, self._settings.wait)))
        given = options["connect_args"] = dict(options.get("connect_args", {}))
        self._seconds = given.setdefault("connect_timeout", max(1, int(default)))
        return self._settings.url

    def _connect(self, connect: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Any:
        def connect_in_time() -> Any:
            if self._settings.is_async:
                return await_only(asyncio.wait_for(greenlet_spawn(connect, *args, **kwargs), self._seconds))
            if self._settings.url.get_driver_name() != "pymysql" or "read_timeout" in kwargs:
                return connect(*args, **kwargs)
            connection = connect(*args, **kwargs, read_timeout=self._seconds)
            setattr(connection, "_read_timeout", None)  # noqa: B010  (A statement may take any time.)
            return connection

        return super()._connect(connect_in_time)

    def _new_guard(self, connection: Any, driver: Any) -> ConnectionGuard:
        return MysqlGuard(self._settings.name, connection, driver)


class MysqlGuard(ConnectionGuard):
    """After a deadlock, the server undoes the whole transaction, and would commit what follows by itself."""

    def execute(self, call: Callable[[], None], statement: str, parameters: Any, context: Any) -> None:
        try:
            super().execute(call, statement, parameters, context)
        except Exception as error:
            if self.owner and error.args[:1] == (_DEADLOCK,):
                self.owner.doom("the error of a deadlock was caught, which had undone its work", error)
            raise
