"""Holds the ports that plugins have asked for, for the commands that serve them."""

from collections.abc import Sequence

from scoutdi.concurrency.listening import Listener, keep_from_forks
from scoutdi.loading.blueprint import Blueprint


class PluginPorts:
    """Sockets that are opened before an app starts, and may outlast it.

    Attributes:
        listeners: The open sockets, which may have come from the launcher.
    """

    def __init__(self) -> None:
        self.listeners: Sequence[Listener] = ()

    def open(self, blueprint: Blueprint) -> Sequence[Listener]:
        """Listen on the blueprint's ports and on no others. Raise `ManifestError` for a busy port."""
        ports = (
            {port.address: port for port in blueprint.plugins.additions.ports} if blueprint.plugins else {}
        )
        for listener in self.listeners:
            if listener.address not in ports:
                listener.socket.close()
        self.listeners = [listener for listener in self.listeners if ports.pop(listener.address, None)]
        for port in ports.values():
            from scoutdi.sections.port import open_listener

            self.listeners.append(open_listener(port))
        for listener in self.listeners:
            keep_from_forks(listener.socket)
        return self.listeners

    def close(self) -> None:
        for listener in self.listeners:
            listener.socket.close()
        self.listeners = ()
