"""Reads the manifest's `cluster` section, and checks that the extras for it are installed."""

import importlib
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import timedelta
from pathlib import Path
from urllib.parse import unquote

from scoutdi.diagnostics.errors import InvalidValueError
from scoutdi.diagnostics.problems import Location
from scoutdi.diagnostics.report import Report
from scoutdi.jobs.spec import JobSpec
from scoutdi.loading.jobs import DeclaredJob
from scoutdi.manifest.manifest import Manifest
from scoutdi.values.nodes import MappingNode, ScalarNode
from scoutdi.values.reader import ValueReader

_EXTRA_MODULES = {
    "cluster": ("sqlalchemy",),
    "postgres": ("sqlalchemy", "psycopg"),
    "celery": ("sqlalchemy", "celery"),
}
_POSTGRES_SCHEMES = ("postgresql", "postgres", "postgresql+psycopg")
_SQLITE_SCHEMES = ("sqlite", "sqlite+pysqlite")
# The patterns are loose, since a malformed URL can hold a password too.
_PASSWORD_PATTERNS = (re.compile(r"^(?:[\w+]*:?//?)?[^:/]*:(.+)@"), re.compile(r"(?i)password=([^&\s]+)"))
_MIN_LEASE = timedelta(milliseconds=100)
_MAX_DURATION = timedelta(days=36500)


@dataclass(frozen=True)
class ClusterSettings:
    """The checked `cluster` section. The store is at `url`, or else in the SQLite file `default_file`."""

    is_declared: bool
    default_file: Path
    lease: timedelta
    history: timedelta
    url: str | None = field(repr=False)
    broker: str | None = field(repr=False)


def read_cluster(manifest: Manifest, reader: ValueReader) -> ClusterSettings:
    """Read the `cluster` section and report its problems. An absent section gives the defaults."""
    root, report = manifest.root, reader.report
    section = root.mapping("cluster")
    url = _read_url(section, "url", reader)
    broker = _read_url(section, "broker", reader)
    if url and "name" not in root:
        hint = "add 'name: ...' at the top: the store tells apps apart by it, and folder names vary"
        report.error(
            "missing-key", section.key_location("url"), "an app with 'cluster.url' needs a 'name'", hint
        )
    if section.entries and not url and not broker:
        _require_extra("cluster", "'cluster'", root.key_location("cluster"), report)
    if broker and _require_extra("celery", "'broker'", broker.where, report):
        from scoutdi.loading.broker import check_broker

        check_broker(broker, report)
    return ClusterSettings(
        is_declared=bool(section.entries),
        default_file=manifest.path.parent / ".scoutdi" / "cluster.db",
        lease=_read_duration(section, "lease", timedelta(seconds=30), _MIN_LEASE, reader),
        history=_read_duration(section, "history", timedelta(days=30), timedelta(0), reader),
        url=_normalise_store_url(url, report) if url else None,
        broker=broker.text if broker else None,
    )


def check_job_requirements(
    cluster: ClusterSettings, jobs: Mapping[str, DeclaredJob], specs: Mapping[str, JobSpec], report: Report
) -> None:
    """Report the persistent and queued jobs that lack a broker or an extra."""
    for name, spec in specs.items():
        keys = jobs[name].keys
        if spec.queue and not cluster.broker:
            message = f"job '{name}' has a 'queue', but there is no broker to hand it to"
            hint = "add 'cluster: {broker: redis://host:6379/0}'"
            report.error("missing-key", keys.key_location("queue"), message, hint)
            _require_extra("celery", f"job '{name}'", keys.key_location("queue"), report)
        elif spec.persistent and not cluster.is_declared:
            _require_extra("cluster", f"the persistent job '{name}'", keys.key_location("persistent"), report)


def missing_extra(extra: str) -> tuple[str, str] | None:
    """Return what is missing from an extra and the command that installs it, or None if nothing is."""
    for module in _EXTRA_MODULES[extra]:
        try:
            importlib.import_module(module)
        except ImportError:
            return f"'{module}', which is not installed", f"pip install 'scoutdi[{extra}]'"
    return None


def _require_extra(extra: str, needed_by: str, where: Location, report: Report) -> bool:
    """Return whether the extra is installed, and report an error if it is not."""
    missing = missing_extra(extra)
    if missing is None:
        return True
    description, hint = missing
    report.error("missing-extra", where, f"{needed_by} needs {description}", hint)
    return False


def _read_url(section: MappingNode, key: str, reader: ValueReader) -> ScalarNode | None:
    """Read a URL, and keep its password out of reports and logs. None if it is absent or empty."""
    node = section.get(key)
    if isinstance(node, ScalarNode) and any("${" not in password for password in _find_passwords(node.text)):
        reader.report.redact(node.where)
    url = reader.located_str(node, f"'{key}'")
    if not url:
        return None
    for password in _find_passwords(url.text):
        reader.report.secrets.add(password)
        reader.report.secrets.add(unquote(password))
    return url if url.text else None


def _find_passwords(url: str) -> list[str]:
    _, separator, rest = url.partition("://")
    text = rest if separator else url
    return [password for pattern in _PASSWORD_PATTERNS for password in pattern.findall(text)]


def _read_duration(
    section: MappingNode, key: str, default: timedelta, minimum: timedelta, reader: ValueReader
) -> timedelta:
    duration: timedelta = reader.get(section, key, timedelta, default)
    if duration < minimum:
        reader.report.error("bad-value", section[key].where, f"'{key}' is too short", "write 100ms or more")
    return min(duration, _MAX_DURATION)


def _normalise_store_url(node: ScalarNode, report: Report) -> str | None:
    """Check the store's URL and return it, or report an error and return None.

    A relative SQLite path is resolved against the folder of the file that names it.
    """
    from scoutdi.loading.postgres_url import MALFORMED_HINT, URL_HINT, connection_parameters

    scheme, separator, _ = node.text.partition("://")
    if not separator or not re.fullmatch(r"[\w+]+", scheme):
        report.error("bad-url", node.where, "'url' is not a database URL", URL_HINT)
        return None
    if scheme not in (*_POSTGRES_SCHEMES, *_SQLITE_SCHEMES):
        message = f"the store is SQLite, or PostgreSQL through psycopg 3, and not '{scheme}'"
        report.error("bad-url", node.where, message, URL_HINT)
        return None
    extra = "postgres" if scheme in _POSTGRES_SCHEMES else "cluster"
    if not _require_extra(extra, "'url'", node.where, report):
        return None
    if scheme in _POSTGRES_SCHEMES:
        try:
            connection_parameters(node.text)
        except InvalidValueError as error:
            report.error("bad-url", node.where, error.message, error.hint)
            return None
        return node.text
    from sqlalchemy import exc, make_url

    try:
        url = make_url(node.text)
    except (exc.ArgumentError, ValueError):
        url = None
    if url is None or url.host or url.username:
        report.error("bad-url", node.where, "'url' is malformed", MALFORMED_HINT)
        return None
    if not url.database or url.database == ":memory:" or "uri" in url.query:
        message = "'url' names no SQLite file, and nothing else is shared or survives a restart"
        report.error("bad-url", node.where, message, "write sqlite:///path/to/file.db, or leave 'url' out")
        return None
    return url.set(database=str(Path(node.where.file).parent / url.database)).render_as_string()
