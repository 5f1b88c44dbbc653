"""`ClusterSettings`, and the checks of persistent and queued jobs, with or without a `cluster` section."""

import importlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import timedelta
from pathlib import Path
from typing import Any, TypeAlias

from scoutdi.diagnostics.problems import Location
from scoutdi.diagnostics.report import Report
from scoutdi.jobs.spec import JobSpec
from scoutdi.loading.jobs import DeclaredJob
from scoutdi.manifest.manifest import Manifest

# For each broker of a failover list, a function that takes the heartbeat and returns a closed connection.
Broker: TypeAlias = Sequence[Callable[[float], Any]]

_EXTRA_MODULES = {"cluster": ("sqlalchemy",), "celery": ("sqlalchemy", "celery")}


@dataclass(frozen=True)
class ClusterSettings:
    """The checked `cluster` section. The store is at `url`, or else in the SQLite file `default_file`.

    `postgres_parameters` are libpq's, for a `url` of PostgreSQL. `database` is the entry of `databases`
    that `url` comes from, if any. `has_section` is true for an empty section too, unlike `is_declared`.
    """

    default_file: Path
    is_declared: bool = False
    has_section: bool = False
    lease: timedelta = timedelta(seconds=30)
    history: timedelta = timedelta(days=30)
    url: str | None = field(default=None, repr=False)
    postgres_parameters: Mapping[str, str] = field(default_factory=dict, repr=False)
    broker: Broker | None = field(default=None, repr=False)
    database: str | None = None
    is_database_async: bool = False
    is_temporary: bool = False  # That entry is in memory, so the store too ends with the app.


def cluster_settings(manifest: Manifest, checked: Mapping[str, Any]) -> ClusterSettings:
    """Return the fields that the section's plugin has `checked`, and the defaults for the rest."""
    return ClusterSettings(manifest.path.parent / ".scoutdi" / "cluster.db", **checked)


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


def _require_extra(extra: str, needed_by: str, where: Location, report: Report) -> None:
    if missing := missing_extra(extra):
        description, hint = missing
        report.error("missing-extra", where, f"{needed_by} needs {description}", hint)
