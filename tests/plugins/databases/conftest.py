import pytest

from tests.cluster.conftest import postgres  # noqa: F401  (A fixture.)
from tests.plugins.databases.shop import DRIVERS, Shop


@pytest.fixture(params=DRIVERS)
def shop(request, project):
    """An app with the database `main` and a table, through each driver. Parametrize it to get fewer."""
    scheme, is_async = DRIVERS[request.param]
    if scheme == "sqlite":
        return Shop(project, "sqlite:///shop.db", is_async)
    url = request.getfixturevalue("postgres").url_of("postgres")
    return Shop(project, url.replace("postgresql", scheme, 1), is_async)
