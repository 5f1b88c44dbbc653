import json
import os
import shutil
import signal
import sys
import textwrap
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path

import pytest
import sqlalchemy

import scoutdi
from scoutdi.app import components_of
from scoutdi.cluster.cluster import stored_history
from tests.cluster.proxy import Proxy
from tests.cluster.servers import PgBouncer, Postgres, Redis
from tests.support import eventually, unavailable


@pytest.fixture(scope="session")
def postgres():
    if os.name != "posix":
        unavailable("the tests' PostgreSQL listens on a Unix socket")
    if not Postgres.programs:
        unavailable("PostgreSQL is not installed")
    with Postgres() as server:
        yield server


@pytest.fixture
def pgbouncer(postgres):
    if not PgBouncer.program:
        unavailable("pgbouncer is not installed")
    with PgBouncer(postgres) as pooler:
        yield pooler


@pytest.fixture
def proxy(postgres):
    with Proxy.to_postgres(postgres) as proxy:
        yield proxy


@pytest.fixture
def redis(tmp_path):
    if not shutil.which("redis-server"):
        unavailable("redis-server is not installed")
    server = Redis(tmp_path)
    server.start()
    yield server
    server.stop()


@pytest.fixture
def clock():
    return scoutdi.ManualClock(datetime(2030, 1, 7, 12, tzinfo=UTC))


class Cluster:
    """One store, and the apps and processes that share it."""

    def __init__(self, project, server=None):
        self.project, self.server = project, server
        self.url = server.new_schema() if server else "sqlite:///store/jobs.db"
        (project.folder / "store").mkdir()
        shutil.copy(Path(__file__).with_name("sample.py"), project.folder)

    def write(self, text="", name="shop", **settings):
        head = f"name: {name}\ncluster: {json.dumps({'url': self.url, **settings})}\n"
        self.project.write("app.yaml", head + textwrap.dedent(text))

    def start(self, **options):
        return self.project.start(**options)

    def spawn(self, count=1, command="run", *arguments):
        processes = [self.project.spawn(command, *arguments) for _ in range(count)]
        for process in processes:
            process.expect("Started shop")
        return {process.popen.pid: process for process in processes}

    def notes(self, what="start", at_least=0):
        def read():
            path = self.project.folder / "notes.jsonl"
            lines = path.read_text().split("\n")[:-1] if path.exists() else []
            return [note for note in map(json.loads, lines) if note["what"] == what]

        eventually(lambda: len(read()) >= at_least, f"{at_least} notes of {what!r}")
        return read()

    def release(self, attempt=1):
        self.project.write(f"release-{attempt}", "")

    def history(self):
        """Oldest first."""
        blueprint = components_of(self.project.load()).blueprint
        return stored_history(blueprint.settings.name, blueprint.cluster, 1000)[::-1]

    @contextmanager
    def connect(self):
        engine = sqlalchemy.create_engine(self.url.replace("postgresql:", "postgresql+psycopg:"))
        try:
            with engine.begin() as connection:
                yield connection
        finally:
            engine.dispose()

    def sql(self, statement):
        with self.connect() as connection:
            result = connection.exec_driver_sql(statement)
            return [tuple(row) for row in result] if result.returns_rows else None

    def await_outcomes(self, *outcomes):
        query = "SELECT outcome FROM scoutdi_firings ORDER BY scheduled_at"
        eventually(
            lambda: self.sql(query) == [(each,) for each in outcomes],
            lambda: f"{outcomes} in {self.sql(query)}",
        )

    def freeze(self, process):
        """SQLite has one lock, which a frozen process would keep; so it is caught while it has none."""
        with self.connect() as connection:
            if not self.server:
                connection.exec_driver_sql("UPDATE scoutdi_schema SET version = version")
            process.popen.send_signal(signal.SIGSTOP)
            os.waitpid(process.popen.pid, os.WUNTRACED)

    @contextmanager
    def down(self):
        folder, aside = self.project.folder / "store", self.project.folder / "aside"
        self.server.stop() if self.server else folder.rename(aside)
        try:
            yield
        finally:
            self.server.start() if self.server else aside.rename(folder)


@pytest.fixture(params=["sqlite", "postgres"])
def cluster(request, project):
    server = request.getfixturevalue("postgres") if request.param == "postgres" else None
    yield Cluster(project, server)
    sys.modules.pop("sample", None)
