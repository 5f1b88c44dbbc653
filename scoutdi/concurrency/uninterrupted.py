"""Runs steps, such as those of a commit, to their end before a cancellation or an interrupt is raised."""

from collections.abc import Callable
from functools import partial
from typing import Any

from scoutdi.concurrency.loop import AppLoop
from scoutdi.concurrency.postponed_cancellation import PostponedCancellation
from scoutdi.concurrency.postponed_signals import postpone_signals
from scoutdi.concurrency.steps import Blocking, Steps, Suspension, arun, run

_Report = Callable[[Exception], object] | None


class Uninterrupted(Suspension):
    """Runs `steps` in the caller's task or thread, and only then raises what would have interrupted them.

    That is a `CancelledError` for an async caller, and a signal handler's exception for a sync one. If the
    steps have failed too, the caller does not get their exception, so it goes to `report`, which may block.
    """

    def __init__(self, steps: Steps[object], report: _Report = None) -> None:
        self._steps = steps
        self._report = report

    def block(self, loop: AppLoop) -> object:
        results = []

        def keep_result() -> Steps[None]:
            results.append((yield self._steps))

        run_uninterrupted(keep_result(), loop, self._report)
        return results[0]

    async def wait(self) -> object:
        cancellation = PostponedCancellation()
        try:
            result = await arun(self._steps, lambda suspension: cancellation.guard(suspension.wait))
        except (GeneratorExit, KeyboardInterrupt, SystemExit):
            raise
        except BaseException as failure:
            try:
                if self._report and isinstance(failure, Exception) and cancellation.is_pending:
                    await cancellation.guard(Blocking(partial(self._report, failure)).wait)
            finally:
                await cancellation.deliver()
            raise
        await cancellation.deliver()
        return result


def run_uninterrupted(steps: Steps[None], loop: AppLoop, report: _Report = None) -> None:
    """Do what `Uninterrupted` does for a sync caller. Steps that never yield need no driver."""
    signals = postpone_signals()
    try:
        try:
            for step in steps:
                run(_resumed(steps, step), loop)
        except Exception as failure:
            if report and signals and signals.exception is not None:
                report(failure)
            raise
        finally:
            if signals:
                signals.end()
    except Exception:
        if signals is None or signals.exception is None:
            raise
        raise signals.exception  # noqa: B904  (The failure is its context, and not its cause.)
    if signals and signals.exception is not None:
        raise signals.exception


async def arun_uninterrupted(steps: Steps[None], report: _Report = None) -> None:
    """Do what `Uninterrupted` does for an async caller. Until the steps yield, nothing can cancel them."""
    for step in steps:
        await Uninterrupted(_resumed(steps, step), report).wait()


def _resumed(steps: Steps[None], step: Any) -> Steps[None]:
    """Run the rest of `steps`, which have just yielded `step`, to their end."""
    while True:
        try:
            resume = partial(steps.send, (yield step))
        except BaseException as raised:
            resume = partial(steps.throw, raised)
        try:
            step = resume()
        except StopIteration:
            return
