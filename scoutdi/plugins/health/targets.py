"""Says which beans can serve as a check, and runs a check's callable or bean."""

import sys
from inspect import isasyncgen, isawaitable, iscoroutinefunction, isgenerator
from typing import Any

from scoutdi import App, ScoutError
from scoutdi.plugins import AppRuntime, Call
from scoutdi.plugins.health.health_check import HealthCheck


def can_be_checked(bean_type: Any) -> bool:
    """Return whether `run_target` can check a bean of this type. An unknown type may be fine."""
    if not isinstance(bean_type, type) or bean_type is object:
        return True
    if issubclass(bean_type, HealthCheck):
        return bean_type.check is not HealthCheck.check or _has_call(bean_type)
    return issubclass(bean_type, _engine_classes()) or _has_call(bean_type)


def run_target(target: Call | str, app: App) -> object:
    """Run a callable, or the check of the bean with this id, in a request scope and a transaction."""
    runtime = AppRuntime(app)
    if _is_async(target, runtime):
        return runtime.wait_for(_run_async(target, app))
    with app.scope(), app.transaction():
        return runtime.wait_for(_check_bean(app.get(target)) if isinstance(target, str) else _call(target))


async def _run_async(target: Call | str, app: App) -> object:
    async with app.scope(), app.transaction():
        result = _check_bean(await app.aget(target)) if isinstance(target, str) else _call(target)
        return await result if isawaitable(result) else result


def _call(target: Call) -> object:
    """Call the target. A result whose code has yet to run must not pass for a success."""
    result = target()
    if isgenerator(result) or isasyncgen(result):
        raise ScoutError("a check must return its result, and not yield it")
    return result.check() if isinstance(result, HealthCheck) else result  # The target may be its class.


def _is_async(target: Call | str, runtime: AppRuntime) -> bool:
    if not isinstance(target, str):
        return target.is_async
    bean = runtime.plan.bean(target)
    methods = (getattr(bean.type, name, None) for name in ("check", "__call__")) if bean else ()
    return any(map(iscoroutinefunction, methods))


def _check_bean(bean: Any) -> object:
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
