import asyncio
import gc
import threading
import weakref

import pytest

from scoutdi.concurrency.clock import Clock
from scoutdi.context.exception_handler import ExceptionHandler
from scoutdi.context.run_context import current_context, enter_context
from scoutdi.diagnostics.errors import JobCancelledError


def context(**changes):
    return enter_context(Clock(), **changes)


def test_outside_any_context_there_is_an_empty_one_that_nothing_spoils():
    current_context().monitor.cancel()
    empty = current_context()
    assert (empty.subject, empty.roles, empty.properties, empty.monitor.cancelled) == (None, set(), {}, False)


def test_a_context_is_a_copy_with_changes():
    with context(subject="ann", roles=["clerk"], locale="de", properties={"a": 1}) as outer:
        with context(roles="admin", locale=None, properties={"b": 2}) as inner:
            assert current_context() is inner
            assert (inner.subject, inner.roles, inner.locale) == ("ann", {"admin"}, None)
            assert inner.properties == {"a": 1, "b": 2}
        assert current_context() is outer and outer.properties == {"a": 1}
    assert current_context().subject is None
    with pytest.raises(TypeError, match="'user'"):
        context(user="ann")


def test_tasks_inherit_it_and_keep_theirs_apart():
    async def serve(locale):
        async with context(locale=locale):
            await current_context().monitor.asleep(0.001)
            return current_context().subject, current_context().locale

    async def main():
        async with context(subject="ann"):
            return await asyncio.gather(serve("de"), serve("fr"))

    assert asyncio.run(main()) == [("ann", "de"), ("ann", "fr")]


def test_cancellation_goes_down_and_never_up():
    with context() as top:
        with context() as first:
            first.monitor.cancel()
        with context() as second, context() as below:
            assert not (top.monitor.cancelled or second.monitor.cancelled)
            top.monitor.cancel()
            assert second.monitor.cancelled and below.monitor.cancelled
        with context() as late:
            assert late.monitor.cancelled


def test_each_callback_is_called_once_whatever_the_others_do(caplog):
    calls = []
    with context() as run:
        run.monitor.on_cancel(lambda: 1 / 0)
        run.monitor.on_cancel(lambda: calls.append("kept"))
        run.monitor.on_cancel(lambda: calls.append("undone"))()
        run.monitor.cancel()
        run.monitor.cancel()
        run.monitor.on_cancel(lambda: calls.append("late"))
    assert calls == ["kept", "late"] and "ZeroDivisionError" in caplog.text


def test_cancelling_ends_a_sleep():
    with context() as run:
        run.monitor.sleep(-1)
        threading.Timer(0.01, run.monitor.cancel).start()
        with pytest.raises(JobCancelledError):
            run.monitor.sleep(float("inf"))


def test_a_parent_holds_no_finished_child():
    with context():
        with context() as child:
            monitor = weakref.ref(child.monitor)
        del child
        gc.collect()
        assert monitor() is None


def test_an_error_carries_the_innermost_context_once():
    with (
        pytest.raises(KeyError) as caught,
        context(subject="ann", correlation_id="c1"),
        context(subject="bob"),
    ):
        raise KeyError("x")
    assert caught.value.__notes__ == ["Run context: correlation id 'c1', subject 'bob'"]


def test_a_cancellation_is_no_failure_to_the_handler(caplog):
    ExceptionHandler().handle(JobCancelledError())
    ExceptionHandler().handle(OSError("disk full"))
    assert caplog.messages == ["A run failed: OSError: disk full"]
