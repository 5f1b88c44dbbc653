"""The use of each database's pool."""

from sqlalchemy import NullPool, create_engine

from tests.plugins.telemetry.otlp_receiver import plain_attributes
from tests.plugins.telemetry.scraping import Scrape

DATABASES = """
databases:
  main: {url: 'sqlite:///main.db', pool: {size: 1, max: 3}}
  reports: {url: 'sqlite+aiosqlite:///reports.db', async: true}
"""


def use(app, name):
    scrape, pool = Scrape.of(app), {"db_client_connection_pool_name": name}
    counts = [
        scrape.value("db_client_connection_count", db_client_connection_state=state, **pool)
        for state in ("used", "idle")
    ]
    return [*counts, scrape.value("db_client_connection_max", **pool)]


def test_each_pool_shows_its_connections_and_a_scrape_opens_none(project):
    app = project.start("telemetry: {prometheus: true}" + DATABASES)
    assert (use(app, "main"), use(app, "reports")) == ([0, 0, 3], [0, 0, 25])
    assert not list(project.folder.glob("*.db"))
    engine = app.get("main_engine")
    with engine.connect(), engine.connect():
        assert use(app, "main") == [2, 0, 3]
    assert use(app, "main") == [0, 1, 3]


def test_an_overridden_engine_is_followed_and_a_pool_without_counts_is_left_out(project, caplog):
    app = project.start("telemetry: {prometheus: true}" + DATABASES)
    with app.override("main_engine", create_engine("sqlite://", poolclass=NullPool)):
        assert Scrape.of(app).value("db_client_connection_max") == 25
    assert use(app, "main") == [0, 0, 3] and "ERROR" not in caplog.text


def test_the_final_flush_has_the_pools(project, collector):
    project.start(f"telemetry: {{otlp: '{collector.url}'}}" + DATABASES).stop()
    points = collector.metrics["db.client.connection.max"].sum.data_points
    limits = {plain_attributes(each)["db.client.connection.pool.name"]: each.as_int for each in points}
    assert limits == {"main": 3, "reports": 25}
