"""A proxy has the operators of its bean: on either side, and in place."""

import math
import operator
from dataclasses import dataclass
from fractions import Fraction

import pytest

NAMES = [
    "add",
    "sub",
    "mul",
    "matmul",
    "truediv",
    "floordiv",
    "mod",
    "pow",
    "and",
    "or",
    "xor",
    "lshift",
    "rshift",
]


def _answering(name):
    return lambda self, other: (name, other)


Echo = type("Echo", (), {f"__{side}{name}__": _answering(side + name) for name in NAMES for side in "ri"})


class Cart:
    def __init__(self):
        self.items = []

    def __iadd__(self, item):
        self.items.append(item)
        return self

    def add(self): ...


@dataclass
class Holder:
    bean: object


@pytest.fixture(params=["scope: request, proxy: true", "scope: request, transaction: required"])
def proxy_of(project, request):
    """Gives the proxy of a scope, or the one of advice, inside a request scope."""

    def get(cls, args=""):
        beans = f"bean: {{class: 'm:{cls.__name__}', args: [{args}], {request.param}}}, "
        beans += "holder: {class: 'm:Holder', args: [{ref: bean}]}"
        scope = project.start(f"beans: {{{beans}}}", cls, Holder).scope()
        scope.__enter__()
        request.addfinalizer(lambda: scope.__exit__(None, None, None))
        proxy = scope.get("holder").bean
        assert type(proxy) is not cls
        return proxy

    return get


def test_reflected_and_in_place_operators_reach_the_bean(proxy_of):
    proxy = proxy_of(Echo)
    for name in NAMES:
        assert getattr(operator, f"__{name}__")(2, proxy) == (f"r{name}", 2)
        assert getattr(operator, f"i{name}")(proxy, 2) == (f"i{name}", 2)


def test_a_number_works_in_sums_and_is_rounded(proxy_of):
    proxy = proxy_of(Fraction, "7, 2")
    assert (sum([proxy, 1]), 7 / proxy, divmod(proxy, 2), divmod(8, proxy)) == (4.5, 2, (1, 1.5), (2, 1))
    assert (round(proxy), math.trunc(proxy), math.floor(proxy), math.ceil(proxy)) == (4, 3, 3, 4)


@pytest.mark.parametrize("cls", [Cart, list])
def test_a_change_in_place_leaves_the_proxy_in_the_variable(proxy_of, cls):
    variable = proxy = proxy_of(cls)
    variable += "a"
    assert variable is proxy and list(getattr(proxy, "items", proxy)) == ["a"]


def test_a_proxy_has_no_operator_that_its_bean_lacks(proxy_of):
    proxy = proxy_of(Cart)
    with pytest.raises(TypeError, match="unsupported operand"):
        1 + proxy
