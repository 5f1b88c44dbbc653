"""The entry point of scoutdi: `load` reads a manifest and returns an `App`."""

import os
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from types import TracebackType
from typing import TYPE_CHECKING, Any, Literal, Self, TypeVar, Unpack, overload

from scoutdi.beans.container.keyed_scope import KeyedScope, end_scope
from scoutdi.beans.container.request_scope import HoldingRequestScope, RequestScope
from scoutdi.beans.container.scope import Scope
from scoutdi.beans.container.slot_cache import NO_SLOTS
from scoutdi.beans.container.updates import OverrideContext
from scoutdi.beans.options import BeanOptions
from scoutdi.bootstrap.components import SERVICES, AppComponents
from scoutdi.bootstrap.lifecycle import Lifecycle
from scoutdi.concurrency.clock import SYSTEM_CLOCK, Clock
from scoutdi.concurrency.steps import arun, run
from scoutdi.config.config import Config
from scoutdi.context.run_context import ContextBlock, ContextChanges, enter_context
from scoutdi.context.transactions import Transaction, TransactionBlock, TransactionMode
from scoutdi.diagnostics.errors import wrong_type_error
from scoutdi.diagnostics.secrets import get_logger
from scoutdi.events.builtin import State
from scoutdi.events.events import Events
from scoutdi.jobs.manager import JobManager
from scoutdi.loading.blueprint import Blueprint, load_blueprint, load_options
from scoutdi.loading.running_load import inherit, running_load
from scoutdi.loading.sources import LoadOptions
from scoutdi.manifest.file_tracker import FileTracker
from scoutdi.texts.texts import Texts

if TYPE_CHECKING:
    from dependency_injector.containers import DynamicContainer

T = TypeVar("T")

_log = get_logger("scoutdi")


def load(
    path: str | os.PathLike[str] = "app.yaml",
    profiles: Sequence[str] | None = None,
    values: Mapping[str, object] | None = None,
    env: Mapping[str, str] | None = None,
    dev: bool = False,
    *,
    clock: Clock = SYSTEM_CLOCK,
    schedules: bool = True,
) -> "App":
    """Read and check a manifest, and return an app that is ready to start.

    Every file that the manifest names is read and checked too, and the modules that it names are imported.
    No bean is created. Warnings do not stop the load; they go to the log.

    If a load of the same manifest is importing the calling module, as `scoutdi run` imports the web module,
    that load's profiles, values and environment apply wherever the arguments leave them out.

    Example:
        ```python
        with scoutdi.load("app.yaml", profiles=["test"]) as app:
            mailer = app.get(Mailer)
        ```

    Args:
        path: The manifest file, or a folder that contains `app.yaml`. Where no such path exists, a package
            or a file in one, such as `shop` or `shop:app.yaml`.
        profiles: The profiles to apply, in order. If none are given, those in the environment variable
            `SCOUTDI_PROFILES` apply.
        values: Property values, by key, that win over every other config source.
        env: A mapping to use instead of the process's environment variables.
        dev: Turns on dev mode, in which saving a file reloads config and texts.
        clock: The clock for schedules, timeouts and idle scopes. In a test, pass a `ManualClock`.
        schedules: If false, the app starts with every schedule paused, as a script or a management command
            needs. `app.jobs.resume()` lets them run.

    Returns:
        The app, not yet started. Start it with `with`, `async with` or `App.start`.

    Raises:
        ManifestError: The check found errors. This one exception lists every problem, with file and line.
    """
    if isinstance(clock, type) or not hasattr(clock, "now"):
        raise wrong_type_error("load()", "a Clock instance as 'clock'", clock, "write clock=ManualClock()")
    options = load_options(path, profiles, values, env, dev)
    if outer := running_load(options.path):
        options = load_options(path, profiles, {**outer.external.values, **options.external.values}, env, dev)
        options = inherit(options, outer, profiles=profiles is None, values=values is None, env=env is None)
    blueprint = check(options, clock)
    if outer is None:  # Otherwise that load reports them.
        for warning in blueprint.warnings:
            _log.warning("%s", warning)
    app = App(blueprint, clock)
    if not schedules:
        components_of(app).scheduler.start_pause.make_permanent()
    return app


def check(options: LoadOptions, clock: Clock = SYSTEM_CLOCK, files: FileTracker | None = None) -> Blueprint:
    """Read and check a manifest, and return its blueprint without creating an app. Raise `ManifestError`."""
    return load_blueprint(options, (App, *SERVICES), clock.now(), files)


class App:
    """A loaded application: its beans, config, texts, events and jobs. Get one from `load`.

    `with app` starts the app, and stops it at the end of the block. In a coroutine, write `async with app`.
    While the app runs, any thread may look up beans, by type or by id. A stopped app can be started again.

    Example:
        ```python
        with scoutdi.load("app.yaml") as app:
            mailer = app.get(Mailer)
            with app.scope():  # A request scope.
                basket = app.get("basket")
        ```

    Attributes:
        name: The app's name from the manifest. By default, the name of the manifest's folder.
        version: The app's version, from the manifest, or None if it has none.
        config: The values of the properties.
        texts: The translated texts.
        events: Fires and publishes events.
        jobs: Schedules, finds and cancels jobs.
    """

    def __init__(self, blueprint: Blueprint, clock: Clock) -> None:
        self._components = components = AppComponents(blueprint, clock, self)
        self._lifecycle = Lifecycle(components)
        self._container = container = components.container
        # Copied here so that a cached lookup reads as few attributes as it can.
        self._list_cache = container.list_cache
        self._lookup_cache = container.lookup_cache
        self._current_request = container.request.get
        self._di_container: Any = None
        self.name: str = blueprint.settings.name
        self.version: str | None = blueprint.settings.version
        self.config: Config = components.config
        self.texts: Texts = components.texts
        self.events: Events = components.events
        self.jobs: JobManager = components.jobs

    def __repr__(self) -> str:
        return f"<App '{self.name}' {self.state}>"

    @property
    def state(self) -> State:
        """The current state of the app's lifecycle. Each change fires a `StateChanged` event."""
        return self._lifecycle.state

    def start(self) -> None:
        """Start the app: create the eager beans, then begin the schedules.

        If a step fails, the beans created so far are destroyed, newest first, `state` becomes
        `INVALID`, and the exception propagates. In a coroutine, use `astart`.

        Raises:
            ScoutError: The app is already running.
        """
        run(self._lifecycle.start(is_async=False), self._components.loop)

    def stop(self) -> None:
        """Stop the app: stop the jobs, end the open scopes, then destroy the application beans, newest first.

        A failure does not interrupt these steps. If the app is not started, nothing happens. A reload that
        is under way in another thread gets five seconds to end.

        Raises:
            StopError: Observers or cleanups failed. The app has stopped all the same.
            EventLoopError: This is the app's event loop. Use `astop` there.
        """
        self.__exit__(None, None, None)

    async def astart(self) -> None:
        """Start the app like `start`, and make the running event loop the app's loop.

        Raises:
            ScoutError: The app is already running.
        """
        await arun(self._lifecycle.start(is_async=True))

    async def astop(self) -> None:
        """Stop the app like `stop`, from a coroutine.

        Raises:
            StopError: Observers or cleanups failed. The app has stopped all the same.
        """
        await self.__aexit__(None, None, None)

    def __enter__(self) -> Self:
        """Start the app, as `start` does, and return it."""
        self.start()
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: TracebackType | None) -> None:
        """Stop the app, as `stop` does. An exception from the block is thrown into generator factories."""
        run(self._lifecycle.stop(is_async=False, error=error), self._components.loop)

    async def __aenter__(self) -> Self:
        """Start the app on the running event loop, as `astart` does, and return it."""
        await self.astart()
        return self

    async def __aexit__(self, kind: object, error: BaseException | None, trace: TracebackType | None) -> None:
        """Stop the app, as `astop` does. An exception from the block is thrown into generator factories."""
        await arun(self._lifecycle.stop(is_async=True, error=error))

    # The key is a `Callable`, because type checkers refuse an ABC or a Protocol as a `type[T]`.
    # The second overload is for an id, and for `Annotated[...]`, whose type they cannot see.
    @overload
    def get(self, key: Callable[..., T], /) -> T: ...
    @overload
    def get(self, key: object, /) -> Any: ...
    def get(self, key: Any, /) -> Any:
        """Return the bean of a type or an id, and create it if its scope has no instance yet.

        If several beans have the type, those of exactly that class win over subtypes, and then the lowest
        `order` wins. The result is never an awaitable: `get` blocks until an async bean is created.
        An exception from a bean's constructor propagates, with a note that names the bean.

        Args:
            key: A type, a bean id, or `Annotated[T, Qualifier("name")]`.

        Raises:
            NoSuchBeanError: No bean has this type or id.
            AmbiguousBeanError: Several beans tie for this type.
            ScopeError: The app is not running, or the bean's scope is not open.
            CycleError: Creating the bean led to a lookup of that same bean.
            EventLoopError: Creating the bean would block the app's event loop. Use `aget` there.
        """
        try:
            instance, factory = self._lookup_cache[key]
        except (KeyError, TypeError):  # The container explains an unhashable key.
            pass
        else:
            return instance if factory is None else factory(self._current_request())
        return self._container.get(key)

    @overload
    def opt(self, key: Callable[..., T], /) -> T | None: ...
    @overload
    def opt(self, key: object, /) -> Any: ...
    def opt(self, key: Any, /) -> Any:
        """Return the bean like `get`, or None if no bean has this type or id.

        Every other error of `get` is still raised, such as `AmbiguousBeanError`.

        Args:
            key: A type, a bean id, or `Annotated[T, Qualifier("name")]`.
        """
        return self.get(key) if self._container.has(key) else None

    @overload
    def all(self, key: Callable[..., T], /) -> Sequence[T]: ...
    @overload
    def all(self, key: object, /) -> Sequence[Any]: ...
    def all(self, key: Any, /) -> Sequence[Any]:
        """Return every bean of a type or its subtypes, lowest `order` first.

        Args:
            key: A type, or `Annotated[T, Qualifier("name")]`.

        Returns:
            A read-only list, which is empty if no bean has the type.

        Raises:
            ScopeError: The app is not running, or the scope of one of the beans is not open.
        """
        try:
            return self._list_cache[key]
        except (KeyError, TypeError):
            pass
        return self._container.all(key, self._current_request())

    @overload
    async def aget(self, key: Callable[..., T], /) -> T: ...
    @overload
    async def aget(self, key: object, /) -> Any: ...
    async def aget(self, key: Any, /) -> Any:
        """Return the bean like `get`, and await its creation if it is async.

        Args:
            key: A type, a bean id, or `Annotated[T, Qualifier("name")]`.

        Raises:
            EventLoopError: This is not the app's event loop. Start the app here, with `async with`.
        """
        return await self._container.aget(key, self._current_request())

    def scope(self, name: str = "request", key: Hashable = None) -> Scope:
        """Return a request scope, or one key of a keyed scope, to open with `with` or `async with`.

        Inside the block, `get` uses the scope. The beans of a request are destroyed when the block ends.
        The beans of a key outlive the block, until `end_scope` is called or the key expires.

        Example:
            ```python
            with app.scope("session", key=user_id), app.scope():
                cart = app.get(Cart)
            ```

        Args:
            name: `request`, `session`, `conversation`, or a name under the manifest's `scopes`.
            key: The key of a keyed scope, such as a session id. Blocks with equal keys share their beans.

        Raises:
            ScopeError: There is no such keyed scope, or a keyed scope was given no key.
        """
        if name == "request" and key is None:
            container = self._container  # What follows is `new_request_scope`, inlined.
            scope: RequestScope = HoldingRequestScope() if container.needs_holds else RequestScope()
            scope.container, scope.slots, scope.closed = container, NO_SLOTS, True
            scope.cleanups = []
            return scope
        return KeyedScope(self._container, name, key)

    def end_scope(self, name: str, key: Hashable) -> None:
        """Destroy the beans of one key of a keyed scope, for example when a user signs out.

        If blocks are open for the key, its beans are destroyed when the last of them ends. An unknown key
        is ignored.

        Args:
            name: The keyed scope, such as `session`.
            key: The key that was passed to `scope`.

        Raises:
            ScopeError: There is no such keyed scope.
            CleanupError: Several beans failed to be destroyed. A single failure is raised as itself.
        """
        run(end_scope(self._container, name, key), self._components.loop)

    async def aend_scope(self, name: str, key: Hashable) -> None:
        """Destroy the beans of one key like `end_scope`, from a coroutine."""
        await arun(end_scope(self._container, name, key))

    def call(self, function: Callable[..., T], /, **given: Any) -> T:
        """Call a function, and inject the parameters that are not given by their type hints.

        Example:
            ```python
            def welcome(mailer: Mailer, to: str) -> None: ...


            app.call(welcome, to="ada@example.com")
            ```

        Args:
            function: The function to call.
            **given: The arguments that you pass yourself.

        Returns:
            The function's result. For a coroutine function, an awaitable.

        Raises:
            NoSuchBeanError: No bean fits a required parameter.
            AmbiguousBeanError: Several beans tie for a parameter.
        """
        result: T = self._components.invoker.call(function, given)
        return result

    def override(self, key: object, fake: T) -> OverrideContext[T]:
        """Put a fake in place of a bean for a `with` or `async with` block.

        Every lookup and injection gets the fake, in all threads. Beans that depend on the overridden bean
        are created anew inside the block. When it ends, those instances are destroyed, and the earlier ones
        are used again. Overrides can be nested. On the app's event loop, write `async with`.

        Example:
            ```python
            with app.override(Mailer, Mock()) as mailer:
                app.get(Newsletter).send()
            ```

        Args:
            key: The type or the id of the bean.
            fake: The object to use instead.

        Returns:
            A context manager that gives `fake`. Entering it raises `NoSuchBeanError` for an unknown bean.
        """
        return OverrideContext(self._components.updater, key, fake)

    def register(self, bean_id: str, /, **keys: Unpack[BeanOptions]) -> None:
        """Add a bean, before the app starts or while it runs.

        The whole app is checked first. Existing instances are kept, except those that depend on a bean
        that the new one replaces or decorates. To register an async bean from the app's event loop, call
        this method through `asyncio.to_thread`.

        Example:
            ```python
            app.register("queue", class_=SimpleQueue, scope="application")
            ```

        Args:
            bean_id: The id of the new bean.
            **keys: The bean's keys, as in the manifest, with `class_` for `class`. See `BeanOptions`.

        Raises:
            ManifestError: The id is taken, or the check found other errors. Nothing has changed.
        """
        self._components.registrar.register(bean_id, keys)

    def unregister(self, bean_id: str, /) -> None:
        """Remove a bean, and destroy its instances in the application scope and the keyed scopes.

        Args:
            bean_id: The id of a bean from the manifest or from `register`.

        Raises:
            NoSuchBeanError: No bean has this id, or the bean is built into scoutdi.
            ManifestError: The app fails the check without the bean, for example because another bean
                needs it. Nothing has changed.
        """
        self._components.registrar.unregister(bean_id)

    @property
    def container(self) -> "DynamicContainer":
        """The beans as a container of the dependency-injector library, with a provider for each bean id.

        Wire your modules to it, and `Provide["id"]`, `Provide[Container.id]` and config markers find the
        app's beans and properties. `wire` raises a `ScoutError` for markers that it cannot serve. Overriding
        one of its providers overrides the bean.
        """
        from scoutdi.beans.container.dependency_injector_bridge import update_di_container

        updater = self._components.updater
        with updater.lock:
            if self._di_container is None:
                self._di_container = update_di_container(None, self.get, updater, self.config)
                self._components.on_new_plan.append(
                    partial(update_di_container, self._di_container, self.get, updater, self.config)
                )
        container: DynamicContainer = self._di_container
        return container

    def reload(self) -> None:
        """Read the app's files again, check them, and switch to the new property values and texts.

        Beans with `refresh: true` are created again if a property that they use has changed. Then
        `ConfigChanged` and `TextsChanged` are fired for what has changed. A structural change, such as a
        new bean, needs a restart. An old instance that a request or a job's run has got is destroyed when
        the last of them has ended, and `reload` does not wait for that.

        Raises:
            ManifestError: The files have errors, or a bean could not be refreshed. The app keeps its old
                values, and `ReloadFailed` is fired.
        """
        self._components.reloader.reload()

    def context(self, **changes: Unpack[ContextChanges]) -> ContextBlock:
        """Make a changed copy of the current run context current, for a `with` or `async with` block.

        Example:
            ```python
            with app.context(subject="ada", roles=["admin"], locale="de"):
                ...
            ```

        Args:
            **changes: Any of `subject`, `roles`, `locale`, `correlation_id` and `properties`. An attribute
                that is left out is inherited, and None clears it. `properties` add to the inherited ones.

        Returns:
            A context manager that gives the new `RunContext`.

        Raises:
            InvalidTypeError: A keyword is none of these.
        """
        return enter_context(self._components.clock, **changes)

    @overload
    def transaction(
        self, mode: Literal["required", "requires_new", "mandatory"] = ...
    ) -> TransactionBlock[Transaction]: ...
    @overload
    def transaction(self, mode: TransactionMode) -> TransactionBlock[Transaction | None]: ...
    def transaction(self, mode: TransactionMode = "required") -> TransactionBlock[Transaction | None]:
        """Begin or join a transaction for a `with` or `async with` block.

        A transaction commits at the end of the block that began it, or rolls back if that block raises.

        Example:
            ```python
            with app.transaction() as transaction:
                transaction.join(session)
            ```

        Args:
            mode: How the block relates to a transaction that is open already. `required` joins it or else
                begins one, and `requires_new` always begins one. `mandatory` needs one, and `never` forbids
                one. `supports` joins one if there is one, and `not_supported` suspends it.

        Returns:
            A context manager that gives the `Transaction`, or None if the block runs without one.

        Raises:
            InvalidValueError: There is no such mode.
            TransactionError: The block is entered where its mode forbids that, or it cannot commit.
        """
        return self._components.transactions.block(mode)


def components_of(app: App) -> AppComponents:
    """Return the app's internal components, for the command line, the console and the integrations."""
    return app._components


def lifecycle_of(app: App) -> Lifecycle:
    """Return the app's internal `Lifecycle`, for the same callers as `components_of`."""
    return app._lifecycle
