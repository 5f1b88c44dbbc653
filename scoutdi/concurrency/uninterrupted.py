"""Runs steps, such as those of a commit, to their end before a cancellation or an interrupt is raised."""

from collections.abc import Callable
from functools import partial

from scoutdi.concurrency.loop import AppLoop
from scoutdi.concurrency.postponed_cancellation import PostponedCancellation
from scoutdi.concurrency.postponed_signals import PostponedSignals
from scoutdi.concurrency.steps import Blocking, Steps, Suspension, arun, run


class Uninterrupted(Suspension):
    """Runs `steps` in the caller's task or thread, and only then raises what would have interrupted them.

    That is a `CancelledError` for an async caller, and a signal handler's exception for a sync one. If the
    steps have failed too, the caller does not get their exception, so it goes to `report`, which may block.
    """

    def __init__(self, steps: Steps[object], report: Callable[[Exception], object] | None = None) -> None:
        self._steps = steps
        self._report = report

    def block(self, loop: AppLoop) -> object:
        signals = PostponedSignals()
        try:
            with signals:
                result = run(self._reporting(lambda: signals.exception is not None), loop)
        except Exception:
            if signals.exception is None:
                raise
            raise signals.exception  # noqa: B904  (The failure is its context, and not its cause.)
        if signals.exception is not None:
            raise signals.exception
        return result

    async def wait(self) -> object:
        cancellation = PostponedCancellation()
        steps = self._reporting(lambda: cancellation.is_pending)
        try:
            result = await arun(steps, lambda suspension: cancellation.guard(suspension.wait))
        except (GeneratorExit, KeyboardInterrupt, SystemExit):
            raise
        except BaseException:
            await cancellation.deliver()
            raise
        await cancellation.deliver()
        return result

    def _reporting(self, is_interrupted: Callable[[], bool]) -> Steps[object]:
        try:
            return (yield self._steps)
        except Exception as failure:
            if self._report and is_interrupted():
                yield Blocking(partial(self._report, failure))
            raise
