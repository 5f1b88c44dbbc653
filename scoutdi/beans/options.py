"""`BeanOptions`, the keys of a bean as keyword arguments."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias, TypedDict

from scoutdi.context.transactions import TransactionMode

_Names: TypeAlias = str | list[str] | tuple[str, ...] | set[str] | frozenset[str]


class BeanOptions(TypedDict, total=False):
    """The keyword arguments of `App.register`: the keys of a bean in the manifest.

    Give one of `class_`, `factory`, `value` and `provider`. Where the manifest names code as `module:name`,
    you can pass the class or function itself.
    """

    class_: Callable[..., Any] | str
    """The class to construct. The manifest calls it `class`."""
    factory: Callable[..., Any] | str
    """A function that returns or yields the bean, or `"bean_id.method"`."""
    value: Any
    """The bean itself."""
    provider: Callable[..., Any] | str
    """A provider of dependency-injector that supplies the bean."""
    args: Mapping[str, Any] | Sequence[Any]
    """Arguments by name or by position. `{"ref": "id"}` passes a bean. Other parameters are injected."""
    config_prefix: str
    """Pass the property `prefix.name` to each value parameter. The manifest must declare those properties."""
    attributes: Mapping[str, Any]
    """Attributes to set after construction."""
    scope: str
    """How long an instance lives: `transient` (the default), `application`, `request` or another scope."""
    eager: bool
    """Create an application bean at the start, or now if the app is running."""
    init: _Names
    """Methods to call once the bean is created."""
    destroy: _Names
    """Methods to call when its scope ends."""
    order: float
    """Its rank among the beans of a type. The lowest wins, and the default is 5000."""
    replaces: str
    """The id of a bean whose place this one takes, and whose keys it inherits."""
    provides: Any
    """A type, or a list of types, that the bean is found by besides its own classes."""
    qualifiers: _Names
    """Names by which a `Qualifier` selects it."""
    decorates: str
    """The id of a bean that this one wraps."""
    interceptors: _Names | Mapping[str, _Names | None]
    """The ids of beans that run around its public methods, or a mapping from each id to method names."""
    transaction: TransactionMode | Mapping[str, str]
    """A transaction mode for all public methods, or a mode for each method name."""
    permissions: Mapping[str, str]
    """For each method name, the permission that a caller needs."""
    observes: Mapping[str, Any]
    """For each method name, the event class that it observes, or a mapping with `event` and options."""
    proxy: bool
    """Give beans of a wider scope a proxy, which finds the current instance at each use."""
    refresh: bool
    """Create an application bean anew when a reload changes a property that it was given."""
    needs: _Names
    """The ids of beans to create before this one, without injecting them."""
    stereotypes: _Names
    """The manifest's stereotypes to take keys from."""
    when: Mapping[str, Any] | Sequence[Mapping[str, Any]]
    """A condition, or a list of conditions. The bean exists only if they hold."""
