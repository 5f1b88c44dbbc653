"""Opens a listening socket, and closes it without resetting a client."""

import errno
import os
import socket
import sys
from contextlib import ExitStack, suppress
from typing import NamedTuple
from weakref import WeakSet

from scoutdi.diagnostics.problems import Location
from scoutdi.diagnostics.report import Report

_BACKLOG = 2048
_SO_BINDTOIFINDEX = 62  # Linux's option, which Python names only from 3.12 on.
_NO_INTERFACE = 2**31 - 1

_kept_from_forks: WeakSet[socket.socket] = WeakSet()


class Listener(NamedTuple):
    """A listening socket, and the host and port that were asked for. That port may be 0."""

    address: tuple[str, int]
    socket: socket.socket


def listen(host: str, port: int, host_at: Location, port_at: Location, report: Report) -> Listener:
    """Listen on a host and port of the manifest. Raise `ManifestError` if that fails."""
    try:
        addresses = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM, flags=socket.AI_PASSIVE)
        # Prefer IPv4: for `localhost`, more clients try it than IPv6.
        family, socket_type, protocol, _, address = min(addresses, key=lambda info: info[0] != socket.AF_INET)
        with ExitStack() as on_failure:
            # With the protocol named, asyncio switches Nagle's algorithm off.
            listener = on_failure.enter_context(socket.socket(family, socket_type, protocol))
            if os.name == "posix":
                listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            listener.bind(address)
            listener.listen(_BACKLOG)
            on_failure.pop_all()
    except (OSError, UnicodeError) as error:
        location = host_at
        hint = "set 'host' to an address of this machine, such as 127.0.0.1"
        reason = getattr(error, "strerror", None) or str(error)
        if getattr(error, "errno", None) == errno.EADDRINUSE:
            location = port_at
            reason = "the port is in use"
            hint = "stop what listens there, or choose another port; 0 picks a free one"
        elif isinstance(error, PermissionError):
            location = port_at
            hint = "choose a port from 1024 up"
        report.error("cannot-listen", location, f"cannot listen on {host}:{port}: {reason}", hint)
        report.raise_errors()
    return Listener((host, port), listener)


def refuse_clients(listener: socket.socket) -> None:
    """Refuse new clients for good, in every process that has the socket. Those that wait can be accepted.

    Closing the socket would reset them, and one may arrive between the last `accept` and the close. No system
    has a call for this, but Linux routes no client to a socket that is tied to an interface that does not
    exist. It needs no privilege for that from 5.7 on. Where it is refused or unknown, the socket stays as it
    is, and only a client that arrives in that short gap is reset.
    """
    if sys.platform == "linux":
        with suppress(OSError):
            listener.setsockopt(socket.SOL_SOCKET, _SO_BINDTOIFINDEX, _NO_INTERFACE)


def accept_waiting(listener: socket.socket) -> list[socket.socket]:
    """Return the connections in the backlog of a socket that does not block."""
    connections = []
    for _ in range(_BACKLOG + 1):
        try:
            connections.append(listener.accept()[0])
        except ConnectionError:  # That client has given up.
            continue
        except OSError:
            break
    return connections


def stop_listening(listener: socket.socket) -> None:
    """Free the port, even if another process, such as a fork, still has the socket."""
    with suppress(OSError):  # Only Linux can.
        listener.shutdown(socket.SHUT_RDWR)


def keep_from_forks(listener: socket.socket) -> socket.socket:
    """Close the socket in each forked child, which would hold the port if it outlived its parent."""
    _kept_from_forks.add(listener)
    return listener


def _close_in_child() -> None:
    for listener in list(_kept_from_forks):
        listener.close()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_close_in_child)
