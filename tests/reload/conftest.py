import itertools

import pytest

from tests.reload.pools import (
    MANIFEST,
    Cart,
    Front,
    Handler,
    Mail,
    Pool,
    Query,
    Repo,
    Wizard,
    Work,
    closed,
    made,
    on_close,
)


@pytest.fixture
def load(project):
    """Loads the app of `pools`, or a variant of it."""
    for record in (made, closed, on_close):
        record.clear()
    project.write("a.properties", "")
    project.define(Pool, Mail, Repo, Cart, Wizard, Handler, Work, Query, Front)
    return lambda manifest=MANIFEST, *objects: project.load(manifest, *objects)


@pytest.fixture
def refresh(project):
    """Reloads an app with the next size."""
    sizes = itertools.count(1)

    def refresh(app):
        project.write("a.properties", f"size={next(sizes)}")
        app.reload()

    return refresh
