"""Lookups, against dependency-injector, dishka, wireup and diwire, each set up to be as fast as it can.

Shared beans are thread-safe in all of them. A request scope is unlocked wherever that is an option.
"""

from collections.abc import Sequence

import shop_model as model
from measuring import BY_HAND, US, Row, app_from, least_nanoseconds
from shop_model import LISTENERS, PER_REQUEST, TRANSIENTS, Connection, Listener, Settings, connect

REQUESTED = [cls.__name__ for cls in [Connection, *PER_REQUEST]]


def statements(get, scope, get_in_scope, get_all):
    return {
        "get": f"r = {get % 'Settings'}",
        "graph": f"r = {get % 'Page'}",
        "request": f"with {scope} as scope: " + "; ".join(f"r = {get_in_scope % name}" for name in REQUESTED),
        "all": f"r = {get_all}",
    }


def with_scoutdi(shared):
    scopes = {"application": shared + LISTENERS, "transient": TRANSIENTS, "request": PER_REQUEST}
    lines = [
        f"  {cls.__name__}: {{class: shop_model.{cls.__name__}, scope: {scope}}}"
        for scope, classes in scopes.items()
        for cls in classes
    ]
    app = app_from(
        "\n".join(["beans:", *lines, "  connection: {factory: 'shop_model:connect', scope: request}"])
    )
    app.start()
    return statements("c.get(%s)", "c.scope()", "scope.get(%s)", "c.all(Listener)"), {"c": app}


def with_dependency_injector(shared):
    """It has neither lookups by type nor scopes: providers are called, and reset when a request ends."""
    from dependency_injector import containers, providers

    made = {cls: providers.ThreadSafeSingleton(cls) for cls in shared + LISTENERS}
    made[Connection] = providers.ContextLocalResource(connect, made[Settings])
    for cls in TRANSIENTS + PER_REQUEST:
        provider = providers.Factory if cls in TRANSIENTS else providers.ContextLocalSingleton
        made[cls] = provider(cls, *map(made.get, model.dependencies(cls)))
    container = containers.DynamicContainer()
    container.set_providers(**{cls.__name__: provider for cls, provider in made.items()})
    container.listeners = providers.ThreadSafeSingleton(tuple, providers.List(*map(made.get, LISTENERS)))
    calls = "; ".join(f"r = c.{name}()" for name in REQUESTED)
    resets = "; ".join(f"c.{name}.reset()" for name in REQUESTED[1:])
    request = f"try: {calls}\nfinally: c.Connection.shutdown(); {resets}"
    return statements("c.%s()", "", "%s", "c.listeners()") | {"request": request}, {"c": container}


def with_dishka(shared):
    import dishka

    provider = dishka.Provider(scope=dishka.Scope.APP)
    provider.provide_all(*shared)
    provider.provide_all(*TRANSIENTS, cache=False)
    provider.provide_all(connect, *PER_REQUEST, scope=dishka.Scope.REQUEST)
    for cls in LISTENERS:
        provider.provide(cls, provides=Listener)
    provider.collect(Listener)
    names = {"c": dishka.make_container(provider), "Listeners": list[Listener]}
    return statements("c.get(%s)", "c()", "scope.get(%s)", "c.get(Listeners)"), names


def with_wireup(shared):
    """It makes transients only inside a scope, so the graph gets one that is open already."""
    import wireup

    lifetimes = {"singleton": shared, "transient": TRANSIENTS, "scoped": [connect, *PER_REQUEST]}
    injectables = [
        wireup.injectable(each, lifetime=name) for name, made in lifetimes.items() for each in made
    ]
    injectables += [wireup.injectable(cls, as_type=Listener, qualifier=cls.__name__) for cls in LISTENERS]
    container = wireup.create_sync_container(injectables=injectables)
    names = {
        "c": container,
        "open_scope": container.enter_scope().__enter__(),
        "Listeners": Sequence[Listener],
    }
    found = statements("c.get(%s)", "c.enter_scope()", "scope.get(%s)", "c.get(Listeners)")
    return found | {"graph": "r = open_scope.get(Page)"}, names


def with_diwire(shared):
    """Strict, compiled, and without its resolver context."""
    import diwire

    container = diwire.Container(
        lock_mode=diwire.LockMode.THREAD,
        use_resolver_context=False,
        missing_policy=diwire.MissingPolicy.ERROR,
        dependency_registration_policy=diwire.DependencyRegistrationPolicy.IGNORE,
    )
    per_request = {"scope": diwire.Scope.REQUEST, "lock_mode": diwire.LockMode.NONE}
    container.add_generator(connect, provides=Connection, **per_request)
    for classes, options in (
        (shared, {}),
        (TRANSIENTS, {"lifetime": diwire.Lifetime.TRANSIENT}),
        (PER_REQUEST, per_request),
    ):
        for cls in classes:
            container.add(cls, **options)
    for cls in LISTENERS:
        container.add(cls, provides=Listener, component=cls.__name__)
    container.compile()
    names = {"c": container, "Listeners": diwire.All[Listener]}
    return statements("c.resolve(%s)", "c.enter_scope()", "scope.resolve(%s)", "c.resolve(Listeners)"), names


def by_hand(shared):
    graph = "r = Page(Header(Logo(settings), Menu(cache)), Body(Article(settings)), Footer(Links(cache)))"
    request = (
        "x = Connection(settings)\ntry: r = Endpoint(Sales(Stock(x), Accounts(x)), cache)\n"
        "finally: x.is_closed = True"
    )
    return {"graph": graph, "request": request}, {"settings": Settings(), "cache": model.Cache()}


CONTENDERS = {
    US: with_scoutdi,
    "dependency-injector": with_dependency_injector,
    "dishka": with_dishka,
    "wireup": with_wireup,
    "diwire": with_diwire,
    BY_HAND: by_hand,
}
IS_RIGHT = {
    "get": lambda a, b: a is b and type(a) is Settings,
    "all": lambda a, b: {type(each) for each in a} == set(LISTENERS) and list(a) == list(b) and len(a) == 10,
    "graph": lambda a, b: (
        a.header.logo is not b.header.logo and a.header.logo.settings is b.body.article.settings
    ),
    "request": lambda a, b: (
        a.sales.stock.connection is a.sales.accounts.connection is not b.sales.stock.connection
        and a.sales.stock.connection.is_closed
        and a.cache is b.cache
    ),
}
CASES = {
    100: [
        ("get", "`get` of an application bean, among 100", 0.75),
        ("all", "`all` of 10 application beans", 0.75),
        ("graph", "Transient graph of 10", 1.1),
        ("request", "Request scope: 5 beans, one cleanup", 1.1),
    ],
    10_000: [("get", "`get` of an application bean, among 10,000", 0.75)],
}


def measure(quick):
    for count in [100] if quick else CASES:
        built = {name: build(model.shared(count)) for name, build in CONTENDERS.items()}
        for key, case, target in CASES[count]:
            contenders = {
                name: (code[key], vars(model) | names) for name, (code, names) in built.items() if key in code
            }
            yield Row(case, "ns", least_nanoseconds(contenders, IS_RIGHT[key], 3 if quick else 300), target)
        built[US][1]["c"].stop()
