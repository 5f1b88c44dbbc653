"""What the modules that generate factories share: the container's services, and each other's interfaces."""

import asyncio
from collections import defaultdict
from collections.abc import Awaitable, Callable, Hashable, Mapping, Sequence
from contextvars import Context
from dataclasses import dataclass, field
from typing import Any, Protocol, TypeAlias, TypeVar
from weakref import ref

from scoutdi.beans.arguments import ArgumentSource
from scoutdi.beans.container.creation_locks import CreationLocks
from scoutdi.beans.container.function_source import Form
from scoutdi.beans.container.instance_cache import Holder, InstanceCache
from scoutdi.beans.container.scope_registry import ScopeRegistry
from scoutdi.beans.container.slot_cache import SlotCache
from scoutdi.beans.container.state import ContainerState
from scoutdi.beans.definitions import BeanDefinition
from scoutdi.concurrency.inline import TaskUse
from scoutdi.concurrency.loop import AppLoop
from scoutdi.concurrency.steps import Steps
from scoutdi.config.config import Config
from scoutdi.context.transactions import Transactions

T = TypeVar("T")

# An async bean's sheltered creation: its context, the id of its task if that is the caller's, and its loop.
Creation: TypeAlias = tuple[Context, int | None, asyncio.AbstractEventLoop]
Factory: TypeAlias = Callable[..., Any]
# Who is to hold a refreshable bean. Empty if it needs no hold, and None for the caller's open blocks.
Holders: TypeAlias = Sequence[Holder] | None


@dataclass(slots=True, eq=False)
class Runtime:
    """The parts of a container that outlast its states.

    Attributes:
        services: The objects that the app supplies as beans, by type.
        initialised: For each bean id, the living objects whose `init` methods have run, by `id()`.
        compiler: The compiler of the current state. The container replaces it with each new state.
    """

    scopes: ScopeRegistry
    loop: AppLoop
    locks: CreationLocks
    config: Config
    transactions: Transactions
    services: Mapping[type, object]
    initialised: defaultdict[str, dict[int, ref[Any]]] = field(default_factory=lambda: defaultdict(dict))
    compiler: "Compiler" = field(init=False)
    _task_uses: dict[Hashable, TaskUse] = field(default_factory=dict)

    def task_use(self, part: str, definition: BeanDefinition) -> TaskUse:
        """Return what is known about a part of the bean's code, whichever state has shown it."""
        assert definition.factory
        return self._task_uses.setdefault((part, definition.id, definition.factory.name), TaskUse())


class Slotted(Protocol):
    """See `SlottedBean`."""

    slot: int
    use: TaskUse
    is_plain: bool
    needs_shelter: bool

    @property
    def get(self) -> Callable[[SlotCache], Any]: ...

    @property
    def aget(self) -> Callable[[SlotCache], Awaitable[Any]]: ...

    @property
    def aget_inline(self) -> Callable[[SlotCache, Creation | None], Awaitable[Any]]: ...

    def steps(self, scope: SlotCache) -> Steps[Any]: ...


class Locked(Protocol):
    """See `LockedBean`."""

    def find(self, scope: InstanceCache, holders: Holders) -> Any: ...

    def hold(self, scope: InstanceCache | None, holders: Holders) -> bool: ...

    def get_or_create(self, scope: InstanceCache | None, holders: Holders) -> Steps[Any]: ...


class Compiler(Protocol):
    """See `FactoryCompiler`, which imports the modules that use it."""

    state: ContainerState
    runtime: Runtime

    def for_state(self, state: ContainerState) -> "Compiler": ...

    def resolver(self, value: ArgumentSource, form: Form) -> Factory: ...

    def constructor(self, definition: BeanDefinition, form: Form, has_owner: bool) -> Factory: ...

    def slotted(self, definition: BeanDefinition) -> Slotted | None: ...

    def locked(self, definition: BeanDefinition) -> Locked: ...

    def once(self, key: Hashable, make: Callable[..., T], *args: object) -> T: ...
