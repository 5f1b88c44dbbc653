"""Says which beans can serve as a check, and checks them."""

import sys
from typing import Any

from scoutdi.plugins.health.health_check import HealthCheck


def can_be_checked(bean_type: Any) -> bool:
    """Return whether `check_bean` can check a bean of this type. An unknown type may be fine."""
    if not isinstance(bean_type, type) or bean_type is object:
        return True
    if issubclass(bean_type, HealthCheck):
        return bean_type.check is not HealthCheck.check or _has_call(bean_type)
    return issubclass(bean_type, _engine_classes()) or _has_call(bean_type)


def check_bean(bean: Any) -> object:
    """Run the check that a bean stands for. The result may be awaitable."""
    if isinstance(bean, _engine_classes()):
        engine: Any = bean
        if hasattr(engine, "sync_engine"):
            return _ping_async(engine)
        with engine.connect() as connection:
            _ping(connection)
        return True
    if isinstance(bean, HealthCheck) or hasattr(bean, "check"):  # A test's fake need not be a subclass.
        return bean.check()
    return bean()


def _has_call(cls: type) -> bool:
    return any("__call__" in vars(base) for base in cls.__mro__)


def _engine_classes() -> tuple[type, ...]:
    """Return SQLAlchemy's classes, without importing it for an app that does not use it."""
    names = ("sqlalchemy.engine", "Engine"), ("sqlalchemy.ext.asyncio", "AsyncEngine")
    return tuple(cls for module, name in names if (cls := getattr(sys.modules.get(module), name, None)))


async def _ping_async(engine: Any) -> None:
    async with engine.connect() as connection:
        await connection.run_sync(_ping)


def _ping(connection: Any) -> None:
    """Use the dialect's own ping, which suits any database and waits for no other transaction."""
    try:
        connection.dialect.do_ping(connection.connection.dbapi_connection)
    except BaseException:
        connection.invalidate()
        raise
