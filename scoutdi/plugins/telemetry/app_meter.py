"""The meter of scoutdi's own metrics, on a provider that may outlive the app or serve several."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from weakref import WeakKeyDictionary

from opentelemetry import metrics
from opentelemetry.metrics import CallbackOptions, MeterProvider, Observation

from scoutdi import App
from scoutdi.plugins.telemetry.providers import Providers
from scoutdi.plugins.telemetry.settings import TelemetrySettings

Labels = Mapping[str, str]
Read = Callable[[], Iterable[tuple[float, Labels]]]
_Readers = dict[tuple[str, str], Callable[[], Iterable[Observation]]]  # By metric and app.

# A provider keeps the first callback for a metric for good, and ignores later ones. So on a provider that is
# not the app's own, that callback looks here for the apps that have the metric now.
_SHARED_READERS: WeakKeyDictionary[object, _Readers] = WeakKeyDictionary()


class AppMeter:
    """Creates the instruments of one start of an app.

    Attributes:
        labels: What tells this app's series from those of another app on the same provider.
    """

    def __init__(
        self, provider: MeterProvider, providers: Providers, settings: TelemetrySettings, app: App
    ) -> None:
        self._provider = provider
        self._app_name = app.name
        self._is_shared = not (settings.has_own_providers and provider is providers.meters)
        # The global provider may be a stand-in, for one that is set later.
        self._is_global = self._is_shared and provider is metrics.get_meter_provider()
        self._readers: _Readers = {}
        if self._is_shared:
            self._readers = _SHARED_READERS.setdefault(metrics if self._is_global else provider, {})
        self._until_stop: _Readers = {}
        self.meter = provider.get_meter("scoutdi")
        self.labels: Labels = {"scoutdi.app.name": app.name} if self._is_shared else {}

    def shares_provider_with(self, meter_names: frozenset[str]) -> bool:
        """Return whether a library has asked the provider for a meter of one of these names."""
        provider = metrics.get_meter_provider() if self._is_global else self._provider
        names = getattr(provider, "meter_names", None)
        if names is None:  # It is the user's, and the SDK has no public way to list its meters.
            names = {scope.name for scope in list(getattr(provider, "_meters", ())) if hasattr(scope, "name")}
        return not meter_names.isdisjoint(names)

    def observe(
        self,
        name: str,
        unit: str,
        description: str,
        read: Read,
        *,
        is_sum: bool = False,
        outlasts_stop: bool = False,
    ) -> None:
        """Add a metric whose values `read` gives at each collection.

        With `is_sum`, the values of several processes add up. With `outlasts_stop`, a shared provider goes on
        reading it after the app's stop.
        """
        key = name, self._app_name
        self._readers[key] = reader = partial(_observations, read, self.labels)
        if not outlasts_stop:
            self._until_stop[key] = reader
        meter = self.meter
        create = meter.create_observable_up_down_counter if is_sum else meter.create_observable_gauge
        create(name, [partial(_collect, self._readers, name)], unit, description)

    def close(self) -> None:
        """Withdraw from a shared provider. The app's own reads everything once more, for its final flush."""
        for key, reader in self._until_stop.items():
            if self._is_shared and self._readers.get(key) is reader:
                del self._readers[key]


def _observations(read: Read, app_labels: Labels) -> list[Observation]:
    return [Observation(value, {**app_labels, **labels}) for value, labels in read()]


def _collect(readers: _Readers, name: str, options: CallbackOptions) -> list[Observation]:
    return [each for (metric, _), reader in readers.copy().items() if metric == name for each in reader()]
