"""A PostgreSQL, a PgBouncer and a Redis of one's own, in a temporary folder."""

import os
import shutil
import socket
import subprocess
import tempfile
import time
from pathlib import Path


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def await_port(process, port):
    while process.poll() is None:
        with socket.socket() as probe:
            if probe.connect_ex(("127.0.0.1", port)) == 0:
                return
        time.sleep(0.01)
    raise AssertionError(f"{process.args[0]} did not start")


def _postgres_programs():
    """The folder of the server's programs. Debian keeps it off the PATH, with one for each version."""
    if initdb := shutil.which("initdb"):
        return Path(initdb).resolve().parent
    installed = Path("/usr/lib/postgresql").glob("[1-9][0-9]/bin/initdb")
    return max((initdb.parent for initdb in installed), default=None)


class Postgres:
    """Listens on a Unix socket only."""

    programs = _postgres_programs()

    def __init__(self):
        if not self.programs:
            raise SystemExit("PostgreSQL is not installed. Install it, and put its initdb on the PATH.")
        self.folder = Path(tempfile.mkdtemp(prefix="scoutdi-pg-"))
        self.user = "nobody" if os.geteuid() == 0 else None  # PostgreSQL refuses to run as root.
        self._schemas = 0
        if self.user:
            shutil.chown(self.folder, self.user)

    def __enter__(self):
        self._run("initdb", "-D", "data", "-U", "postgres", "--auth=trust", "--encoding=utf8", "--no-sync")
        self.start()
        return self

    def __exit__(self, *error):
        self.stop("immediate")
        shutil.rmtree(self.folder)

    def start(self):
        if not self._is_up():
            self._run("pg_ctl", "-D", "data", "-w", "-l", "log", "-o", f"-h '' -k {self.folder}", "start")

    def stop(self, mode="fast"):
        if self._is_up():
            self._run("pg_ctl", "-D", "data", "-w", "-m", mode, "stop")

    def new_schema(self):
        """Returns a URL that sees only it."""
        self._schemas += 1
        self._execute(f"CREATE SCHEMA app{self._schemas}")
        return (
            f"postgresql://postgres@/postgres?host={self.folder}&options=-csearch_path%3Dapp{self._schemas}"
        )

    def new_database(self, encoding="UTF8"):
        """Returns its name."""
        self._schemas += 1
        self._execute(
            f"CREATE DATABASE app{self._schemas} ENCODING '{encoding}' LOCALE 'C' TEMPLATE template0"
        )
        return f"app{self._schemas}"

    def url_of(self, database):
        return f"postgresql://postgres@/{database}?host={self.folder}"

    def _execute(self, statement):
        self._run("psql", "-X", "-h", self.folder, "-U", "postgres", "-c", statement)

    def _is_up(self):
        return (self.folder / "data" / "postmaster.pid").exists()

    def _run(self, program, *arguments):
        command = [self.programs / program, *arguments]
        done = subprocess.run(command, cwd=self.folder, user=self.user, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr


class PgBouncer:
    """Pools a `Postgres` in transaction mode, and hands out its few sessions in turn."""

    program = shutil.which("pgbouncer") or shutil.which("pgbouncer", path="/usr/sbin")

    def __init__(self, server):
        self._server, self.port = server, free_port()

    def __enter__(self):
        folder = self._server.folder
        (folder / "pgbouncer.ini").write_text(
            f"[databases]\n* = host={folder} user=postgres\n"
            f"[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {self.port}\nunix_socket_dir =\n"
            "auth_type = any\npool_mode = transaction\ndefault_pool_size = 3\nserver_round_robin = 1\n"
        )
        self._process = subprocess.Popen(
            [self.program, "--quiet", "pgbouncer.ini"], cwd=folder, user=self._server.user
        )
        await_port(self._process, self.port)
        return self

    def __exit__(self, *error):
        self._process.kill()
        self._process.wait()


class Redis:
    """Listens on loopback only, and forgets everything when it stops."""

    def __init__(self, folder):
        self._folder, self._process = folder, None
        self.port = free_port()
        self.url = f"redis://127.0.0.1:{self.port}/0"

    def start(self):
        command = ["redis-server", "--bind", "127.0.0.1", "--port", str(self.port), "--save", ""]
        self._process = subprocess.Popen(command, cwd=self._folder, stdout=subprocess.DEVNULL)
        await_port(self._process, self.port)

    def stop(self):
        self._process.terminate()
        self._process.wait()
