"""`Port`, an address on which a plugin serves."""

from scoutdi.concurrency.listening import Listener, listen
from scoutdi.diagnostics.problems import Location
from scoutdi.diagnostics.report import Report


class Port:
    """A host and port of a plugin's own. Get one from `Section.port`, and open it with `AppRuntime.listen`.

    `scoutdi run` opens it before the app starts. Its workers share it, and it outlasts a restart in dev mode.

    Attributes:
        address: The host and the port number, as the manifest has them.
    """

    def __init__(self, address: tuple[str, int], where: tuple[Location, Location], report: Report) -> None:
        self.address = address
        self._where = where
        self._report = report

    def __repr__(self) -> str:
        return f"<Port {self.address[0]}:{self.address[1]}>"


def open_listener(port: Port) -> Listener:
    """Listen on the port, or raise `ManifestError`."""
    return listen(*port.address, *port._where, port._report.for_recheck())
