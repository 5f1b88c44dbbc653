"""Runs checks side by side, each with a timeout and a cached state, and never two runs of one at a time."""

import threading
import time
from collections.abc import Callable, Iterator, Mapping
from datetime import timedelta

from scoutdi import App, RunMonitor, State
from scoutdi.plugins import AppRuntime, get_logger

UP, DOWN, TIMEOUT = "up", "down", "timeout"

_FIRST_PAUSE_SECONDS = 0.001
_MAX_PAUSE_SECONDS = 0.02

_log = get_logger("scoutdi")


class Attempt:
    """One run of a check.

    Attributes:
        state: None until the run has ended or timed out.
        is_running: True until its code has returned, which may be long after the timeout.
        expires_at: The time on the app's clock until which `state` is used again.
    """

    def __init__(self, runtime: AppRuntime, timeout: timedelta) -> None:
        self.state: str | None = None
        self.is_running = True
        self.expires_at = timedelta.min
        self.clock = runtime.clock
        self.monitor = RunMonitor(self.clock)
        self._deadline = self.clock.elapsed() + timeout
        # A probe must be answered even if a test's clock stands still.
        self._real_deadline = time.monotonic() + timeout.total_seconds()

    @property
    def is_overdue(self) -> bool:
        return self.clock.elapsed() >= self._deadline or time.monotonic() >= self._real_deadline

    def cancel(self) -> None:
        """Cancel the run from a thread of its own, as cancelling a query may hang like the query."""
        if self.is_running and not self.monitor.cancelled:
            threading.Thread(target=self.monitor.cancel, name="scoutdi-health-cancel", daemon=True).start()


class NamedCheck:
    """A named check, which runs on a daemon thread of its own. So it needs no pool, and delays no stop.

    `function` gets the app, and fails by raising or returning False. It may return an awaitable.
    """

    def __init__(
        self, name: str, function: Callable[[App], object], timeout: timedelta, cache: timedelta
    ) -> None:
        self.name = name
        self.timeout = timeout
        self._function = function
        self._cache = cache
        self._lock = threading.Lock()
        self._attempt: Attempt | None = None
        self._logged_state = UP

    def begin(self, app: App) -> Attempt:
        """Return the run that is under way or still cached, or else start one."""
        runtime = AppRuntime(app)
        with self._lock:
            last = self._attempt
            if last and (last.is_running or runtime.clock.elapsed() < last.expires_at):
                return last
            attempt = Attempt(runtime, self.timeout)
            name = f"scoutdi-health-{self.name}"
            threading.Thread(target=self._run, args=(app, attempt), name=name, daemon=True).start()
            self._attempt = attempt
            return attempt

    def state_of(self, attempt: Attempt) -> str | None:
        """Return the run's state, or None if it still has time. An overdue run is cancelled."""
        if attempt.state is None and attempt.is_overdue:
            self._settle(attempt, TIMEOUT, f"it has not ended within {self.timeout.total_seconds():g} s")
            attempt.cancel()
        return attempt.state

    def abandon(self) -> None:
        """Cancel the run and forget the state, as the app is stopping."""
        with self._lock:
            if attempt := self._attempt:
                attempt.state = attempt.state or DOWN
                attempt.expires_at = timedelta.min
                attempt.cancel()

    def _run(self, app: App, attempt: Attempt) -> None:
        failure: str | None = None
        try:
            with app.context() as context:
                attempt.monitor.on_cancel(context.monitor.cancel)
                if _is_false(self._function(app)):
                    failure = "it returned False"
        except BaseException as error:  # Even `sys.exit` only fails the check.
            failure = f"{type(error).__name__}: {error}"
        finally:
            self._settle(attempt, DOWN if failure else UP, failure if app.state is State.STARTED else None)
            attempt.is_running = False

    def _settle(self, attempt: Attempt, state: str, reason: str | None) -> None:
        """Give the run its state, unless it has one. Log a change, as the reply gives no reason."""
        with self._lock:
            if attempt.state is not None:
                return
            attempt.expires_at = attempt.clock.elapsed() + self._cache
            earlier, self._logged_state = self._logged_state, state
            if state == UP and earlier != UP:
                _log.info("The health check '%s' passes again", self.name)
            elif state != earlier and reason:
                _log.warning("The health check '%s' fails: %s", self.name, reason)
            attempt.state = state


class Round:
    """The runs that one probe waits for. They all begin at once."""

    def __init__(self, app: App, checks: Mapping[str, NamedCheck]) -> None:
        self._attempts = {name: (check, check.begin(app)) for name, check in checks.items()}

    def pauses(self) -> Iterator[float]:
        """Yield seconds to sleep, until each check has a state. So sync and async callers wait alike."""
        seconds = _FIRST_PAUSE_SECONDS
        while None in self.states().values():
            yield seconds
            seconds = min(2 * seconds, _MAX_PAUSE_SECONDS)

    def states(self) -> dict[str, str | None]:
        return {name: check.state_of(attempt) for name, (check, attempt) in self._attempts.items()}


def _is_false(result: object) -> bool:
    """Return whether the result is False, which may be NumPy's. None, 0 and empty results pass."""
    return type(result).__name__ in ("bool", "bool_") and not result
