"""Serves the web app from several processes, for `web.workers`."""

import math
import os
import signal
import time
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import partial
from queue import Empty, SimpleQueue
from typing import NoReturn

import click

from scoutdi.cli.console_port import showing_console
from scoutdi.cli.logs import add_json_field
from scoutdi.cli.options import check_with_routes
from scoutdi.cli.process_control import ProcessControl
from scoutdi.cli.processes import messages
from scoutdi.cli.processes.child_process import ChildProcess, Inbox, describe_exit
from scoutdi.cli.processes.launcher_link import LauncherLink
from scoutdi.cli.processes.launching import Surroundings
from scoutdi.cli.supervisor import Supervisor
from scoutdi.concurrency.listening import Listener, refuse_clients
from scoutdi.diagnostics.secrets import get_logger
from scoutdi.loading.sources import LoadOptions

_POLL_SECONDS = 0.1
_FIRST_RETRY_SECONDS = 1.0
_MAX_RETRY_SECONDS = 30.0

_log = get_logger("scoutdi")


def run_worker(options: LoadOptions) -> NoReturn:
    """Run the app as one of the launcher's workers."""
    link = LauncherLink()
    task = link.wait_for_task()
    if not isinstance(task, messages.Work):
        raise SystemExit(0)
    control = ProcessControl()
    add_json_field("worker_pid", os.getpid())

    def work() -> int:
        link.obey(control)
        blueprint = control.load(partial(check_with_routes, options))
        if blueprint.settings.web is None:
            raise click.ClickException("the manifest has lost its 'web' section; restart the app")
        supervisor = Supervisor(control)
        # The port is the launcher's, even if the manifest has been edited since it was opened.
        assert task.ports.web
        web = blueprint.settings.web
        supervisor.listener = Listener((web.host, web.port), task.ports.web.socket)
        supervisor.plugin_ports.listeners = task.ports.of_plugins
        supervisor.is_worker, supervisor.joins_other_workers = True, not task.is_first
        supervisor.on_started = lambda _: link.send(messages.Started())
        with showing_console(supervisor, task.ports.console, prints_url=task.is_first):
            return supervisor.run(replace(blueprint, warnings=()))  # The launcher has logged them.

    control.run(work)


@dataclass
class _Slot:
    """The place of one worker, which is filled again when the worker ends."""

    child: ChildProcess | None = None
    is_serving: bool = False
    needs_reload: bool = False
    fill_at: float = math.inf
    retry_seconds: float = _FIRST_RETRY_SECONDS


class WorkerPool:
    """Keeps a number of workers running on the same port.

    The first worker starts alone, so that a failure shows once, and only one process sets up a database.
    """

    def __init__(
        self,
        control: ProcessControl,
        surroundings: Surroundings,
        ports: messages.Ports,
        count: int,
        drain: float | None,
    ) -> None:
        self._control = control
        self._surroundings = surroundings
        self._ports = ports
        self._inbox: Inbox = SimpleQueue()
        self._slots = [_Slot(fill_at=0), *(_Slot() for _ in range(count - 1))]
        self._has_served = False
        self._status = 0
        self._drain = drain
        control.on_wake = lambda: self._inbox.put((None, None))

    def run(self, limit: timedelta | None) -> int:
        """Run until a stop is requested or no worker can start, and return the exit status."""
        try:
            while not (self._is_ending or self._status):
                self._fill_slots()
                self._take_message()
                self._pass_on_reload()
                if limit is not None and all(slot.is_serving for slot in self._slots):
                    self._control.stop_after(limit.total_seconds())
            if self._control.is_draining:
                self._drain_workers()
        finally:
            self._stop_workers()
        return self._status

    @property
    def _is_ending(self) -> bool:
        return self._control.is_stop_requested or self._control.is_draining

    def _drain_workers(self) -> None:
        for slot in self._slots:
            if slot.child:
                slot.child.send(messages.Drain())
        while not self._control.is_stop_requested and any(slot.child for slot in self._slots):
            self._take_message()

    def _fill_slots(self) -> None:
        for slot in self._slots:
            if time.monotonic() >= slot.fill_at:
                slot.fill_at = math.inf
                slot.needs_reload = False
                slot.child = ChildProcess(self._surroundings, self._inbox)
                ports = self._ports if slot is self._slots[0] else replace(self._ports, console=None)
                slot.child.send(messages.Work(ports, is_first=not self._has_served))

    def _pass_on_reload(self) -> None:
        """Send SIGHUP to each worker. One that is starting gets it once it can hear it."""
        is_requested = self._control.take_reload_request()
        for slot in self._slots:
            slot.needs_reload |= is_requested
            if slot.needs_reload and slot.child and slot.is_serving:
                slot.needs_reload = False
                slot.child.send_signal(signal.SIGHUP)

    def _take_message(self) -> None:
        with suppress(Empty):
            child, message = self._inbox.get(timeout=_POLL_SECONDS)
            if child is None:
                return
            slot = next(slot for slot in self._slots if slot.child is child)
            if isinstance(message, messages.Started):
                self._on_started(slot)
            elif isinstance(message, messages.Exited):
                self._on_exit(slot, message.status)

    def _on_started(self, slot: _Slot) -> None:
        slot.is_serving = True
        slot.retry_seconds = _FIRST_RETRY_SECONDS
        if not self._has_served:
            self._has_served = True
            self._control.drain_for(self._drain)
            for other in self._slots[1:]:
                other.fill_at = 0

    def _on_exit(self, slot: _Slot, status: int) -> None:
        assert slot.child
        worker = f"Worker {slot.child.pid} {describe_exit(status)}"
        was_serving, is_expected = slot.is_serving, slot.child.is_stopping or self._is_ending
        slot.child, slot.is_serving = None, False
        if is_expected:
            self._status = self._status or int(status != 0)
        elif was_serving:
            _log.warning("%s; starting another", worker)
            slot.fill_at = 0
        elif any(other.is_serving for other in self._slots):
            _log.error("%s before it had started; trying again in %g s", worker, slot.retry_seconds)
            slot.fill_at = time.monotonic() + slot.retry_seconds
            slot.retry_seconds = min(2 * slot.retry_seconds, _MAX_RETRY_SECONDS)
        else:
            _log.error("%s before it had started, and no other is serving", worker)
            self._status = 1

    def _stop_workers(self) -> None:
        if self._ports.web:  # The workers answer the clients that are waiting.
            refuse_clients(self._ports.web.socket)
        self._ports.close()  # Otherwise new clients would wait in vain after the last worker has ended.
        for slot in self._slots:
            if slot.child:
                if self._drain == 0:  # There is no wait, but the worker claims no more while it stops.
                    slot.child.send(messages.Drain())
                slot.child.stop()
        while any(slot.child for slot in self._slots):
            self._take_message()
