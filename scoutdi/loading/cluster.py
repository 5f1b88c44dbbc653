"""The manifest's `cluster` section, and the extras that it and persistent jobs need."""

import importlib
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import timedelta
from pathlib import Path
from urllib.parse import unquote, urlsplit

from scoutdi.diagnostics.problems import Location
from scoutdi.diagnostics.report import Report
from scoutdi.jobs.spec import JobSpec
from scoutdi.loading.jobs import DeclaredJob
from scoutdi.manifest.manifest import Manifest
from scoutdi.values.nodes import MappingNode, ScalarNode
from scoutdi.values.reader import ValueReader

_EXTRAS = {
    "cluster": ("sqlalchemy",),
    "postgres": ("sqlalchemy", "psycopg"),
    "celery": ("sqlalchemy", "celery"),
}
_POSTGRES = ("postgresql", "postgres", "postgresql+psycopg")
_SQLITE = ("sqlite", "sqlite+pysqlite")
_URL_HINT = "write postgresql://user:password@host/database, or sqlite:///path/to/file.db"
# Generous, as a malformed URL holds a password too.
_PASSWORDS = (re.compile(r"^(?:[\w+]*:?//?)?[^:/]*:(.+)@"), re.compile(r"(?i)password=([^&\s]+)"))
_SHORTEST_LEASE = timedelta(milliseconds=100)
_LONGEST = timedelta(days=36500)


@dataclass(frozen=True)
class ClusterSettings:
    """The store is at `url`, or else in `default_file`."""

    is_declared: bool
    default_file: Path
    lease: timedelta
    history: timedelta
    url: str | None = field(repr=False)
    broker: str | None = field(repr=False)


def read_cluster(manifest: Manifest, reader: ValueReader) -> ClusterSettings:
    root, report = manifest.root, reader.report
    section = root.mapping("cluster")
    url, broker = _address(section, "url", reader), _address(section, "broker", reader)
    if url and "name" not in root:
        hint = "add 'name: ...' at the top: the store tells apps apart by it, and folder names vary"
        report.error(
            "missing-key", section.where_key("url"), "an app with 'cluster.url' needs a 'name'", hint
        )
    if section.entries and not url and not broker:
        _require("cluster", "'cluster'", root.where_key("cluster"), report)
    if broker:
        _check_broker(broker, report)
    return ClusterSettings(
        is_declared=bool(section.entries),
        default_file=manifest.path.parent / ".scoutdi" / "cluster.db",
        lease=_duration(section, "lease", timedelta(seconds=30), _SHORTEST_LEASE, reader),
        history=_duration(section, "history", timedelta(days=30), timedelta(0), reader),
        url=_store_url(url, report) if url else None,
        broker=broker.text if broker else None,
    )


def require_for_jobs(
    cluster: ClusterSettings, jobs: Mapping[str, DeclaredJob], specs: Mapping[str, JobSpec], report: Report
) -> None:
    for name, spec in specs.items():
        keys = jobs[name].keys
        if spec.queue and not cluster.broker:
            message = f"job '{name}' has a 'queue', but there is no broker to hand it to"
            hint = "add 'cluster: {broker: redis://host:6379/0}'"
            report.error("missing-key", keys.where_key("queue"), message, hint)
            _require("celery", f"job '{name}'", keys.where_key("queue"), report)
        elif spec.persistent and not cluster.is_declared:
            _require("cluster", f"the persistent job '{name}'", keys.where_key("persistent"), report)


def missing_extra(extra: str) -> tuple[str, str] | None:
    """What is missing of it and how to get that, if anything is."""
    for module in _EXTRAS[extra]:
        try:
            importlib.import_module(module)
        except ImportError:
            return f"'{module}', which is not installed", f"pip install 'scoutdi[{extra}]'"
    return None


def _require(extra: str, needed_by: str, where: Location, report: Report) -> bool:
    if missing := missing_extra(extra):
        report.error("missing-extra", where, f"{needed_by} needs {missing[0]}", missing[1])
    return missing is None


def _address(section: MappingNode, key: str, reader: ValueReader) -> ScalarNode | None:
    node = section.get(key)
    if isinstance(node, ScalarNode) and any("${" not in each for each in _passwords(node.text)):
        reader.report.redact(node.where)
    word = reader.located_str(node, f"'{key}'")
    for password in _passwords(word.text) if word else ():
        reader.report.secrets.add(password)
        reader.report.secrets.add(unquote(password))
    return word if word and word.text else None


def _passwords(url: str) -> list[str]:
    _, slashes, rest = url.partition("://")
    return [found for pattern in _PASSWORDS for found in pattern.findall(rest if slashes else url)]


def _duration(
    section: MappingNode, key: str, default: timedelta, least: timedelta, reader: ValueReader
) -> timedelta:
    duration: timedelta = reader.get(section, key, timedelta, default)
    if duration < least:
        reader.report.error("bad-value", section[key].where, f"'{key}' is too short", "write 100ms or more")
    return min(duration, _LONGEST)


def _store_url(word: ScalarNode, report: Report) -> str | None:
    scheme, slashes, _ = word.text.partition("://")
    if not slashes or not re.fullmatch(r"[\w+]+", scheme):
        report.error("bad-url", word.where, "'url' is not a database URL", _URL_HINT)
        return None
    if scheme not in (*_POSTGRES, *_SQLITE):
        message = f"the store is SQLite, or PostgreSQL through psycopg 3, and not '{scheme}'"
        report.error("bad-url", word.where, message, _URL_HINT)
        return None
    if not _require("postgres" if scheme in _POSTGRES else "cluster", "'url'", word.where, report):
        return None
    from sqlalchemy import exc, make_url

    try:
        url = make_url(word.text)
    except (exc.ArgumentError, ValueError):
        url = None
    if url is None or "@" in (url.host or "") or (scheme in _SQLITE and (url.host or url.username)):
        hint = f"{_URL_HINT}; in a password, write @ as %40"
        report.error("bad-url", word.where, "'url' is malformed", hint)
        return None
    if scheme in _POSTGRES:
        return url.set(drivername="postgresql+psycopg").render_as_string(hide_password=False)
    if not url.database or url.database == ":memory:" or "uri" in url.query:
        message = "'url' names no SQLite file, and nothing else is shared or survives a restart"
        report.error("bad-url", word.where, message, "write sqlite:///path/to/file.db, or leave 'url' out")
        return None
    return url.set(database=str(Path(word.where.file).parent / url.database)).render_as_string()


def _check_broker(word: ScalarNode, report: Report) -> None:
    if not _require("celery", "'broker'", word.where, report):
        return
    transports = importlib.import_module("kombu.transport").TRANSPORT_ALIASES
    try:
        parts = urlsplit(word.text.split(";")[0])
        is_valid = "://" in word.text and parts.scheme.partition("+")[0] in transports and parts.port != 0
    except ValueError:
        is_valid = False
    if not is_valid:
        hint = "write redis://host:6379/0, or another URL that Celery takes"
        report.error("bad-url", word.where, "'broker' is not the URL of a broker", hint)
