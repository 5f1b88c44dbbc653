"""The markers and providers of dependency-injector, as docs/from-dependency-injector.md describes them."""

import asyncio
import sys
import textwrap
from importlib import import_module

import pytest
from dependency_injector import providers
from fastapi.testclient import TestClient

import scoutdi

LEGACY = """
from typing import Annotated
from dependency_injector import containers, providers
from dependency_injector.wiring import *

log = []

class Till:
    def __init__(self, label="old"):
        self.label, self.prices = label, {"tea": 2}
    def total(self, count=1):
        return 2 * count

def open_db():
    log.append("open")
    try:
        yield object()
    except ValueError:
        log.append("rollback")
        raise
    log.append("close")

async def connect():
    import asyncio
    await asyncio.sleep(0)
    log.append("open")
    try:
        yield Till("async")
    except ValueError:
        log.append("rollback")
        raise
    log.append("close")

class Shop(containers.DeclarativeContainer):
    config = providers.Configuration()
    scale = providers.Factory(Till)
    repo = providers.Factory(Till)

class Depot(containers.DeclarativeContainer):
    repo = providers.Factory(Till)

class Old(containers.DeclarativeContainer):
    config = providers.Configuration()
    till = providers.Factory(Till)
    spare = providers.Singleton(Till, "spare")
    db = providers.Resource(open_db)
    label = till.provided.label
    shop = providers.Container(Shop, config=config.mail)
    depot = providers.Container(Depot)

container = Old()
"""
MANIFEST = """
config:
  properties:
    mail.port: "25"
    mail.tls.on: true
    mail.wait: {type: duration, default: 1m}
    mail.user: {optional: true}
    tier: gold
    limits: {type: map, of: int, default: {gold: 9, free: 1}}
beans:
  till: {class: legacy:Till, args: [new], scope: application}
  scale: {class: legacy:Till, args: [scale]}
  repo: {class: legacy:Till, args: [repo]}
  shop_repo: {class: legacy:Till, args: [shop]}
"""


def prepare(project, source, beans="", start=True, name="views"):
    """Returns an app and the module with this source, which is not yet wired."""
    project.write("legacy.py", LEGACY)
    project.write(f"{name}.py", "from legacy import *\n" + textwrap.dedent(source).strip())
    app = (project.start if start else project.load)(f"{MANIFEST}  {beans}")
    return app, import_module(name)


def view(marker):
    return f"@inject\ndef view(x={marker}):\n    return x"


@pytest.mark.parametrize(
    ("marker", "expected"),
    [
        ("Provide[Old.till]", "new"),
        ("Provide[container.till]", "new"),
        ("Provide['till']", "new"),
        ("Provide[Old.shop.scale]", "scale"),
        ("Provide[container.shop.scale]", "scale"),
        ("Provide[Shop.scale]", "scale"),
        ("Provide['shop.scale']", "scale"),
        ("Provide[Old.shop.repo]", "shop"),
        ("Provide['shop.repo']", "shop"),
        ("Closing[Provide[Old.till]]", "new"),
    ],
)
def test_a_marker_gets_the_bean(project, marker, expected):
    app, views = prepare(project, view(marker))
    app.container.wire(modules=[views])
    assert views.view().label == expected and views.view(x="given") == "given"
    app.container.unwire()
    assert not isinstance(views.view(), views.Till)


@pytest.mark.parametrize(
    ("marker", "expected"),
    [
        ("Provide[Old.till.provided.label]", "new"),
        ("Provide[Old.label]", "new"),
        ("Provide[Old.till.provided.prices['tea']]", 2),
        ("Provide[Old.till.provided.total.call(count=Old.config.limits.gold)]", 18),
        ("Provide['till', provided().total.call()]", 2),
        ("Provide['till.provided.label']", "new"),
        ("Provide[Old.config.mail.port]", "25"),
        ("Provide[container.config.mail.port]", "25"),
        ("Provide[Old.config.mail.port.as_int()]", 25),
        ("Provide[Old.config.mail.port.required().as_float()]", 25.0),
        ("Provide[Old.config.mail.port.as_(int, base=16)]", 37),
        ("Provide[Old.config.mail.wait.as_int()]", 60),
        ("Provide[Old.config.mail.user]", None),
        ("Provide[Old.config.mail.tls]", {"on": True}),
        ("Provide[Old.config.limits.free]", 1),
        ("Provide[Old.config.limits[Old.config.tier]]", 9),
        ("Provide[Old.config.tier.provided.upper.call()]", "GOLD"),
        ("Provide[Old.config.provided['mail']['port']]", "25"),
        ("Provide[Old.shop.config.port]", "25"),
        ("Provide['config.mail.port']", "25"),
        ("Provide['shop.config.port']", "25"),
        ("Provide['config.mail.port', as_int()]", 25),
        ("Provide['config.mail.port', as_(list)]", ["2", "5"]),
        ("Provide['config.mail.port', required().as_int()]", 25),
        ("Provide['config.limits', invariant('config.tier')]", 9),
    ],
)
def test_attributes_and_config(project, marker, expected):
    app, views = prepare(project, view(marker))
    app.container.wire(modules=["views"])
    assert views.view() == expected and type(views.view()) is type(expected)


def test_config_markers_follow_a_reload(project):
    app, views = prepare(project, view("Provide[Old.config.limits[Old.config.tier].as_(str)]"))
    app.container.wire(modules=[views])
    assert views.view() == "9"
    project.write("app.yaml", MANIFEST.replace("tier: gold", "tier: free"))
    app.reload()
    assert views.view() == "1" and app.container.config.tier() == "free"
    with pytest.raises(scoutdi.ScoutError, match="values="):
        app.container.config.tier.override("gold")


def test_every_place_of_a_marker(project):
    source = """
        from fastapi import Depends, FastAPI
        api = FastAPI()
        till = Provide[Old.till]
        port: Annotated[int, Provide[Old.config.mail.port.as_int()]]

        class Page:
            till: Till = Provide[Old.till]
            maker = Provider[Old.till]
            @classmethod
            @inject
            def show(cls, till: Annotated[Till, Provide[Old.till]]):
                return till

        def bare(a=Provider[Old.till], b=Provide[Old.till.provider], c=Provide[Old],
                 d=Provide["<container>"]):
            return a, b, c, d

        @api.get("/")
        @inject
        async def route(till: Annotated[Till, Depends(Provide[Old.till])],
                        tier=Depends(Provide[Old.config.tier])):
            return [till.label, tier]
    """
    app, views = prepare(project, source)
    container = app.container
    container.wire(modules=[views])
    assert views.till is views.Page.till is views.Page.maker() is views.Page.show() is app.get("till")
    assert views.port == 25 and views.bare() == (container.till, container.till, container, container)
    with container.till.override(views.Till("fake")):
        assert TestClient(views.api).get("/").json() == ["fake", "gold"]
    container.unwire()
    assert isinstance(views.till, views.Provide)


def test_packages_relative_names_and_a_container_that_no_module_holds(project):
    project.write("pack/__init__.py", "def wire(container):\n    container.wire(packages=['.pages'])")
    project.write("pack/pages/__init__.py", "")
    holder = "held = [containers.DynamicContainer()]\nheld[0].till = providers.Object(1)\n"
    project.write("pack/pages/home.py", f"from legacy import *\n{holder}{view('Provide[held[0].till]')}")
    app, _ = prepare(project, "")
    import_module("pack").wire(app.container)
    assert sys.modules["pack.pages.home"].view() is app.get("till")


def test_wire_names_every_marker_that_it_cannot_serve(project):
    source = """
        spare = Provide[Old.spare]
        @inject
        def view(
            good=Provide[Old.till],
            typo=Provide["tlil"],
            port=Provide[Old.config.mail.prot.as_int()],
            user=Provide[Old.config.mail.user.required()],
            repo=Provide[Old.depot.repo],
            label=Provide["till.label"],
            number=Provide["till", as_int()],
            loose=Provide[providers.Object(1)],
        ):
            return good
    """
    app, views = prepare(project, source)
    with pytest.raises(scoutdi.ScoutError) as raised:
        app.container.wire(modules=[views])
    first, *lines, last = str(raised.value).splitlines()
    expected = [
        ("views.py:2: Provide[Old.spare]", "no bean is called 'spare'; declare it"),
        ('views.py:6: Provide["tlil"]', "did you mean 'till'"),
        ("views.py:7: Provide[Old.config.mail.prot]", "did you mean 'mail.port'"),
        ("views.py:8: Provide[Old.config.mail.user]", "has no value"),
        ("views.py:9: Provide[Old.depot.repo]", "no bean is called 'depot_repo'"),
        ("views.py:10", "provided().label"),
        ("views.py:11", "its modifier is for config"),
        ("views.py:12", "in no container"),
    ]
    for line, (marker, remedy) in zip(lines, expected, strict=True):
        assert marker in line and remedy in line
    assert "8 markers" in first and "wire that container first" in last
    assert isinstance(views.view(), views.Provide)
    with pytest.warns(RuntimeWarning, match="8 markers"):
        app.container.wire(modules=[views], warn_unresolved=True)
    assert views.view().label == "new"


def test_an_attribute_needs_a_running_app(project):
    app, views = prepare(project, "till = Provide[Old.till]", start=False)
    with pytest.raises(scoutdi.ScoutError, match=r"views.py:2.*gets its bean at wire"):
        app.container.wire(modules=[views])


HALF_MOVED = """
    till = Provide[Old.till]
    @inject
    def view(a=Provide[Old.till], b=Provide[Old.spare], c=Provide["spare"],
             d=Provide[Old.config.old], e=Provide[Old]):
        return a.label, b.label, c.label, d, e
    container.config.old.from_value("kept")
"""


def test_the_old_container_keeps_what_has_not_moved(project):
    app, views = prepare(project, HALF_MOVED, name="half_moved")
    views.container.wire(modules=[views])
    app.container.wire(modules=[views])
    assert views.view() == ("new", "spare", "spare", "kept", views.container) and views.till.label == "new"


def test_the_container_of_a_provider_bean_need_not_be_wired(project):
    app, views = prepare(project, HALF_MOVED, "other: {provider: 'legacy:container.spare'}")
    app.container.wire(modules=[views])
    assert views.view() == ("new", "spare", "spare", "kept", views.container)
    with app.override("other", views.Till("fake")):
        assert views.view()[1] == "fake"


def test_a_stopped_app_serves_no_marker(project):
    first, views = prepare(project, view("Provide[Old.spare]"), "spare: legacy:Till")
    first.container.wire(modules=[views])
    second = project.start(MANIFEST)
    second.container.wire(modules=[views])
    first.stop()
    with pytest.raises(scoutdi.ScoutError, match="spare"):
        second.container.wire(modules=[views])


def test_a_local_function_counts_only_for_the_app_that_it_was_made_for(project):
    source = "def make(name):\n" + textwrap.indent(view("Provide[name]"), "    ") + "\n    return view"
    first, views = prepare(project, source)
    views.make("absent")
    with pytest.raises(scoutdi.ScoutError, match="absent"):
        first.container.wire(modules=[views])
    second, function = project.start(MANIFEST), views.make("till")
    second.container.wire(modules=[views])
    assert function() is second.get("till")


def test_a_wrapped_factory_still_takes_arguments(project):
    app, views = prepare(project, view("Provider[Old.till]"), "made: {provider: 'legacy:container.till'}")
    app.container.wire(modules=[views])
    assert views.view()("mine").label == "mine"


CLOSING = """
    @inject
    def view(depth=0, db=Closing[Provide[Old.db]], same=Provide[Old.db]):
        if depth < 0:
            raise ValueError
        assert db is same and (not depth or view(depth - 1) is db)
        log.append("used")
        return db
"""


def test_closing_ends_a_request_with_the_call(project):
    app, views = prepare(project, CLOSING, "db: {factory: 'legacy:open_db', scope: request}")
    app.container.wire(modules=[views])
    views.view(1)
    with pytest.raises(ValueError):
        views.view(-1)
    assert views.log == ["open", "used", "used", "close", "open", "rollback"]
    with app.scope():
        assert views.view() is app.get("db") and views.log[-1] == "used"
    assert views.log[-1] == "close"


def test_closing_shuts_down_the_resource_of_a_provider_bean(project):
    app, views = prepare(project, CLOSING, "db: {provider: 'legacy:container.db'}")
    app.container.wire(modules=[views])
    assert views.view() is not views.view() and views.log == ["open", "used", "close"] * 2


def test_a_coroutine_awaits_an_async_bean(project):
    source = """
        @inject
        async def view(fail=False, db=Closing[Provide[Old.db]], label=Provide[Old.db.provided.label]):
            if fail:
                raise ValueError
            return db.label, label
    """

    async def main():
        async with app:
            assert await views.view() == ("async", "async")
            with pytest.raises(ValueError):
                await views.view(fail=True)
            assert views.log == ["open", "close", "open", "rollback"]
            async with app.scope():
                assert await views.view() == ("async", "async") and views.log[-1] == "open"
            assert views.log[-1] == "close"

    app, views = prepare(project, source, "db: {factory: 'legacy:connect', scope: request}", start=False)
    app.container.wire(modules=[views])
    asyncio.run(main())


def test_a_coroutine_awaits_what_its_bean_depends_on(project):
    async def main():
        async with app:
            return await views.view()

    beans = "far: {factory: 'legacy:connect', scope: application}"
    beans += "\n  spare: {class: legacy:Till, args: [{ref: far}]}"
    app, views = prepare(project, view("Provide[Old.spare]").replace("def", "async def"), beans, start=False)
    app.container.wire(modules=[views])
    assert asyncio.run(main()).label.label == "async"


def test_providers_that_use_provided(project):
    class Vault:
        label = "blue"
        keys = {"front": 7}  # noqa: RUF012

        def cut(self, count):
            return count * 2

    async def open_vault():
        yield Vault()

    vault, config = providers.Singleton(Vault), providers.Configuration(default={"size": 3})
    given = vault.provided
    project.define(
        vault=vault,
        config=config,
        door=providers.List(given.label, given.keys["front"], given.cut.call(config.size.as_int())),
        far=providers.List(providers.Resource(open_vault).provided.label),
    )
    app = project.start(
        """
        beans:
          door: {provider: "m:door"}
          far: {provider: "m:far"}
          label: {provider: "m:vault.provided.label"}
          size: {provider: "m:config.size"}
        """
    )
    app.register("key", provider=given.keys["front"])
    assert [app.get(name) for name in ("door", "far", "label", "size", "key")] == [
        ["blue", 7, 6],
        ["blue"],
        "blue",
        3,
        7,
    ]


def test_the_container_explains_what_it_does_not_have(project):
    container = project.load("config: {properties: {a: 1}}\nbeans: {finder: {value: 1}}").container
    with pytest.raises(AttributeError, match="no bean is called 'fnder'; did you mean 'finder'"):
        container.fnder()
    for method in ("from_yaml", "from_json", "from_ini", "from_env", "from_pydantic"):
        with pytest.raises(scoutdi.ScoutError, match="sources are in the manifest"):
            getattr(container.config.a, method)("source", required=True)
