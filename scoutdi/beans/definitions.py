"""The data classes that describe each bean: how it is created, and what runs around its methods.

The planner fills them in, and the container reads them.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from inspect import CO_ASYNC_GENERATOR, CO_COROUTINE
from opcode import opmap
from types import FunctionType
from typing import Any, Literal, NamedTuple

from scoutdi.beans.arguments import Arguments, ArgumentSource, BeanRef, Dependencies, InjectedCall
from scoutdi.diagnostics.problems import Location
from scoutdi.values.nodes import DEFAULT_ORDER, MappingNode

UNKEYED_SCOPES = ("transient", "application", "request", "transaction")
SHORT_SCOPES = (
    "request",
    "transaction",
)  # Their beans end with the caller's work, and no refresh renews them.

# How a factory's result gives the bean. A `plain` result is the bean. A coroutine is awaited, a generator is
# run to its `yield`, and a context manager is entered. An `unknown` result may turn out to need awaiting.
ResultKind = Literal[
    "plain", "unknown", "coroutine", "generator", "async_generator", "context", "async_context"
]
ASYNC_RESULT_KINDS = ("coroutine", "async_generator", "async_context")
CLEANUP_RESULT_KINDS = ("generator", "async_generator", "context", "async_context")


@dataclass(slots=True, eq=False)
class FactorySpec:
    """How a bean is created: what to call, and how its result becomes the bean.

    Attributes:
        kind: The manifest key that defines the bean. `method` is a `factory` written as `bean_id.method`,
            and `service` is an object that the app supplies itself, such as `Config`.
        name: The name that listings show, such as `mail:Mailer` or `engine.connect`.
        where: The place of that name in the manifest.
        target: The class, function or provider to call. For a `method` it is the function on the owner's
            class, if that is known. For a `service` it is the service's type, and for a `value` None.
        result_kind: Whether the result is the bean, or has to be awaited, iterated or entered first.
        bean_type: The bean's type, or None if it is not known.
    """

    kind: Literal["class", "factory", "method", "value", "provider", "service"]
    name: str
    where: Location
    target: Any = None
    result_kind: ResultKind = "plain"
    bean_type: Any = None

    @property
    def never_waits(self) -> bool:
        """Whether the factory is an `async def` whose code has no `await`, `async with` or `async for`."""
        if self.kind != "factory" or type(self.target) is not FunctionType:
            return False
        code = self.target.__code__
        return (
            bool(code.co_flags & (CO_COROUTINE | CO_ASYNC_GENERATOR))
            and opmap["SEND"] not in code.co_code[::2]
        )


class Advice(NamedTuple):
    """A permission check, interceptor or transaction that runs around a bean's methods.

    Attributes:
        kind: Which of the three it is. A call passes them in the order in which the `Literal` lists them.
        name: The permission, the interceptor's id, or the transaction mode.
        only: The methods that it applies to. None means all public methods and `__call__`.
        skip: The methods to leave out, because the outermost decorator intercepts them.
    """

    kind: Literal["permission", "interceptor", "transaction"]
    name: str
    only: frozenset[str] | None
    skip: frozenset[str] = frozenset()

    def covers(self, method: str) -> bool:
        """Return whether the advice applies to calls of `method`."""
        if self.only is None:
            return method not in self.skip and (method == "__call__" or not method.startswith("_"))
        return method in self.only and method not in self.skip


@dataclass(slots=True, eq=False)
class Observer:
    """A bean's method that is called for events: one entry of `observes`.

    Attributes:
        event: The class of the events that it observes.
        call: The planned call. The event is passed as its first argument.
        qualifiers: The qualifiers that an event must be fired with.
        in_job: Whether it runs as a job. The manifest's key is `async`.
        if_exists: Whether it is called only if its bean already has an instance.
        during: The transaction `Phase` that the call waits for, or None to call it at once.
    """

    event: type
    call: InjectedCall
    qualifiers: frozenset[str]
    in_job: bool
    if_exists: bool
    during: Any


@dataclass(slots=True, eq=False, repr=False)
class BeanDefinition:
    """Everything that the container needs to create one bean. It holds no instance.

    The planner's passes fill it in, and it never changes after planning. `order`, `scope`, `eager`,
    `proxy`, `refresh`, `qualifiers`, `provides`, `init` and `destroy` hold the manifest keys of those names.

    Attributes:
        id: The bean id.
        where: The place in the manifest that declares the bean.
        keys: The bean's manifest entry, including the keys from its stereotypes and the inherited keys.
        position: Its index among all beans, in the order of declaration. It breaks ties in a sort by `order`.
        built_in: Whether scoutdi added it: a service such as `Config`, or the default exception handler.
        of_plugin: Whether a plugin added it. With a dot in its id, it also counts as built in.
        property_key: For the hidden bean of a property whose type is a model, that property's key.
        inherited: Each key that it inherits through `replaces`, with the bean that set the key.
        replaces: The bean that its `replaces` names, even if another replacer with a lower `order` won.
            None if that bean is switched off.
        replaced_by: The bean that takes its place. A replaced bean is never created.
        factory: How it is created. None if the definition has an error, which has been reported.
        wraps: For a decorator, the next layer inwards: another decorator, or the decorated bean.
        decorators: For a decorated bean, all its decorators, outermost first. Empty for a decorator.
        owner: For a factory written as `bean_id.method`, the bean that has the method.
        arguments: The arguments of the factory. For a `value`, the one positional argument is the bean.
        attributes: The source of each attribute to set after construction.
        needs: The beans to create first, although they are not injected. They are not in `dependencies`.
        dependencies: What its arguments, attributes, owner and interceptors depend on.
        advice: The permission checks, interceptors and transactions around its methods, outermost first.
        interceptors: The reference to each interceptor that `advice` names, by bean id.
        observers: Its methods that are called for events.
        creates_async: Whether creating it has to be awaited, because of its factory, its `init`, or a
            dependency that is not an application bean and so may be created along with it.
        may_wait: Whether that creation has async code that may really wait, and so let other tasks run.
        destroys_async: Whether its own cleanup has to be awaited.
        has_transient_cleanup: Whether a transient bean that is created for it has cleanup, at any depth.
        depth: The length of its longest chain of dependencies, up to any application or keyed bean.
    """

    id: str
    where: Location
    keys: MappingNode
    position: int
    built_in: bool = False
    of_plugin: bool = False
    property_key: str | None = None
    inherited: Mapping[str, "BeanDefinition"] = field(default_factory=dict)
    replaces: "BeanDefinition | None" = None
    replaced_by: "BeanDefinition | None" = None
    order: float = DEFAULT_ORDER
    scope: str = "transient"
    eager: bool = False
    proxy: bool = False
    refresh: bool = False
    qualifiers: frozenset[str] = frozenset()
    factory: FactorySpec | None = None
    provides: tuple[Any, ...] = ()
    wraps: "BeanDefinition | None" = None
    decorators: "tuple[BeanDefinition, ...]" = ()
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
    creates_async: bool = False
    may_wait: bool = False
    destroys_async: bool = False
    has_transient_cleanup: bool = False
    depth: int = 0

    @property
    def type(self) -> Any:
        """The bean's type, or None if it is not known."""
        return self.factory.bean_type if self.factory else None

    @property
    def outermost(self) -> "BeanDefinition":
        """The definition that a lookup of this bean gets: its outermost decorator, or else itself."""
        return self.decorators[0] if self.decorators else self

    @property
    def has_cleanup(self) -> bool:
        """Whether it has `destroy` methods, or a factory that is a generator or a context manager."""
        return bool(self.destroy) or (
            self.factory is not None and self.factory.result_kind in CLEANUP_RESULT_KINDS
        )

    @property
    def undecorated(self) -> "BeanDefinition":
        """For a decorator, the bean inside all the decorators. For any other bean, itself."""
        bean = self
        while bean.wraps:
            bean = bean.wraps
        return bean

    def inward_layers(self) -> list["BeanDefinition"]:
        """Return this bean, then the layer that it wraps, and so on to the undecorated bean."""
        return [self, *self.wraps.inward_layers()] if self.wraps else [self]

    def direct_refs(self) -> list[BeanRef]:
        """Return the references to the instances that it holds, which leaves out proxies and `Lazy`."""
        return [ref for ref in self.dependencies.refs if not ref.is_proxy]

    def replacement_chain(self) -> list["BeanDefinition"]:
        """Return this bean, then the bean whose place it has taken, and so on."""
        beans = [self]
        bean = self
        while bean.replaces and bean.replaces.replaced_by is bean:
            bean = bean.replaces
            beans.append(bean)
        return beans

    def final_replacement(self) -> "BeanDefinition":
        """Return the bean that ends up in this bean's place, which is itself if it is not replaced."""
        bean = self
        while bean.replaced_by:
            bean = bean.replaced_by
        return bean

    def __str__(self) -> str:
        return f"'{self.id}' ({self.where})"
