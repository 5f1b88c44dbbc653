import ast
import importlib
import sys
import textwrap

import pytest

PRELUDE = """\
import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import InitVar, dataclass
from typing import TYPE_CHECKING, Annotated, Generic, Literal, NamedTuple, Optional, TypedDict, TypeVar

from scoutdi import Lazy, Property, Qualifier

if TYPE_CHECKING:
    from decimal import Decimal
"""


@pytest.fixture
def write_shop(project):
    """Writes and imports the module `shop`, in which only a type checker knows `Decimal`."""

    def write(source, header=""):
        project.write("shop.py", header + PRELUDE + textwrap.dedent(source))
        sys.path.insert(0, str(project.folder))
        importlib.invalidate_caches()
        return importlib.import_module("shop")

    sys.modules.pop("shop", None)
    yield write
    sys.modules.pop("shop", None)


@pytest.fixture(params=["statement", "typing_extensions"])
def aliased(request, write_shop):
    """Writes `shop` with its `type` statements as they are, and again as calls of `TypeAliasType`."""

    def write_with_calls(source):
        lines = map(as_call, textwrap.dedent(source).splitlines())
        return write_shop("\n".join(lines), "from typing_extensions import TypeAliasType\n")

    if request.param == "typing_extensions":
        return write_with_calls
    if sys.version_info < (3, 12):
        pytest.skip("needs the type statement")
    return write_shop


def as_call(line):
    """Rewrites a `type` statement. Its value becomes text, which is how it stays lazy."""
    if not line.startswith("type "):
        return line
    left, _, value = line.removeprefix("type ").partition(" = ")
    target = ast.parse(left, mode="eval").body
    names = [node.id for node in ast.walk(target) if isinstance(node, ast.Name)]
    parameters = "".join(f"TypeVar({name!r}), " for name in names[1:])
    return f"{names[0]} = TypeAliasType({names[0]!r}, {value!r}, type_params=({parameters}))"


@pytest.fixture(params=["deferred", "future"])
def postponed(request, write_shop):
    """Writes `shop` with Python 3.14's annotations, and again with the `__future__` import."""
    if request.param == "future":
        return lambda source: write_shop(source, "from __future__ import annotations\n")
    if sys.version_info < (3, 14):
        pytest.skip("needs deferred annotations")
    return write_shop
