"""Everything public has a docstring, and a place in the API reference."""

import inspect
import re

import griffe
import pytest

from tests.compatibility.interface import public_objects
from tests.support import ROOT

NAMES = [name for name, _ in public_objects()]


@pytest.fixture(scope="module")
def package():
    """The source as an editor and the API reference read it, without importing it."""
    return griffe.load("scoutdi", search_paths=[ROOT], docstring_parser="google")


def documented_attributes(cls):
    sections = cls.docstring.parsed if cls.docstring else []
    return {entry.name for section in sections if section.kind == "attributes" for entry in section.value}


@pytest.mark.parametrize("name", NAMES)
def test_it_and_its_members_have_docstrings(package, name):
    public = package[name.removeprefix("scoutdi.")]
    assert public.docstring and len(public.docstring.value.split()) >= 4
    if public.is_class:
        described = documented_attributes(public)
        for base in public.mro():
            described |= documented_attributes(base) | {
                key for key, each in base.members.items() if each.docstring
            }
        members = {key: member for key, member in public.members.items() if not key.startswith("_")}
        assert [key for key, member in members.items() if not member.docstring and key not in described] == []


def test_the_fixtures_have_docstrings():
    import pytest_scoutdi

    fixtures = [value for name, value in vars(pytest_scoutdi).items() if name.startswith("scout_")]
    assert fixtures and all(inspect.unwrap(fixture).__doc__ for fixture in fixtures)


def test_the_api_reference_has_exactly_the_public_names():
    listed = re.findall(r"(?m)^::: (\S+)$", (ROOT / "docs" / "api.md").read_text())
    assert sorted(listed) == sorted(NAMES)
