"""The data classes that say where each argument of a bean or a call comes from.

The planner fills them in, and the container reads them.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

from scoutdi.beans.markers import InjectionPoint
from scoutdi.beans.signatures import Parameter
from scoutdi.diagnostics.problems import Location
from scoutdi.values.nodes import Node
from scoutdi.values.outside_text import convert_argument
from scoutdi.values.placeholders import Variables, expand

OMITTED = object()  # As the value of a placeholder, it leaves the named argument out of the call.


@dataclass(slots=True, eq=False)
class Constant:
    """An argument whose value is fixed when the manifest is loaded.

    Attributes:
        value: The value, converted to the parameter's type.
        copied: Whether each receiver gets a deep copy, because the value is mutable.
    """

    value: Any
    copied: bool = False


@dataclass(slots=True, eq=False)
class PlaceholderValue:
    """An argument that contains `${...}`. It is expanded and converted again at each reload.

    Attributes:
        node: The value as the manifest has it.
        hint: The type to convert it to.
        subject: How a problem names the argument, such as `'host' of bean 'mailer'`.
    """

    node: Node
    hint: Any
    subject: str

    def evaluate(self, variables: Variables) -> Any:
        """Return the current value, or raise `PlaceholderError` or `ConversionError`."""
        return convert_argument(expand(self.node, variables, self.hint), self.hint)


@dataclass(slots=True, eq=False)
class BeanRef:
    """A dependency on another bean, and so an edge of the dependency graph.

    Attributes:
        id: The bean to inject. For a decorated bean this is usually its outermost decorator.
        where: The place in the manifest at which a problem with this dependency is reported.
        point: What the bean gets if it asks for its `InjectionPoint`.
        is_proxy: Whether the receiver gets a proxy and not the instance. `DependencyGraph` sets it.
        logical_id: The id of the undecorated bean, so that the reference can follow a later plan that
            decorates or replaces that bean. None if the reference is to an inner layer, such as a
            decorator's reference to the bean that it wraps.
        gives: What the receiver gets of the bean. An `attribute` is read at once, so no proxy can serve it.
    """

    id: str
    where: Location
    point: InjectionPoint
    is_proxy: bool = False
    logical_id: str | None = None
    gives: Literal["bean", "method", "attribute"] = "bean"


@dataclass(slots=True, eq=False)
class AttributeRef:
    """An argument that is an attribute or a bound method of a bean, written `{ref: bean.attribute}`.

    Attributes:
        ref: The bean that has it. Of a decorated bean, the outermost layer that has it.
        whole: The bean with its decorators, whose fake gives the attribute during an override.
        path: The names of the attributes, from the bean inwards.
        text: The reference as the manifest has it.
        subject: How an error names the argument, such as `'send' of bean 'alerts'`.
        is_async: Whether it is known to be a coroutine method.
    """

    ref: BeanRef
    whole: BeanRef
    path: tuple[str, ...]
    text: str
    subject: str
    is_async: bool


@dataclass(slots=True, eq=False)
class CompositeValue:
    """A collection or model that is built from other sources, such as a list of beans.

    Attributes:
        parts: The source of each item.
        make: Builds the value from the list of resolved items.
    """

    parts: list["ArgumentSource"]
    make: Callable[[list[Any]], Any]


@dataclass(slots=True, eq=False)
class LazyRef:
    """An argument that is injected as a `Lazy`, which resolves `source` on each use.

    Attributes:
        source: What `Lazy.get` returns.
        parameter: The parameter to autowire again under a later plan, with `T` as its hint in place of
            `Lazy[T]`. None if the source names one particular bean.
        dependent_id: The id of the bean that gets the `Lazy`. None if a call gets it.
    """

    source: "ArgumentSource"
    parameter: Parameter | None = None
    dependent_id: str | None = None


@dataclass(slots=True, eq=False)
class PropertyHandle:
    """An argument that is injected as the `Property` for `key`, written `{property: key}`."""

    key: str


@dataclass(slots=True, eq=False)
class ContextValue:
    """An argument whose value depends on where the bean is created or the call is made.

    Attributes:
        what: `point` for the `InjectionPoint`, `transaction` for the current transaction, or
            `transaction_proxy` for a proxy that finds the current transaction on each use.
    """

    what: Literal["point", "transaction", "transaction_proxy"]


# Where the value of one argument or attribute comes from.
ArgumentSource: TypeAlias = (
    Constant
    | PlaceholderValue
    | BeanRef
    | AttributeRef
    | CompositeValue
    | LazyRef
    | PropertyHandle
    | ContextValue
)


@dataclass(slots=True, eq=False, weakref_slot=True)
class Arguments:
    """The sources of one call's arguments, split into positional and keyword arguments."""

    positional: list[ArgumentSource] = field(default_factory=list)
    named: dict[str, ArgumentSource] = field(default_factory=dict)


@dataclass(slots=True, eq=False)
class Dependencies:
    """Everything that one bean or call depends on, collected while its arguments are planned.

    Attributes:
        refs: The beans that are injected directly or as a proxy, at any depth of an argument.
        lazy_refs: The beans behind a `Lazy`. The checks for cycles and scopes ignore them.
        placeholders: The arguments that contain `${...}`.
    """

    refs: list[BeanRef] = field(default_factory=list)
    lazy_refs: list[BeanRef] = field(default_factory=list)
    placeholders: list[PlaceholderValue] = field(default_factory=list)


@dataclass(slots=True, eq=False)
class InjectedCall:
    """A planned call of a function or of a bean's method, such as a job, an observer or `main`.

    Attributes:
        function: The callable, or the name of the method if there is an `owner`.
        owner: The bean whose method is called. None for a function.
        arguments: The injected arguments. The caller may pass others itself, such as the event.
        dependencies: What the call depends on, `owner` included.
        is_async: Whether the function or method is a coroutine function.
    """

    function: Any
    owner: BeanRef | None
    arguments: Arguments
    dependencies: Dependencies
    is_async: bool
