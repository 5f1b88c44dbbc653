"""The launcher of `scoutdi run --dev`. After an edit, it has a fresh process check the app and take over.

It imports none of the app's code. Besides the *current* child, which runs the app, it has a *candidate* while
an edit is being checked, and a *spare* that has imported only scoutdi and becomes the next candidate.
"""

import math
import os
import signal
import time
from contextlib import suppress
from datetime import timedelta
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any, NoReturn

from scoutdi.cli.output import show_message
from scoutdi.cli.processes import messages
from scoutdi.cli.processes.child_process import ChildProcess, Inbox, describe_exit, relayed_signals
from scoutdi.cli.processes.edit_finder import CodeEdits, FailedAttempt
from scoutdi.cli.processes.group_witness import GroupWitness
from scoutdi.cli.processes.launcher_link import EXTRA_STOP_SECONDS
from scoutdi.cli.processes.launching import Surroundings
from scoutdi.cli.processes.terminal import Terminal
from scoutdi.diagnostics.problems import Problem, display_path, quoted

_DROPPED_CANDIDATE_SECONDS = 1.0  # Its import gets a `KeyboardInterrupt` after half of this.
_SHOWN_FILES = 3


class _DevChild(ChildProcess):
    """A child, and what it has told the launcher."""

    def __init__(self, surroundings: Surroundings, inbox: Inbox) -> None:
        super().__init__(surroundings, inbox)
        self.modules: dict[Path, messages.Imported] = {}
        self.ports = messages.Ports()
        self.checked: messages.Checked | None = None
        self.could_not_start = False
        self.status: int | None = None
        self.history: list[dict[str, Any]] = []


class DevLauncher:
    """Keeps one child running the app, and replaces it after each edit that needs a restart."""

    def __init__(self, manifest: Path, limit: timedelta | None) -> None:
        self._manifest = manifest
        self._limit = math.inf if limit is None else limit.total_seconds()
        self._stop_at = math.inf
        self._surroundings = Surroundings.current()
        self._terminal = Terminal()
        self._inbox: Inbox = SimpleQueue()
        self._children: set[_DevChild] = set()
        self._candidate: _DevChild | None = None
        self._spare: _DevChild | None = None
        self._code = CodeEdits()
        self._edited: dict[Path, None] = {}  # The modules that differ from those of the current child.
        self._failed: FailedAttempt | None = None
        self._is_ending = False
        self._status: int | None = None
        for number in relayed_signals():
            signal.signal(number, lambda number, _: self._inbox.put((None, number)))
        self._current = self._new_child()
        self._witness = GroupWitness()

    def run(self) -> NoReturn:
        """Run the app until a child ends that was not being replaced, and then end as that child has."""
        try:
            self._current.send(messages.Check(is_first=True))
            while self._status is None:
                self._take_messages()
                self._look_around()
        finally:
            for child in self._children:
                child.kill()
            self._witness.close()
            self._terminal.restore()
        if self._status < 0:
            if -self._status != signal.SIGKILL:
                signal.signal(-self._status, signal.SIG_DFL)
            os.kill(os.getpid(), -self._status)
        raise SystemExit(self._status)

    def _new_child(self) -> _DevChild:
        child = _DevChild(self._surroundings, self._inbox)
        self._children.add(child)
        return child

    def _take_messages(self) -> None:
        """Handle what arrives until it is time to look at the files again."""
        until = time.monotonic() + self._code.poll_seconds
        with suppress(Empty):
            while self._status is None:
                child, message = self._inbox.get(timeout=max(until - time.monotonic(), 0))
                if isinstance(child, _DevChild):
                    self._on_message(child, message)
                elif isinstance(message, int):
                    self._on_signal(message)

    def _look_around(self) -> None:
        """Act on the time limits, and on edits."""
        for child in self._children:
            if child.kill_if_overdue() and child is self._current:
                show_message("The old process has not stopped in time, and was killed")
        if time.monotonic() >= self._stop_at:
            self._stop_at = math.inf
            self._end()
            self._current.stop()
        if self._status is not None or not self._can_restart:
            return
        if edited := self._code.take(self._has_messages):
            self._edited |= dict.fromkeys(edited)
            self._try_restart()
        elif self._failed and self._failed.is_saved_again(self._has_messages):
            self._retry()

    def _has_messages(self) -> bool:
        return not self._inbox.empty()

    @property
    def _can_restart(self) -> bool:
        return self._current.checked is not None and not self._current.is_stopping and not self._is_ending

    def _retry(self) -> None:
        """Try a failed restart again. If only the manifest has changed, the running app knows whether to."""
        if self._edited or self._current.could_not_start or self._has_been_tried():
            self._try_restart()
        self._failed = None

    def _has_been_tried(self) -> bool:
        """Return whether the manifest and its files have failed as they are now."""
        return self._failed is not None and self._failed.is_data_known and not self._failed.data.changed()

    def _try_restart(self) -> None:
        self._drop_candidate()
        self._failed = None
        spare, self._spare = self._spare, None
        # A script that calls the command may have imported edited modules.
        if spare and not self._edited.keys().isdisjoint(spare.modules):
            spare.kill()
            spare = None
        self._candidate = spare or self._new_child()
        edited_modules = [module for path, module in self._current.modules.items() if path in self._edited]
        self._candidate.send(messages.Check(False, self._current.ports, edited_modules))

    def _drop_candidate(self) -> None:
        if self._candidate:
            self._candidate.stop(patience=_DROPPED_CANDIDATE_SECONDS)
            self._candidate = None

    def _keep_spare(self) -> None:
        if self._spare is None and not self._is_ending:
            self._spare = self._new_child()
            self._spare.send(messages.ReadAhead([str(path) for path in self._current.modules]))

    def _end(self) -> None:
        """Restart no more, as the current child is about to stop."""
        self._is_ending = True
        self._drop_candidate()
        self._current.ports.close()

    def _on_signal(self, number: int) -> None:
        was_for_group = self._witness.has_got(number)
        if number in (signal.SIGINT, signal.SIGTERM):
            self._current.send(messages.Signalled(number, was_for_group))
            if number == signal.SIGTERM or self._current.is_stopping:  # SIGINT may be meant for a debugger.
                self._end()
        elif self._current.checked:
            if not was_for_group:
                self._current.send_signal(number)
            if number == signal.SIGHUP and self._failed and self._can_restart:
                self._retry()

    def _on_message(self, child: _DevChild, message: object) -> None:
        is_active = child in (self._current, self._candidate)
        match message:
            case messages.Exited(status):
                self._on_exit(child, status)
            case messages.Listening(ports):
                child.ports.close()
                child.ports = ports
            case messages.Imported(_, path, content):
                child.modules[path] = message
                if is_active and self._code.add_module(path, content) and child is self._candidate:
                    self._edited[path] = None
            case messages.LookedFor(folder, pattern, present):
                self._code.add_pattern(folder, pattern, present)
            case messages.Checked() if is_active:
                self._on_checked(child, message)
            case messages.Started():
                self._stop_at = min(self._stop_at, time.monotonic() + self._limit)
                self._keep_spare()
            case messages.StartFailed() if child.checked:
                child.could_not_start = True
                self._note_failure(child, child.checked.files)
                child.send(messages.Watching())
            case messages.NeedsRestart() if is_active and self._can_restart:
                if child.could_not_start or not self._has_been_tried():
                    self._try_restart()
            case messages.Stopping() if is_active:
                self._end()
            case messages.Leaving(history):
                child.history = list(history)

    def _on_checked(self, child: _DevChild, checked: messages.Checked) -> None:
        child.checked = checked
        if child is self._current:
            return
        if checked.problems:
            self._drop_candidate()
            self._note_failure(child, checked.files)
            self._current.send(messages.ReportEdit(checked.problems))
            return
        assert self._current.checked
        if self._edited:
            names = quoted((display_path(str(path)) for path in self._edited), _SHOWN_FILES)
            reason = f"The code has changed in {names}; restarting"
        else:
            reason = "The app's structure has changed; restarting"
        self._current.stop(reason, self._current.checked.stop_timeout + EXTRA_STOP_SECONDS)

    def _note_failure(self, child: _DevChild, files: dict[Path, bytes | None] | None) -> None:
        self._failed = FailedAttempt.of(files, {*child.modules, *self._edited})
        self._keep_spare()

    def _on_exit(self, child: _DevChild, status: int) -> None:
        self._children.remove(child)
        child.status = status
        child.ports.close()
        candidate = self._candidate
        if child is self._spare:
            self._spare = None
        elif child is candidate and not child.checked:
            self._on_checked(child, messages.Checked(None, [self._crash_problem(status)]))
        elif child is self._current and candidate and child.is_stopping:
            self._terminal.restore()
            self._current, self._candidate, self._edited = candidate, None, {}
            candidate.send(messages.TakeOver(child.history))
            self._status = candidate.status  # It may have died while it waited.
        elif child is self._current:
            self._status = status

    def _crash_problem(self, status: int) -> Problem:
        file = display_path(str(next(reversed(self._edited), self._manifest)))
        message = f"the process that was checking the edit {describe_exit(status)}"
        hint = "look for code that ends the process while its module is imported"
        return Problem("import-failed", "error", file, None, None, message, hint)
