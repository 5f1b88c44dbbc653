"""Hears the process's signals, even while the main thread is stuck in a call of C code.

Python runs a handler only on the main thread, between two instructions. So a thread of our own also reads
the signals from Python's wakeup socket. Neither way is enough alone, as user code may take over that socket.
"""

import asyncio
import os
import signal
import socket
import threading
import time
from _thread import interrupt_main
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from scoutdi.cli.leftovers import kill_children
from scoutdi.concurrency.postponed_signals import PostponedSignals
from scoutdi.concurrency.process_exit import INTERRUPTED_STATUS, exit_now
from scoutdi.concurrency.signals import Interrupted, ProcessSignalHandler, SignalExit

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_FLUSH_SECONDS = 0.2
_RESEND_SECONDS = 0.25
_POLL_SECONDS = 0.01


class _SignalsHeard:
    """What has arrived by one of the ways. Most signals arrive by several, so each way counts for itself."""

    has_drain_signal = False
    has_stop_signal = False
    expected_own_signals = 0


class SignalListener:
    """Calls `on_stop` for SIGINT and SIGTERM and `on_reload` for SIGHUP, and exits on a second Ctrl-C.

    In a process that is not ours, the second Ctrl-C raises `KeyboardInterrupt` instead. A first SIGTERM goes
    to `on_drain`, and counts as a stop only if that returns False.
    The callbacks must be safe in a signal handler, and may be called twice for one signal.
    """

    def __init__(
        self, on_stop: Callable[[], None], on_drain: Callable[[], bool], on_reload: Callable[[], None] | None
    ) -> None:
        self._on_stop = on_stop
        self._on_drain = on_drain
        self._on_reload = on_reload
        self._handler = ProcessSignalHandler(self._handle)
        self._by_handler = _SignalsHeard()
        self._by_socket = _SignalsHeard()
        self._by_launcher = _SignalsHeard()
        self._is_interrupt_wanted: Callable[[], bool] = lambda: False
        self._forking = threading.local()
        self._main_thread_id: int | None = None  # Set while listening.
        self._previous_handlers: dict[int, Any] = {}
        self._may_exit = False
        self._wakeup_fd = -1
        self._loops_wakeup_fd = -1  # Where an event loop that handles signals expects to read of them.

    def start(self, *, owns_process: bool) -> None:
        """Listen until `close`, or to the end of a process that is ours. Call this on the main thread."""
        self._main_thread_id = threading.get_ident()
        self._may_exit = owns_process
        if owns_process:
            self._listen_on_socket()
        reload_signals = [signal.SIGHUP] if self._on_reload and hasattr(signal, "SIGHUP") else []
        for number in (*_STOP_SIGNALS, *reload_signals):
            self._previous_handlers[number] = signal.signal(number, self._handler)

    def close(self) -> None:
        """Give the signals back to the program that has called the command."""
        for number, handler in self._previous_handlers.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)  # None was set in C.

    def _listen_on_socket(self) -> None:
        reader, writer = socket.socketpair()
        writer.setblocking(False)
        reader.setblocking(True)
        self._wakeup_fd = writer.detach()
        signal.set_wakeup_fd(self._wakeup_fd, warn_on_full_buffer=False)
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(
                before=self._block_signals,
                after_in_parent=self._unblock_signals,
                after_in_child=self._detach_child,
            )
        threading.Thread(target=self._read, args=(reader,), name="scoutdi-signals", daemon=True).start()

    def share_with(self, loop: asyncio.AbstractEventLoop) -> None:
        """Go on listening when code adds or removes a signal handler on this loop of the main thread.

        Adding one takes over the wakeup socket, and removing one leaves the signal to its default action.
        """
        if self._main_thread_id is None or not isinstance(loop, asyncio.SelectorEventLoop):
            return
        add, remove = loop.add_signal_handler, loop.remove_signal_handler

        def add_signal_handler(sig: int, callback: Callable[..., object], *args: object) -> None:
            add(sig, callback, *args)  # For asyncio's own checks of the callback.
            add(sig, _call_for_signal, callback, *args)
            self._take_back_wakeup_fd()

        def remove_signal_handler(sig: int) -> bool:
            if not remove(sig):
                return False
            self._take_back_wakeup_fd()
            if sig in self._previous_handlers:
                signal.signal(sig, self._handler)
            return True

        vars(loop).update(add_signal_handler=add_signal_handler, remove_signal_handler=remove_signal_handler)

    def _take_back_wakeup_fd(self) -> None:
        if self._wakeup_fd != -1:
            taken = signal.set_wakeup_fd(self._wakeup_fd, warn_on_full_buffer=False)
            if taken != self._wakeup_fd:
                self._loops_wakeup_fd = taken

    def take_stop_signals(self) -> None:
        """Handle SIGINT and SIGTERM, in place of any handler that user code has set."""
        for number in _STOP_SIGNALS:
            signal.signal(number, self._handler)

    def end_drain(self) -> None:
        """Count the SIGTERM that has begun a drain as a stop signal, now that there is no wait to skip."""
        for heard in (self._by_handler, self._by_socket, self._by_launcher):
            heard.has_stop_signal |= heard.has_drain_signal

    def hear_relayed(self, number: int) -> bool:
        """Act on a stop signal that the launcher has got. Return False if user code handles that signal."""
        if not _has_own_handler(number):
            return False
        self._stop(self._by_launcher, number)
        return True

    def interrupt_main_thread(self, is_wanted: Callable[[], bool]) -> None:
        """Raise `Interrupted` in the main thread, if `is_wanted()` still holds when the signal arrives."""
        if self._main_thread_id is None:  # The command runs on another thread, which no signal can reach.
            return
        self._is_interrupt_wanted = is_wanted
        self._send_own_signal(self._main_thread_id)
        # A signal that arrives just before a blocking call does not end it, and is not handled until it ends.
        resend_at = time.monotonic() + _RESEND_SECONDS
        while self._by_handler.expected_own_signals and is_wanted() and _has_own_handler(signal.SIGINT):
            if time.monotonic() >= resend_at:
                self._send_own_signal(self._main_thread_id)
                return
            time.sleep(_POLL_SECONDS)

    def _send_own_signal(self, thread_id: int) -> None:
        self._by_socket.expected_own_signals += 1
        self._by_handler.expected_own_signals = 1  # Python calls a handler once for all that are pending.
        if hasattr(signal, "pthread_kill"):  # Unlike `interrupt_main`, it ends a blocking call too.
            signal.pthread_kill(thread_id, signal.SIGINT)
        else:
            interrupt_main()

    def _handle(self, number: int) -> None:
        if number not in _STOP_SIGNALS:
            assert self._on_reload
            self._on_reload()
        elif not _take_own_signal(self._by_handler, number):
            self._stop(self._by_handler, number)
        elif self._is_interrupt_wanted():
            raise Interrupted

    def _read(self, reader: socket.socket) -> None:
        while numbers := reader.recv(64):
            if (loops_fd := self._loops_wakeup_fd) != -1:
                with suppress(OSError):
                    os.write(loops_fd, numbers)
            for number in numbers:
                is_for_us = number in _STOP_SIGNALS and _has_own_handler(number)
                if not _take_own_signal(self._by_socket, number) and is_for_us:
                    self._stop(self._by_socket, number)

    def _stop(self, heard: _SignalsHeard, number: int) -> None:
        is_first = not (heard.has_drain_signal or heard.has_stop_signal)
        if is_first and number == signal.SIGTERM and self._on_drain():
            heard.has_drain_signal = True
            return
        if heard.has_stop_signal and number == signal.SIGINT:
            if not self._may_exit:
                raise KeyboardInterrupt
            kill_children()
            exit_now(INTERRUPTED_STATUS, _FLUSH_SECONDS)
        heard.has_stop_signal = True
        self._on_stop()

    def _block_signals(self) -> None:
        """Hold signals back during a fork. The child would report its own to the socket that it inherits."""
        self._forking.mask = signal.pthread_sigmask(signal.SIG_BLOCK, _STOP_SIGNALS)

    def _unblock_signals(self) -> None:
        signal.pthread_sigmask(signal.SIG_SETMASK, self._forking.mask)

    def _detach_child(self) -> None:
        signal.set_wakeup_fd(-1)
        self._unblock_signals()


def _call_for_signal(callback: Callable[..., object], *args: object) -> None:
    try:
        callback(*args)
    except SystemExit as system_exit:
        raise SignalExit(system_exit.code) from None


def _has_own_handler(number: int) -> bool:
    """Return whether scoutdi handles the signal. User code that sets a handler decides what it means."""
    handler = signal.getsignal(number)
    while isinstance(handler, PostponedSignals):
        handler = handler.handler_for(number)
    return type(handler).__module__.startswith("scoutdi.")


def _take_own_signal(heard: _SignalsHeard, number: int) -> bool:
    """Return True, once, if this signal is the one that `interrupt_main_thread` has sent."""
    if number == signal.SIGINT and heard.expected_own_signals:
        heard.expected_own_signals -= 1
        return True
    return False
