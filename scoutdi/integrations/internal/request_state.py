"""The state of one web request, for ASGI and WSGI alike: its run context and its scopes."""

from collections.abc import Callable, Hashable
from contextvars import ContextVar, Token
from functools import partial
from typing import Any, TypedDict

from scoutdi.app import App, components_of
from scoutdi.beans.container.keyed_scope import KeyedScope
from scoutdi.beans.container.request_scope import open_request_scope
from scoutdi.beans.container.scope import Scope
from scoutdi.bootstrap.components import AppComponents
from scoutdi.concurrency.steps import Steps, call
from scoutdi.context.run_context import CURRENT_CONTEXT, new_request_context
from scoutdi.diagnostics.errors import (
    AccessDeniedError,
    InvalidTypeError,
    JobCancelledError,
    ScopeError,
    VetoError,
)
from scoutdi.diagnostics.problems import with_article
from scoutdi.diagnostics.secrets import scrub
from scoutdi.integrations.internal.headers import correlation_id_for, locale_for

# The key in the ASGI scope or WSGI environment. A mounted web app finds the state there, and reuses it.
REQUEST_STATE_KEY = "scoutdi.request_state"
CLIENT_CLOSED_REQUEST = 499  # The status that nginx logs for a disconnect. No client ever sees it.
CLIENT_HAS_GONE = CLIENT_CLOSED_REQUEST, "The client has disconnected"

CURRENT_REQUEST: ContextVar["RequestState | None"] = ContextVar("scoutdi.request_state", default=None)


class Hooks(TypedDict, total=False):
    """Optional functions that tell scoutdi who sent a request. Each receives the request, and may be async.

    Attributes:
        subject: Returns the user on whose behalf the request runs.
        roles: Returns the subject's roles, which decide its permissions.
        session_key: Returns the key of the `session` scope to open, or `None` to open none.
    """

    subject: Callable[[Any], Any]
    roles: Callable[[Any], Any]
    session_key: Callable[[Any], Any]


def validate_hooks(hooks: Hooks) -> Hooks:
    """Return `hooks`. Raise `InvalidTypeError` if one is unknown or not callable."""
    for name, hook in hooks.items():
        if name not in Hooks.__optional_keys__:
            raise InvalidTypeError(
                f"there is no hook '{name}'; choose from 'subject', 'roles' and 'session_key'"
            )
        if not callable(hook):
            given = with_article(type(hook).__name__)
            raise InvalidTypeError(f"'{name}' must be a function that takes the request, not {given}")
    return hooks


class RequestState:
    """The run context, request scope and session scope of one request.

    The request scope ends twice. `end_scope` ends it before the response is complete, and reopens it for code
    that runs after the response, such as background tasks. `finish` ends it for good.
    """

    is_closing = False  # The web app has closed its WebSocket, so a disconnect is expected.
    was_abandoned = False

    def __init__(self, app: App, accept_language: str, correlation_id: str, task: object = None) -> None:
        # Every request reads these four, and an instance's attribute is found faster than its class's.
        self.error: BaseException | None = None  # What the route raised, even if the framework handled it.
        self.has_scope_ended = False
        self.session: Scope | None = None
        self.blocks: Any = None  # Its `RequestBlocks`, if it has filters or a transaction, or an endpoint.
        self.app = app
        self.components = components = components_of(app)
        self.correlation_id = correlation_id = correlation_id_for(correlation_id)
        choose_locale = partial(_choose_locale, accept_language, components)
        self.context = new_request_context(components.clock, correlation_id, choose_locale)
        self.scope = open_request_scope(components.container, task)

    def make_current(self) -> list[Token[Any]]:
        """Set the context variables for this request, and return the tokens for `restore`."""
        components = self.components
        container = components.container
        tokens: list[Token[Any]] = [
            CURRENT_REQUEST.set(self),
            CURRENT_CONTEXT.set(self.context),
            container.request.set(self.scope),
        ]
        # Inherit nothing: a server may begin a request with the context variables of the previous one.
        if container.scopes.current_keyed_caches.get():
            tokens.append(container.scopes.current_keyed_caches.set({}))
        if components.transactions.context_var.get() is not None:
            tokens.append(components.transactions.context_var.set(None))
        return tokens

    def apply_hooks(self, hooks: Hooks, request: object) -> Steps[None]:
        """Call the hooks to set the subject and the roles, and to open the session scope."""
        if "subject" in hooks:
            subject = yield call(hooks["subject"], "The hook 'subject'", request)
            self.context.subject = None if subject is False else subject  # As from `is_valid and user`.
        if "roles" in hooks:
            roles = yield call(hooks["roles"], "The hook 'roles'", request)
            if isinstance(roles, str):
                roles = [roles]
            self.context.roles = frozenset(roles or ())
        if "session_key" in hooks and self.session is None:
            key: Hashable = yield call(hooks["session_key"], "The hook 'session_key'", request)
            if key is not None and key is not False and key != "":
                session = KeyedScope(self.components.container, "session", key)
                yield session.open()
                self.session = session
        if _is_anonymous(self.context.subject):  # Only now, as the other hooks may read the subject.
            self.context.subject = None

    def record_error(self, error: BaseException | None) -> None:
        """Remember the first error of the route, to end the request scope with it."""
        if self.error is None and not self.has_scope_ended:
            self.error = error

    def abandon(self) -> None:
        """Cancel the request's monitor, because the client has disconnected.

        Once the response is complete this does nothing, so that jobs that the request has started go on.
        """
        if not (self.has_scope_ended or self.is_closing or self.was_abandoned):
            self.was_abandoned = True
            self.context.monitor.cancel()

    def default_response_for(self, error: BaseException | None) -> tuple[int, str] | None:
        """Return the status and text for a refusal or a disconnect, and None for any other error."""
        if isinstance(error, VetoError):
            status = 403 if isinstance(error, AccessDeniedError) else 400
            return status, scrub(str(error))
        if isinstance(error, JobCancelledError) and self.was_abandoned:
            return CLIENT_HAS_GONE
        return None

    def end_scope(self, error: BaseException | None = None) -> None:
        """End the scope that the route has used, once, and open a new one. Raise what a cleanup raises."""
        if not self.has_scope_ended:
            self.has_scope_ended = True
            if self.blocks:
                self.blocks.end_scope(error)
            else:
                self.scope.restart(self.error or error)

    def finish(self, error: BaseException | None) -> None:
        """End the request scope for good, and then the session scope."""
        self.has_scope_ended = True
        try:
            self.scope.__exit__(None, error, None)
        finally:
            session, self.session = self.session, None
            if session:
                session.__exit__(None, error, None)


def _is_anonymous(subject: object) -> bool:
    """Return whether this is the stand-in for no user of Django, Starlette or Flask-Login."""
    try:
        return getattr(subject, "is_authenticated", True) is False
    except (NotImplementedError, KeyError):  # From Starlette's `BaseUser`, or a dict with attributes.
        return False


def _choose_locale(accept_language: str, components: AppComponents) -> str:
    return locale_for(accept_language, components.blueprint.sources.catalog)


def restore(tokens: list[Token[Any]]) -> None:
    """Undo `RequestState.make_current`, unless the caller is in another `contextvars` context by now."""
    try:
        for token in tokens:
            token.var.reset(token)
    except ValueError:
        pass


def current_request_state(needed_by: str) -> RequestState:
    """Return the state of the current request. Outside one, raise a `ScopeError` that names `needed_by`."""
    if (request_state := CURRENT_REQUEST.get()) is None:
        raise ScopeError(f"{needed_by} works only in a request that scoutdi serves; call setup(web_app, app)")
    return request_state


def record_error(error: BaseException) -> None:
    """Tell the cleanup code of the current request's beans that the request has failed.

    Many frameworks turn a view's exception into a response, so `ScoutMiddleware` does not see it. Call this
    from the framework's exception hook, so that a transaction, for example, rolls back.

    Only the first error of a request counts. Outside a request, or once its scope has ended, the call does
    nothing.

    Args:
        error: The exception that the request scope should end with.
    """
    if request_state := CURRENT_REQUEST.get():
        request_state.record_error(error)
