"""What planning makes of each bean: how it is made, and what it is given."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, TypeAlias

from scoutdi.beans.markers import InjectionPoint
from scoutdi.beans.signatures import Parameter
from scoutdi.diagnostics.problems import Location
from scoutdi.values.nodes import DEFAULT_ORDER, Node, Table

UNKEYED_SCOPES = ("transient", "application", "request", "transaction")

# How the result of the call gives the bean. `unknown` may turn out to need awaiting.
Style = Literal["plain", "unknown", "coroutine", "generator", "async_generator", "context", "async_context"]
ASYNC_STYLES = ("coroutine", "async_generator", "async_context")
CLEANUP_STYLES = ("generator", "async_generator", "context", "async_context")


@dataclass(slots=True, eq=False)
class Constant:
    value: Any
    copied: bool = False  # Each receiver gets its own.


@dataclass(slots=True, eq=False)
class Configured:
    """A written value with `${...}` in it, which is converted again at each reload."""

    node: Node
    hint: Any
    subject: str


@dataclass(slots=True, eq=False)
class Ref:
    id: str
    where: Location
    point: InjectionPoint
    stand_in: bool = False
    # If it means "whatever everyone gets for that bean": the bean, which later plans may decorate or replace.
    position: str | None = None


@dataclass(slots=True, eq=False)
class Composed:
    parts: list["Source"]
    make: Callable[[list[Any]], Any]


@dataclass(slots=True, eq=False)
class Deferred:
    source: "Source"
    # If it was autowired: what to wire again under a later plan, and for which bean.
    parameter: Parameter | None = None
    holder: str | None = None


@dataclass(slots=True, eq=False)
class PropertyHandle:
    key: str


@dataclass(slots=True, eq=False)
class Ambient:
    """What depends on where the bean is being made."""

    what: Literal["point", "transaction", "transaction_stand_in"]


Source: TypeAlias = Constant | Configured | Ref | Composed | Deferred | PropertyHandle | Ambient


@dataclass(slots=True, eq=False)
class Arguments:
    positional: list[Source] = field(default_factory=list)
    named: dict[str, Source] = field(default_factory=dict)


@dataclass(slots=True, eq=False)
class Uses:
    """All that one receiver's sources reach, gathered while they are wired."""

    refs: list[Ref] = field(default_factory=list)
    lazy_refs: list[Ref] = field(default_factory=list)
    configured: list[Configured] = field(default_factory=list)


@dataclass(slots=True, eq=False)
class Call:
    """A function or a bean's method, with injection: a job, an observer or `main`."""

    function: Any  # For a method: its name.
    owner: Ref | None
    arguments: Arguments
    uses: Uses
    is_async: bool


@dataclass(slots=True, eq=False)
class Maker:
    kind: Literal["class", "factory", "method", "value", "provider", "service"]
    name: str
    where: Location
    target: Any = None  # For a method: the function on the owner's class, if that is known.
    style: Style = "plain"
    product: Any = None  # The bean's type, if it is known.


class Advice(NamedTuple):
    """What happens around a bean's methods."""

    kind: Literal["permission", "interceptor", "transaction"]
    name: str  # The permission, the interceptor's id, or the mode.
    only: frozenset[str] | None  # None: all public methods.
    skip: frozenset[str] = frozenset()

    def covers(self, method: str) -> bool:
        if self.only is None:
            return method not in self.skip and (method == "__call__" or not method.startswith("_"))
        return method in self.only and method not in self.skip


@dataclass(slots=True, eq=False)
class Observer:
    event: type
    call: Call
    qualifiers: frozenset[str]
    in_job: bool
    if_exists: bool
    during: Any


@dataclass(slots=True, eq=False, repr=False)
class Bean:
    """Filled in pass by pass, and never changed after planning."""

    id: str
    where: Location
    keys: Table
    position: int
    built_in: bool = False
    inherited: Mapping[str, "Bean"] = field(default_factory=dict)  # Keys, with the bean that set each.
    replaces: "Bean | None" = None
    replaced_by: "Bean | None" = None
    order: float = DEFAULT_ORDER
    scope: str = "transient"
    eager: bool = False
    proxy: bool = False
    refresh: bool = False
    qualifiers: frozenset[str] = frozenset()
    maker: Maker | None = None  # None if it was reported as wrong.
    provides: tuple[Any, ...] = ()
    wraps: "Bean | None" = None  # For a decorator: the next layer inwards.
    layers: "tuple[Bean, ...]" = ()  # For a decorated bean: its decorators, outermost first.
    owner: Ref | None = None
    arguments: Arguments = field(default_factory=Arguments)
    attributes: Mapping[str, Source] = field(default_factory=dict)
    needs: tuple[Ref, ...] = ()
    uses: Uses = field(default_factory=Uses)
    init: tuple[str, ...] = ()
    destroy: tuple[str, ...] = ()
    advice: tuple[Advice, ...] = ()
    interceptors: Mapping[str, Ref] = field(default_factory=dict)
    observers: tuple[Observer, ...] = ()
    awaits: bool = False  # Making it, or what is made along with it, has to be awaited.
    cleans_async: bool = False
    owns_cleanup: bool = False  # A transient that is made for it has cleanup.

    @property
    def type(self) -> Any:
        return self.maker and self.maker.product

    @property
    def face(self) -> "Bean":
        """What everyone gets in its place."""
        return self.layers[0] if self.layers else self

    @property
    def has_cleanup(self) -> bool:
        return bool(self.destroy) or (self.maker is not None and self.maker.style in CLEANUP_STYLES)

    @property
    def core(self) -> "Bean":
        """What is inside all decorators."""
        bean = self
        while bean.wraps:
            bean = bean.wraps
        return bean

    def held(self) -> list[Ref]:
        return [ref for ref in self.uses.refs if not ref.stand_in]

    def lineage(self) -> list["Bean"]:
        """Itself, and the beans whose place it has taken."""
        beans = [self]
        while (replaced := beans[-1].replaces) and replaced.replaced_by is beans[-1]:
            beans.append(replaced)
        return beans

    def successor(self) -> "Bean":
        bean = self
        while bean.replaced_by:
            bean = bean.replaced_by
        return bean

    def __str__(self) -> str:
        return f"'{self.id}' ({self.where})"
