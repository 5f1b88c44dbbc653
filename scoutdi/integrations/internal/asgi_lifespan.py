"""Starts the app before the web app's own startup, and stops it after that one's shutdown."""

import traceback

from scoutdi.diagnostics.errors import ManifestError, ScoutError
from scoutdi.diagnostics.secrets import get_logger, scrub
from scoutdi.integrations.internal.app_starter import AppStarter
from scoutdi.integrations.internal.asgi_types import Application, Connection, Message, Receive, Send

_log = get_logger("scoutdi.web")


async def run_lifespan(
    starter: AppStarter, web_app: Application, connection: Connection, receive: Receive, send: Send
) -> None:
    relay = _Relay(await receive(), receive, send)
    try:
        await starter.astart()
        try:
            await relay.run(web_app, connection)
        finally:
            await starter.astop()
    except Exception as error:
        told = str(error) if isinstance(error, ManifestError) else "".join(traceback.format_exception(error))
        phase = "shutdown" if relay.has_started else "startup"
        await send({"type": f"lifespan.{phase}.failed", "message": scrub(told)})
        raise
    await send(relay.last or {"type": "lifespan.shutdown.complete"})


class _Ended(Exception):
    """For a web app that asks for more after its last answer."""


class _ProtocolError(ScoutError, RuntimeError):
    """The web app has answered a lifespan event as if it were a request."""


class _Relay:
    """Keeps the web app's last answer back, as the server may exit on it before the app has stopped."""

    def __init__(self, startup: Message, receive: Receive, send: Send) -> None:
        self.last: Message | None = None
        self.has_started = False
        self._startup: Message | None = startup
        self._receive, self._send = receive, send
        self._has_shutdown = False

    async def run(self, web_app: Application, connection: Connection) -> None:
        """Answers for a web app that knows nothing of lifespans, such as Django."""
        try:
            await web_app(connection, self._pass_in, self._pass_out)
        except _Ended:
            pass
        except Exception as error:
            if self.last or self._has_shutdown:
                raise
            tell = _log.debug if self._startup else _log.warning
            tell("The web app's own lifespan has ended with %r; going on without it", error)
        if self.last is None:
            if not self.has_started:
                await self._pass_out({"type": "lifespan.startup.complete"})
            if not self._has_shutdown:
                await self._receive()

    async def _pass_in(self) -> Message:
        if self.last or self._has_shutdown:
            raise _Ended
        if startup := self._startup:
            self._startup = None
            return startup
        message = await self._receive()
        self._has_shutdown = True
        return message

    async def _pass_out(self, message: Message) -> None:
        if message["type"] == "lifespan.startup.complete":
            self.has_started = True
            await self._send(message)
        elif message["type"].startswith("lifespan."):
            self.last = message
        else:
            raise _ProtocolError(f"'{message['type']}' is no answer to a lifespan event")
