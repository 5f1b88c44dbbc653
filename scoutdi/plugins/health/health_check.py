"""`HealthCheck`, the base class of the beans that readiness depends on."""

from collections.abc import Awaitable

from scoutdi import ScoutError


class HealthCheck:
    """A condition for the app's readiness. With a `health` section, every bean of this type is checked.

    The check has the bean's id as its name, and two seconds to end. To change either, list the bean under
    `health.ready`.

    Example:
        ```python
        class Prices(HealthCheck):
            def __init__(self) -> None:
                self.by_item: dict[str, int] = {}

            def check(self) -> bool:
                return bool(self.by_item)
        ```
    """

    def check(self) -> bool | Awaitable[bool | None] | None:
        """Raise or return False if the app is not ready. Override this or `__call__`, sync or async."""
        if not callable(self):
            raise ScoutError(f"{type(self).__name__} has no method 'check'; give it one")
        result: bool | Awaitable[bool | None] | None = self()
        return result
