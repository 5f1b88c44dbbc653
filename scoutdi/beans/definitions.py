"""What planning makes of each bean: how it is made, and what it is given."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, TypeAlias

from scoutdi.beans.markers import InjectionPoint
from scoutdi.beans.signatures import Parameter
from scoutdi.diagnostics.problems import Location
from scoutdi.values.nodes import DEFAULT_ORDER, MappingNode, Node

UNKEYED_SCOPES = ("transient", "application", "request", "transaction")

# How the result of the call gives the bean. `unknown` may turn out to need awaiting.
ResultKind = Literal[
    "plain", "unknown", "coroutine", "generator", "async_generator", "context", "async_context"
]
ASYNC_RESULT_KINDS = ("coroutine", "async_generator", "async_context")
CLEANUP_RESULT_KINDS = ("generator", "async_generator", "context", "async_context")


@dataclass(slots=True, eq=False)
class Constant:
    value: Any
    copied: bool = False  # Each receiver gets its own.


@dataclass(slots=True, eq=False)
class PlaceholderValue:
    """A written value with `${...}` in it, which is converted again at each reload."""

    node: Node
    hint: Any
    subject: str


@dataclass(slots=True, eq=False)
class BeanRef:
    id: str
    where: Location
    point: InjectionPoint
    is_proxy: bool = False
    # If it means "whatever everyone gets for that bean": the bean, which later plans may decorate or replace.
    logical_id: str | None = None


@dataclass(slots=True, eq=False)
class CompositeValue:
    parts: list["ArgumentSource"]
    make: Callable[[list[Any]], Any]


@dataclass(slots=True, eq=False)
class LazyRef:
    source: "ArgumentSource"
    # If it was autowired: what to wire again under a later plan, and for which bean.
    parameter: Parameter | None = None
    holder: str | None = None


@dataclass(slots=True, eq=False)
class PropertyHandle:
    key: str


@dataclass(slots=True, eq=False)
class ContextValue:
    """What depends on where the bean is being made."""

    what: Literal["point", "transaction", "transaction_proxy"]


ArgumentSource: TypeAlias = (
    Constant | PlaceholderValue | BeanRef | CompositeValue | LazyRef | PropertyHandle | ContextValue
)


@dataclass(slots=True, eq=False)
class Arguments:
    positional: list[ArgumentSource] = field(default_factory=list)
    named: dict[str, ArgumentSource] = field(default_factory=dict)


@dataclass(slots=True, eq=False)
class Dependencies:
    """All that one receiver's sources reach, gathered while they are wired."""

    refs: list[BeanRef] = field(default_factory=list)
    lazy_refs: list[BeanRef] = field(default_factory=list)
    placeholders: list[PlaceholderValue] = field(default_factory=list)


@dataclass(slots=True, eq=False)
class InjectedCall:
    """A function or a bean's method, with injection: a job, an observer or `main`."""

    function: Any  # For a method: its name.
    owner: BeanRef | None
    arguments: Arguments
    dependencies: Dependencies
    is_async: bool


@dataclass(slots=True, eq=False)
class FactorySpec:
    kind: Literal["class", "factory", "method", "value", "provider", "service"]
    name: str
    where: Location
    target: Any = None  # For a method: the function on the owner's class, if that is known.
    result_kind: ResultKind = "plain"
    bean_type: Any = None  # The bean's type, if it is known.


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
    call: InjectedCall
    qualifiers: frozenset[str]
    in_job: bool
    if_exists: bool
    during: Any


@dataclass(slots=True, eq=False, repr=False)
class BeanDefinition:
    """Filled in pass by pass, and never changed after planning."""

    id: str
    where: Location
    keys: MappingNode
    position: int
    built_in: bool = False
    inherited: Mapping[str, "BeanDefinition"] = field(
        default_factory=dict
    )  # Keys, with the bean that set each.
    replaces: "BeanDefinition | None" = None
    replaced_by: "BeanDefinition | None" = None
    order: float = DEFAULT_ORDER
    scope: str = "transient"
    eager: bool = False
    proxy: bool = False
    refresh: bool = False
    qualifiers: frozenset[str] = frozenset()
    factory: FactorySpec | None = None  # None if it was reported as wrong.
    provides: tuple[Any, ...] = ()
    wraps: "BeanDefinition | None" = None  # For a decorator: the next layer inwards.
    decorators: "tuple[BeanDefinition, ...]" = ()  # For a decorated bean: its decorators, outermost first.
    owner: BeanRef | None = None
    arguments: Arguments = field(default_factory=Arguments)
    attributes: Mapping[str, ArgumentSource] = field(default_factory=dict)
    needs: tuple[BeanRef, ...] = ()
    dependencies: Dependencies = field(default_factory=Dependencies)
    init: tuple[str, ...] = ()
    destroy: tuple[str, ...] = ()
    advice: tuple[Advice, ...] = ()
    interceptors: Mapping[str, BeanRef] = field(default_factory=dict)
    observers: tuple[Observer, ...] = ()
    creates_async: bool = False  # Making it, or what is made along with it, has to be awaited.
    destroys_async: bool = False
    has_transient_cleanup: bool = False  # A transient that is made for it has cleanup.

    @property
    def type(self) -> Any:
        return self.factory.bean_type if self.factory else None

    @property
    def outermost(self) -> "BeanDefinition":
        """What everyone gets in its place."""
        return self.decorators[0] if self.decorators else self

    @property
    def has_cleanup(self) -> bool:
        return bool(self.destroy) or (
            self.factory is not None and self.factory.result_kind in CLEANUP_RESULT_KINDS
        )

    @property
    def undecorated(self) -> "BeanDefinition":
        """What is inside all decorators."""
        bean = self
        while bean.wraps:
            bean = bean.wraps
        return bean

    def direct_refs(self) -> list[BeanRef]:
        return [ref for ref in self.dependencies.refs if not ref.is_proxy]

    def replacement_chain(self) -> list["BeanDefinition"]:
        """Itself, and the beans whose place it has taken."""
        beans = [self]
        bean = self
        while bean.replaces and bean.replaces.replaced_by is bean:
            bean = bean.replaces
            beans.append(bean)
        return beans

    def final_replacement(self) -> "BeanDefinition":
        bean = self
        while bean.replaced_by:
            bean = bean.replaced_by
        return bean

    def __str__(self) -> str:
        return f"'{self.id}' ({self.where})"
