"""The blocks around one request: first its filters, and inside them its transaction.

They end from the inside out: the transaction, then the route's beans, then the filters and their beans.
"""

from collections.abc import Callable
from contextvars import ContextVar
from typing import Any

from scoutdi.concurrency.steps import Steps, run
from scoutdi.diagnostics.errors import JobCancelledError, ScopeError
from scoutdi.integrations.internal.endpoint_table import Mount
from scoutdi.integrations.internal.incoming_request import IncomingRequest
from scoutdi.integrations.internal.request_filters import RequestFilters
from scoutdi.integrations.internal.request_plan import RequestPlan
from scoutdi.integrations.internal.request_state import RequestState
from scoutdi.integrations.internal.request_transaction import RequestTransaction

_UNSET = object()


class RequestBlocks:
    """What a request needs if it has filters or a transaction, or is for an endpoint.

    Attributes:
        request: What the filters and the endpoint receive. The integration fills in `status` and `route`.
        mount: The endpoint that answers in place of the web app, if any.
        variables: The context variables that the blocks have set, for the integration to make current.
        has_begun: Says whether the status has gone to the server, so that no failure can change it.
        error: What the request has ended with so far.
    """

    transaction: RequestTransaction | None = None
    filters: RequestFilters | None = None
    error: BaseException | None = None
    has_entered = False

    def __init__(
        self, plan: RequestPlan, state: RequestState, request: IncomingRequest, mount: Mount | None
    ) -> None:
        self.request = request
        self.mount = mount
        self.variables: dict[ContextVar[Any], object] = {}
        self.has_begun: Callable[[], bool] = bool
        self._plan = plan
        self._state = state
        if mount:
            request.route = mount.path

    def enter(self, is_async: bool) -> Steps[None]:
        """Enter the filters and begin the transaction, with the request current."""
        self.has_entered = True
        if self._plan.filter_ids:
            self.filters = filters = RequestFilters(self._state.scope)
            before = filters.context.copy()
            yield from filters.enter(self._plan.filter_ids, self.request, is_async)
            for variable, value in filters.context.items():
                if before.get(variable, _UNSET) is not value:
                    self.variables[variable] = value
        if self._plan.has_transaction and not self.request.is_websocket:
            transactions = self._state.components.transactions
            self.transaction = RequestTransaction(transactions)
            self.variables[transactions.context_var] = self.transaction.binding

    def fail(self, error: BaseException | None) -> None:
        """Note an exception that nobody has made a response of yet."""
        if error is not None and error is not self.error:
            self.error = error
            if not self.has_begun():
                self.request.status = None

    def take_transaction(self, error: BaseException | None) -> tuple[RequestTransaction | None, Any]:
        """Return the transaction, if it has yet to end, and the exception to end it with."""
        transaction, self.transaction = self.transaction, None
        error = self._state.error or error
        if transaction and error is None:
            if (self.request.status or 0) >= 500:
                transaction.transaction.set_rollback_only()
            elif self._state.was_abandoned:
                error = JobCancelledError("the client has disconnected")
            elif transaction.size() and self._state.components.container.scopes.application.closed:
                error = ScopeError("the app has stopped before this request was done")
        return transaction, error

    def end_transaction(self, error: BaseException | None) -> None:
        """Commit or roll back. Raise if the web app's response would claim a success that is none."""
        transaction, reason = self.take_transaction(error)
        if transaction:
            transaction.end(reason)
            if reason is not (self._state.error or error):
                raise reason

    def end_scope(self, error: BaseException | None) -> None:
        """End the transaction, and then the request scope."""
        state = self._state
        self.fail(error)
        try:
            try:
                self.end_transaction(error)
            except BaseException as failure:
                state.scope.restart(state.error or failure)
                raise
            state.scope.restart(state.error or error)
        except BaseException as failure:
            self.fail(failure)
            raise

    def exit_filters(self) -> Steps[None]:
        filters, self.filters = self.filters, None
        if filters is None:
            return
        state, request = self._state, self.request
        error = self.error or state.error
        if state.was_abandoned and state.error and isinstance(error, JobCancelledError):
            error = state.error  # The client has only left the page about that error unread.
        if request.status is None and error is not None:
            default = state.default_response_for(error)
            request.status = default[0] if default else _status_of(error)
        try:
            yield from filters.exit(error)
        except BaseException as failure:
            self.error = failure
            raise

    def finish(self, error: BaseException | None) -> None:
        """Exit the filters, and end the request's scopes for good."""
        state = self._state
        state.blocks = None
        has_filters = self.filters is not None
        self.fail(error)
        try:
            self.end_transaction(error)
            run(self.exit_filters(), state.components.loop)
        finally:
            state.finish((self.error or state.error) if has_filters else error)


def _status_of(error: BaseException) -> int:
    """Return the status for an exception that a handler further out will answer, such as a router's 404."""
    is_http_error = any(cls.__name__ == "HTTPException" for cls in type(error).__mro__)
    return getattr(error, "status_code", 500) if is_http_error else 500
