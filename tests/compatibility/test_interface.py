"""Programs, scripts and manifests that were written for a release keep working."""

from pathlib import Path

import pytest

from tests.compatibility.interface import describe

RELEASED = Path(__file__).with_name("released.txt")


@pytest.fixture(scope="module")
def released():
    lines = [line for line in RELEASED.read_text().splitlines() if line and not line.startswith("#")]
    pairs = (line.split(": ", 1) for line in lines)
    return {(subject, fact) for subject, facts in pairs for fact in facts.split("; ")}


@pytest.fixture(scope="module")
def current():
    return {(subject, fact) for subject, facts in describe().items() for fact in facts}


def test_everything_that_was_released_still_holds(released, current):
    assert sorted(released - current) == []


def test_everything_that_is_public_is_recorded(released, current):
    """What is public today is kept for good, so add it to released.txt on purpose."""
    assert sorted(current - released) == []
