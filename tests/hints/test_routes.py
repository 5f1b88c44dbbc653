"""The `Injected` parameters of routes, with aliases and with names that only a type checker knows."""

import pytest
from fastapi.testclient import TestClient

import scoutdi
from scoutdi.integrations import fastapi, flask

HEADS = {
    "fastapi": """
from fastapi import Depends, FastAPI
from scoutdi.integrations.fastapi import Injected
api = FastAPI()
class Cache: ...
""",
    "flask": """
from flask import Flask
from scoutdi.integrations.flask import Injected
api = Flask(__name__)
class Cache: ...
""",
}
ALIASES = """
type Quick = Cache
type Maybe[T] = T | None
type Rate = Decimal | None
"""
ROUTE = """
@api.get("/")
{}def show(cache: {}):
    return {{"got": type(cache).__name__}}
"""

each_framework = pytest.mark.parametrize("framework", HEADS)


def answer(project, shop, framework):
    app = project.load("beans: {cache: shop:Cache}")
    if framework == "flask":
        flask.setup(shop.api, app)
        app.start()
        return shop.api.test_client().get("/").json
    fastapi.setup(shop.api, app)
    with TestClient(shop.api) as client:
        return client.get("/").json()


@each_framework
@pytest.mark.parametrize("hint", ["Injected[Quick]", "Injected[Maybe[Quick]]"])
def test_an_alias_is_injected(project, aliased, framework, hint):
    shop = aliased(HEADS[framework] + ALIASES + ROUTE.format("", hint))
    assert answer(project, shop, framework) == {"got": "Cache"}


@each_framework
def test_an_alias_may_hold_the_marker(project, write_shop, framework):
    alias = "from typing_extensions import TypeAliasType\nWanted = TypeAliasType('Wanted', Injected[Cache])"
    shop = write_shop(HEADS[framework] + alias + ROUTE.format("", "Wanted"))
    assert answer(project, shop, framework) == {"got": "Cache"}


@each_framework
def test_an_injected_alias_without_a_value_is_reported(project, aliased, framework):
    shop = aliased(HEADS[framework] + ALIASES + ROUTE.format("", "Injected[Rate]"))
    with pytest.raises(scoutdi.ManifestError, match=r"unresolved-hint.*'Decimal' is not defined"):
        answer(project, shop, framework)


@each_framework
def test_an_injected_name_that_only_a_type_checker_knows_is_reported(project, postponed, framework):
    shop = postponed(HEADS[framework] + ROUTE.format("", "Injected[Decimal]"))
    with pytest.raises(scoutdi.ManifestError, match=r"unresolved-hint.*'Decimal' is not defined"):
        answer(project, shop, framework)


def test_a_flask_view_may_have_other_hints_that_do_not_resolve(project, postponed):
    shop = postponed(HEADS["flask"] + ROUTE.format("", "Injected[Cache], rate: Decimal = None"))
    assert answer(project, shop, "flask") == {"got": "Cache"}


@pytest.mark.parametrize("kind", ["", "async "])
def test_a_dependency_may_return_a_name_that_does_not_resolve(project, postponed, kind):
    dependency = f"{kind}def find(cache: Injected[Cache]) -> Decimal:\n    return cache\n"
    shop = postponed(HEADS["fastapi"] + dependency + ROUTE.format(kind, "Decimal = Depends(find)"))
    assert answer(project, shop, "fastapi") == {"got": "Cache"}
    shop.api.dependency_overrides[object] = object  # With any override, FastAPI reads the signatures again.
    assert answer(project, shop, "fastapi") == {"got": "Cache"}
