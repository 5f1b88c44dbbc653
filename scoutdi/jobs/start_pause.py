"""Remembers which schedules an app has to start paused."""

from dataclasses import dataclass, field


@dataclass(slots=True)
class StartPause:
    """The pauses that were asked for before a start. They hold at each start, until they are resumed.

    Attributes:
        is_permanent: The app was loaded with `schedules=False`, so a resume lasts only until the stop.
        covers_all: Whether every schedule starts paused, apart from the exceptions in `by_name`.
        by_name: Whether a declared job starts paused, if a call with a filter has selected it.
    """

    is_permanent: bool = False
    covers_all: bool = False
    by_name: dict[str, bool] = field(default_factory=dict)

    def make_permanent(self) -> None:
        self.is_permanent = self.covers_all = True

    def set_all(self, paused: bool, *, is_running: bool) -> None:
        """Take note of a `pause()` or `resume()` with no filter."""
        self.by_name = {name: paused for name, was_paused in self.by_name.items() if was_paused == paused}
        if not is_running:
            self.covers_all = paused
        elif not paused:
            self.covers_all = self.is_permanent

    def forget(self, name: str, paused: bool) -> None:
        """Drop what was asked for this job, if a call on the running app has asked for the opposite."""
        if self.by_name.get(name, paused) != paused:
            del self.by_name[name]
