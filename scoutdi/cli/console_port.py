"""Opens the console's port and serves the console, for `scoutdi run --console`."""

import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click

from scoutdi.cli.supervisor import Supervisor


def open_port(port: int | None) -> tuple[socket.socket, str] | None:
    """Return the console's socket and token, or None if `port` is None, which asks for no console."""
    if port is None:
        return None
    from scoutdi.console.server import open_console_port

    try:
        return open_console_port(port)
    except OSError as error:
        message = f"the console cannot listen on port {port}: {os.strerror(error.errno or 0)}"
        raise click.ClickException(f"{message}; choose another with --console-port") from None


@contextmanager
def showing_console(
    supervisor: Supervisor,
    port: tuple[socket.socket, str] | None,
    *,
    prints_url: bool = True,
    history: list[dict[str, Any]] | None = None,
) -> Iterator[None]:
    """Show the supervisor's app on `port`, if there is one. The block's reloads are added to `history`."""
    if port is None:
        yield
        return
    from scoutdi.console.reload_log import ReloadLog
    from scoutdi.console.server import ConsoleServer

    with ConsoleServer(port, prints_url=prints_url) as server:
        server.view.reload_log = ReloadLog(history or ())
        supervisor.run_hooks.append(server.showing)
        yield
    if history is not None:
        history[:] = server.view.reload_log.history()
