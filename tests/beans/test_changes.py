import asyncio
import sys
from dataclasses import dataclass
from typing import Annotated

import pytest
from dependency_injector import containers, providers
from dependency_injector.wiring import Provide

from scoutdi import Lazy, ManifestError, NoSuchBeanError


class Db:
    closed = False

    def close(self):
        self.closed = True


@dataclass(eq=False)
class Service:
    db: Db
    closed: bool = False

    def close(self):
        self.closed = True


@dataclass(eq=False)
class Api:
    service: Service


MANIFEST = """
    beans:
      db: {class: m.Db, scope: application, destroy: close}
      service: {class: m.Service, scope: application, destroy: close}
      api: m.Api
      wire: {value: 1}
"""


@pytest.fixture
def app(project):
    return project.start(MANIFEST, Db, Service, Api)


def test_overrides_nest_and_dependants_follow(app):
    real = app.get(Service)
    for _ in range(5):
        app.get(Api)
    with app.override(Db, "outer"):
        outer = app.get(Service)
        with app.override("db", None):
            assert [app.get(Api).service.db for _ in range(5)] == [None] * 5
            assert app.all(Db) == [None]
        assert app.get(Api).service is outer and outer.db == "outer" and not outer.closed
    assert app.get(Api).service is real and outer.closed and not real.closed


def test_a_bean_first_made_inside_an_override_gets_the_real_one_after(app):
    with app.override(Db, "fake"):
        assert app.get(Service).db == "fake"
    assert type(app.get(Service).db) is Db


def test_an_override_before_the_start_reaches_eager_beans(project):
    app = project.load(
        MANIFEST.replace("destroy: close}\n      api", "eager: true}\n      api"), Db, Service, Api
    )
    with app.override(Db, "fake"), app:
        assert app.get(Service).db == "fake"


def test_register_and_unregister(app):
    service, seen = app.get(Service), []
    app.register("spare", class_=Db, order=9000, scope="application", destroy="close")
    app.register("seen", value=seen)
    app.register("other", class_="m:Service", args={"db": {"ref": "spare"}}, order=9000)
    spare = app.container.spare()
    assert app.all(Db) == [service.db, spare] and app.get("other").db is spare and app.get("seen") is seen
    with pytest.raises(ManifestError, match="no bean is called 'spare'"):
        app.unregister("spare")
    app.unregister("other")
    app.unregister("spare")
    assert spare.closed and app.opt("spare") is None and not hasattr(app.container, "spare")
    assert app.get(Service) is service and not service.closed
    app.register("spare", factory=lambda: "again", scope="application")
    assert app.get("spare") == "again"
    with pytest.raises(NoSuchBeanError):
        app.unregister("other")


def test_registering_a_replacement_reaches_those_who_held_the_old_one(app):
    class Better(Db): ...

    old = app.get(Service)
    app.register("better", class_=Better, replaces="db")
    assert type(app.get(Service).db) is Better and old.closed and old.db.closed
    app.unregister("better")
    assert type(app.get(Service).db) is Db


@pytest.mark.parametrize(
    ("bean_id", "keys", "code"),
    [
        ("db", {"class_": Db}, "duplicate-bean"),
        ("rival", {"class_": Db}, "ambiguous-bean"),
        ("x", {"class_": Api, "scoep": "request"}, "unknown-key"),
        ("x", {"class_": Api, "args": {"servise": 1}}, "unknown-argument"),
        ("1x", {"value": 1}, "bad-id"),
    ],
)
def test_a_wrong_registration_changes_nothing(app, bean_id, keys, code):
    service = app.get(Service)
    with pytest.raises(ManifestError) as raised:
        app.register(bean_id, **keys)
    assert [problem.code for problem in raised.value.problems] == [code]
    assert app.get(Service) is service and app.all(Db) == [service.db] and app.opt("x") is None


def test_an_eager_registration_that_fails_changes_nothing(app):
    with pytest.raises(ZeroDivisionError):
        app.register("x", factory=lambda: 1 / 0, scope="application", eager=True)
    assert app.opt("x") is None


def test_the_container_agrees_with_the_app(app):
    container = app.container
    assert isinstance(container, containers.Container) and container is app.container
    assert container.service() is app.get(Service) and container.providers["wire"]() == 1
    assert set(container.api.traverse()) == {container.service, container.db}
    with container.db.override(providers.Factory(list)):
        assert app.get(Service).db == container.db() == [] and app.get(Db) is not app.get(Db)
        with app.override(Db, "inner"):
            assert container.db() == container.api().service.db == "inner"
    container.override_providers(db="other")
    assert app.get(Api).service.db == "other"
    container.reset_override()
    assert type(app.get(Api).service.db) is Db


def test_existing_containers_and_wiring(project):
    project.write(
        "legacy.py",
        """
        from dependency_injector import containers, providers
        from dependency_injector.wiring import Provide, inject

        class Cache: ...

        async def fetch() -> bytearray:
            return bytearray(b"fetched")

        class Container(containers.DeclarativeContainer):
            cache = providers.Singleton(Cache)
            fetched = providers.Coroutine(fetch)

        container = Container()

        class Shop:
            def __init__(self, cache: Cache):
                self.cache = cache

        @inject
        def view(shop=Provide["shop"]):
            return shop
        """,
    )
    app = project.start(
        """
        beans:
          cache: {provider: "legacy:container.cache"}
          fetched: {provider: "legacy:container.fetched"}
          shop: legacy:Shop
        """
    )
    legacy = sys.modules["legacy"]
    app.container.wire(modules=[legacy])
    assert legacy.view().cache is legacy.container.cache()
    assert app.get("fetched") == b"fetched"
    with app.override("cache", "fake"):
        assert legacy.view().cache == "fake"
    app.container.unwire()


def test_lazies_stand_ins_and_holders_follow_a_new_plan(project):
    @dataclass
    class Later:
        one: Lazy[Db]
        every: Lazy[list[Db]]

    @dataclass(eq=False)
    class Logged(Db):
        inner: Db

    app = project.start(
        MANIFEST + "      later: {class: m.Later, scope: application}", Db, Service, Api, Later
    )
    later, db = app.get(Later), app.get(Service).db
    app.register("logged", class_=Logged, decorates="db")
    assert later.one.get() is app.get(Service).db and later.one.get().inner is db
    app.register("first", class_=Db, order=1, scope="application")
    assert later.one.get() is app.get("first") and len(later.every.get()) == 2
    assert app.get(Later) is later


def test_an_id_that_is_registered_again_inside_a_request_is_a_new_bean(app):
    app.register("b", class_=dict, scope="request")
    with app.scope():
        assert [app.get("b") for _ in range(5)] == [{}] * 5
        app.unregister("b")
        with pytest.raises(NoSuchBeanError, match="no bean is called 'b'; did you mean"):
            app.get("b")
        app.register("b", class_=list, scope="request")
        assert [app.get("b") for _ in range(5)] == [[]] * 5


def test_an_override_outlasts_a_replacement(app):
    with app.override("db", "fake"):
        app.register("other", class_=Db, replaces="db")
        assert app.get(Service).db == "fake"


def test_an_async_override_rebuilds_async_dependants(project):
    async def connect(db: Db) -> Service:
        return Service(db)

    async def main():
        async with project.load(
            "beans: {db: m.Db, s: {factory: 'm:connect', scope: application}}", Db, connect
        ) as app:
            async with app.override(Db, "fake"):
                assert app.get(Service).db == "fake"
            assert type(app.get(Service).db) is Db

    asyncio.run(main())


@pytest.mark.parametrize("is_async", [False, True])
def test_async_resources_of_an_existing_container(project, is_async):
    async def open_db():
        yield Db()

    async def main():
        async with app:
            return app.get("service")

    resource = providers.Resource(open_db)
    project.define(service=providers.Singleton(Service, db=resource))
    app = project.load("beans: {service: {provider: 'm:service', scope: application}}")
    service = asyncio.run(main()) if is_async else app.__enter__().get(Service)
    assert type(service.db) is Db


def test_init_runs_once_on_an_object_that_is_handed_out_again(project):
    class Counted:
        starts = 0

        def start(self):
            self.starts += 1

    project.define(shared=providers.Singleton(Counted))
    app = project.start("beans: {c: {provider: 'm:shared', init: start}}")
    assert [app.get("c").starts for _ in range(3)] == [1, 1, 1]


def test_a_provide_marker_wins_over_the_hint(project):
    def by_default(db: Db = Provide["second"]):
        return db

    def by_annotation(db: Annotated[Db, Provide["second"]]):
        return db

    app = project.start("beans: {first: m.Db, second: {class: m.Db, scope: application}}", Db)
    assert app.call(by_default) is app.call(by_annotation) is app.get("second")
