"""Checks of the entries of `databases`."""

import pytest
from sqlalchemy import text
from sqlalchemy.ext.asyncio import AsyncSession
from sqlalchemy.orm import Session

from scoutdi import ManualClock
from scoutdi.plugins.health import HealthCheck
from tests.cluster.proxy import Proxy
from tests.plugins.health.probing import free_port, probe
from tests.support import eventually


def query(db: Session):
    return db.scalar(text("select 1")) == 1


async def aquery(db: AsyncSession):
    return await db.scalar(text("select 1")) == 1


class Reports(HealthCheck):
    def __init__(self, db: AsyncSession):
        self.db = db

    async def check(self):
        return await aquery(self.db)


def test_only_the_listed_databases_are_checked_and_a_check_may_use_a_session(start, port):
    databases = f"""databases:
      main: {{url: "sqlite:///a.db"}}
      reports: {{url: "sqlite+aiosqlite:///b.db", async: true}}
      away: {{url: "postgresql://u@127.0.0.1:{free_port()}/d", order: 9000}}
beans: {{e: {{class: m:Reports, scope: application}}}}"""
    ready = "{a: main, b: {run: reports, timeout: 30s}, c: m:query, d: m:aquery}"
    start(ready, query, aquery, Reports, more=databases)
    eventually(lambda: probe(port) == {"status": "up", "checks": dict.fromkeys("abcde", "up")})


def test_a_database_that_is_unreachable_fails_readiness_but_not_liveness(start, port, caplog):
    url = f"postgresql://u:hunter2-secret@127.0.0.1:{free_port()}/d"
    start("{database: {run: main, timeout: 30s}}", more=f"databases: {{main: {{url: '{url}'}}}}")
    assert probe(port) == {"status": "down", "checks": {"database": "down"}}
    assert probe(port, "live")["status"] == "up"
    assert "'database' fails" in caplog.text and "hunter2" not in caplog.text


@pytest.mark.parametrize("options", ["", "async: true"], ids=["sync", "async"])
def test_a_database_that_hangs_times_out_and_recovers(start, port, postgres, options):
    clock = ManualClock()

    def state():
        clock.advance("1s")
        return probe(port)["checks"]["database"]

    with Proxy.to_postgres(postgres) as proxy:
        more = f"databases: {{main: {{url: '{proxy.reroute(postgres.url_of('postgres'))}', {options}}}}}"
        app = start("{database: {run: main, timeout: 300ms}}", more=more, clock=clock)
        eventually(lambda: state() == "up")
        proxy.swallow_open()
        assert state() == "timeout"
        proxy.close_swallowed()
        eventually(lambda: state() == "up")
        proxy.swallow_open()
        assert state() == "timeout"
        app.stop()
