"""The second step: a reading into a checked blueprint."""

import gc
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

from scoutdi.beans.definitions import Call, Configured
from scoutdi.beans.planning.planner import Plan, Planner, evaluate
from scoutdi.config.loader import Outside
from scoutdi.diagnostics.problems import Problem
from scoutdi.diagnostics.report import Report
from scoutdi.jobs.spec import JobSpec
from scoutdi.loading.cluster import ClusterSettings, read_cluster, require_for_jobs
from scoutdi.loading.jobs import DeclaredJob, plan_jobs, read_specs
from scoutdi.loading.settings import Settings, read_settings
from scoutdi.loading.sources import Reading, Request, read
from scoutdi.manifest.files import Files
from scoutdi.values.nodes import Table
from scoutdi.values.reader import Reader


@dataclass(frozen=True)
class Blueprint:
    reading: Reading
    settings: Settings
    cluster: ClusterSettings
    plan: Plan
    jobs: Mapping[str, DeclaredJob]
    main: Call | None
    services: Sequence[type]
    # Knows the properties that shaped the above, which therefore cannot change without a restart.
    structure: Reader
    # What follows reloads.
    values: Mapping[Configured, Any]
    specs: Mapping[str, JobSpec]
    warnings: Sequence[Problem]


def request_for(
    path: str | os.PathLike[str],
    profiles: Sequence[str] | str | None,
    values: Mapping[str, object] | None,
    env: Mapping[str, str] | None,
    dev: bool,
    label: str = "values=",
) -> Request:
    env = {str(name): str(text) for name, text in (os.environ if env is None else env).items()}
    profiles = profiles or env.get("SCOUTDI_PROFILES", "")
    names = profiles.split(",") if isinstance(profiles, str) else profiles
    active = tuple(name.strip() for name in names if name.strip())
    return Request(manifest_path(Path(path)), active, Outside(env, dict(values or {}), label), dev)


def manifest_path(path: Path) -> Path:
    path = Path(os.path.abspath(path))  # noqa: PTH100  (links stay, as they may be swapped)
    path = path / "app.yaml" if path.is_dir() else path
    others = [path.with_suffix(ending) for ending in (".yml", ".json")] if path.name == "app.yaml" else []
    return next((each for each in [path, *others] if each.exists()), path)


def load_blueprint(
    request: Request, services: Sequence[type], now: datetime, files: Files | None = None
) -> Blueprint:
    """Raises `ManifestError`."""
    files = files or Files(Report())
    with _without_collections():
        return make_blueprint(read(request, files), services, now, files.report)


def make_blueprint(
    reading: Reading, services: Sequence[type], now: datetime, report: Report, beans: Table | None = None
) -> Blueprint:
    """`beans` stands in for the manifest's section of that name. Raises `ManifestError`."""
    manifest, declarations = reading.manifest, reading.snapshot.declarations
    conditions = reading.conditions(report)
    structure = conditions.reader
    settings = read_settings(manifest, structure)
    cluster = read_cluster(manifest, structure)
    planner = Planner(beans or manifest.root.table("beans"), conditions, declarations, services)
    jobs = plan_jobs(planner, conditions)
    target = manifest.root.get("main")
    main = planner.call("main", target, None, ("application", "request")) if target else None
    plan = planner.finish()
    values = evaluate(configured(plan, jobs), reading.reader(report))
    specs = read_specs(jobs, settings, reading.reader(report), now)
    require_for_jobs(cluster, jobs, specs, report)
    report.raise_errors()
    return Blueprint(
        reading, settings, cluster, plan, jobs, main, services, structure, values, specs, report.problems()
    )


def configured(plan: Plan, jobs: Mapping[str, DeclaredJob]) -> list[Configured]:
    return [
        *plan.configured(),
        *(source for job in jobs.values() if job.call for source in job.call.uses.configured),
    ]


@contextmanager
def _without_collections() -> Iterator[None]:
    """A load makes many objects that all stay, and the collector would go over them again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
