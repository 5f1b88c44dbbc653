"""What an app adds to the requests of its web app: endpoints, filters and a transaction."""

from scoutdi.beans.index import DependencyKey
from scoutdi.bootstrap.components import AppComponents
from scoutdi.diagnostics.errors import ManifestError
from scoutdi.diagnostics.secrets import get_logger
from scoutdi.endpoints.endpoint import Endpoint
from scoutdi.endpoints.filter import Filter
from scoutdi.integrations.internal.endpoint_table import Mount, mount_endpoints

_log = get_logger("scoutdi.web")


class RequestPlan:
    """Belongs to one plan of the beans. Its endpoints follow overrides, reloads and restarts.

    Attributes:
        filter_ids: The ids of the `Filter` beans, outermost first.
        has_transaction: Whether `web.transaction` begins one.
        wraps_requests: Whether there is a filter or a transaction.
        has_endpoints: Whether any bean is an `Endpoint`.
    """

    def __init__(self, components: AppComponents) -> None:
        self._components = components
        plan = components.container.plan
        self.filter_ids = [bean.outermost.id for bean in plan.index.candidates(DependencyKey(Filter))]
        self.has_transaction = components.blueprint.settings.requests.has_transaction
        self.wraps_requests = bool(self.filter_ids) or self.has_transaction
        self.has_endpoints = bool(plan.index.candidates(DependencyKey(Endpoint)))
        self._mounts: dict[str, Mount] = {}
        self._mounted_state: object = None

    def mount(self) -> None:
        """Create the endpoints, and raise `ManifestError` if their paths have a mistake."""
        container = self._components.container
        state, prefix = container.state, self._components.blueprint.settings.requests.prefix
        self._mounts, problems = mount_endpoints(state.plan, prefix, container.lookup)
        self._mounted_state = state
        if problems:
            raise ManifestError(problems)

    def find(self, path: str, is_started: bool) -> Mount | None:
        """Return the endpoint at this path. A stopped app still has those of its last run."""
        container = self._components.container
        if (state := container.state) is not self._mounted_state and not container.scopes.application.closed:
            try:
                self.mount()
            except Exception:
                if is_started:  # The web app's own routes must go on working.
                    self._mounted_state = state
                    _log.exception("Not every endpoint can be served")
        return self._mounts.get(path)
