"""Runs the web app's ASGI lifespan, starting the scoutdi `App` before it and stopping the `App` after it."""

import traceback

from scoutdi.diagnostics.errors import ManifestError, ScoutError
from scoutdi.diagnostics.secrets import get_logger, scrub
from scoutdi.integrations.internal.app_starter import AppStarter
from scoutdi.integrations.internal.asgi_types import Application, Connection, Message, Receive, Send

_log = get_logger("scoutdi.web")


async def run_lifespan(
    starter: AppStarter, web_app: Application, connection: Connection, receive: Receive, send: Send
) -> None:
    """Start the app, run the web app's own lifespan, and stop the app. Report a failure to the server."""
    relay = _LifespanRelay(await receive(), receive, send)
    try:
        await starter.astart()
        try:
            await relay.run(web_app, connection)
        finally:
            await starter.astop()
    except Exception as error:
        if isinstance(error, ManifestError):
            details = str(error)
        else:
            details = "".join(traceback.format_exception(error))
        phase = "shutdown" if relay.has_started else "startup"
        await send({"type": f"lifespan.{phase}.failed", "message": scrub(details)})
        raise
    await send(relay.final_message or {"type": "lifespan.shutdown.complete"})


class _LifespanEnded(Exception):
    """Raised in a web app that calls `receive` again after its lifespan is over."""


class _ProtocolError(ScoutError, RuntimeError):
    """The web app has answered a lifespan event as if it were a request."""


class _LifespanRelay:
    """Relays lifespan messages between the server and the web app.

    The web app's final message is held back, as the server may exit on it before the app has stopped.
    """

    def __init__(self, startup: Message, receive: Receive, send: Send) -> None:
        self.final_message: Message | None = None
        self.has_started = False
        self._unread_startup: Message | None = startup
        self._receive = receive
        self._send = send
        self._has_shutdown = False

    async def run(self, web_app: Application, connection: Connection) -> None:
        """Run the web app's lifespan. Respond in its place if, like Django, it does not support one."""
        try:
            await web_app(connection, self._relay_receive, self._relay_send)
        except _LifespanEnded:
            pass
        except Exception as error:
            if self.final_message or self._has_shutdown:
                raise
            log = _log.debug if self._unread_startup else _log.warning
            log("The web app's own lifespan has ended with %r; going on without it", error)
        if self.final_message is None:
            if not self.has_started:
                await self._relay_send({"type": "lifespan.startup.complete"})
            if not self._has_shutdown:
                await self._receive()

    async def _relay_receive(self) -> Message:
        if self.final_message or self._has_shutdown:
            raise _LifespanEnded
        if startup := self._unread_startup:
            self._unread_startup = None
            return startup
        message = await self._receive()
        self._has_shutdown = True
        return message

    async def _relay_send(self, message: Message) -> None:
        if message["type"] == "lifespan.startup.complete":
            self.has_started = True
            await self._send(message)
        elif message["type"].startswith("lifespan."):
            self.final_message = message
        else:
            raise _ProtocolError(f"'{message['type']}' is no answer to a lifespan event")
