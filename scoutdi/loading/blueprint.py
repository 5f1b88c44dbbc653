"""Builds the `Blueprint`, the checked description of an app, from the loaded sources."""

import gc
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import datetime
from typing import TYPE_CHECKING, Any

from scoutdi.beans.arguments import InjectedCall, PlaceholderValue
from scoutdi.beans.planning.calls import CallPlanner
from scoutdi.beans.planning.explicit_args import evaluate_placeholders
from scoutdi.beans.planning.plan import Plan
from scoutdi.beans.planning.planner import plan_beans
from scoutdi.config.loader import ExternalValues
from scoutdi.diagnostics.errors import wrong_type_error
from scoutdi.diagnostics.problems import Problem
from scoutdi.diagnostics.report import Report
from scoutdi.jobs.spec import JobSpec
from scoutdi.loading.cluster import ClusterSettings, check_job_requirements, cluster_settings
from scoutdi.loading.code_checks import check_code, check_keys_in_source
from scoutdi.loading.jobs import (
    DeclaredJob,
    plan_jobs,
    read_specs,
    with_jobs_of_plugins,
)
from scoutdi.loading.running_load import loading
from scoutdi.loading.settings import AppSettings, read_settings
from scoutdi.loading.sources import LoadedSources, LoadOptions, read_sources
from scoutdi.loading.web import request_settings, web_settings
from scoutdi.manifest.conditions import Conditions
from scoutdi.manifest.file_tracker import FileTracker
from scoutdi.manifest.locating import manifest_path
from scoutdi.manifest.schema_shapes import SETTINGS_SECTIONS, plugin_keys
from scoutdi.values.nodes import MappingNode
from scoutdi.values.reader import ValueReader

if TYPE_CHECKING:
    from scoutdi.sections.call import Call
    from scoutdi.sections.configuring import ConfiguredPlugins


@dataclass(frozen=True)
class Blueprint:
    """Everything that is needed to start an app: its settings, bean plan, jobs and config values.

    `services` are the types that the app itself provides for injection, such as `App` and `Config`.
    """

    sources: LoadedSources
    settings: AppSettings
    cluster: ClusterSettings
    plan: Plan
    jobs: Mapping[str, DeclaredJob]
    main: InjectedCall | None
    services: Sequence[type]
    plugins: "ConfiguredPlugins | None"  # None if the manifest has no plugin's section.
    plugin_calls: Mapping["Call", InjectedCall]
    # Records the properties that the fields above depend on. Those cannot change without a restart.
    structural_reads: ValueReader
    # A reload replaces these fields, and the config and texts in `sources`.
    values: Mapping[PlaceholderValue, Any]
    specs: Mapping[str, JobSpec]
    warnings: Sequence[Problem]

    @property
    def drain_seconds(self) -> float | None:
        """How long the app goes on serving after SIGTERM, or None if it does not drain."""
        drain = self.plugins.additions.drain if self.plugins else None
        return None if drain is None else drain.total_seconds()


def load_options(
    path: str | os.PathLike[str],
    profiles: Sequence[str] | str | None,
    values: Mapping[str, object] | None,
    env: Mapping[str, str] | None,
    dev: bool,
    label: str = "values=",
    called: str = "load()",
) -> LoadOptions:
    """Build `LoadOptions` from the arguments of `scoutdi.load` or of the command line.

    `label` is what messages call the source of `values`, and `called` the function that got the arguments.
    """
    if not isinstance(path, str | os.PathLike):
        raise wrong_type_error(called, "the path of a manifest", path)
    if env is not None and not hasattr(env, "items"):
        raise wrong_type_error(called, "a mapping as 'env'", env, "to choose a profile, pass profiles=")
    try:
        values = dict(values or {})
    except (TypeError, ValueError):
        raise wrong_type_error(called, "a mapping as 'values'", values, 'write {"key": value}') from None
    env = {str(name): str(text) for name, text in (os.environ if env is None else env).items()}
    source = "profiles=" if label == "values=" else "--profile"
    if not profiles:
        profiles, source = env.get("SCOUTDI_PROFILES", ""), "environment variable SCOUTDI_PROFILES"
    names = profiles.split(",") if isinstance(profiles, str) else profiles
    active = tuple(name.strip() for name in names if name.strip())
    return LoadOptions(
        path=manifest_path(path),
        profiles=active,
        external=ExternalValues(env, values, label),
        dev=dev,
        profiles_source=source,
    )


def load_blueprint(
    options: LoadOptions, services: Sequence[type], now: datetime, files: FileTracker | None = None
) -> Blueprint:
    """Read the app's files and build its blueprint, or raise `ManifestError`."""
    files = files or FileTracker(Report())
    with _gc_disabled(), loading(options):
        return make_blueprint(read_sources(options, files), services, now, files.report)


def make_blueprint(
    sources: LoadedSources,
    services: Sequence[type],
    now: datetime,
    report: Report,
    beans: MappingNode | None = None,
    plugins: "ConfiguredPlugins | None" = None,
) -> Blueprint:
    """Check and plan the loaded sources, or raise `ManifestError` with every problem.

    If `beans` is given, it replaces the manifest's section of that name. `plugins` are those of an earlier
    blueprint of the same sources, which are not configured again.
    """
    manifest, declarations = sources.manifest, sources.snapshot.declarations
    has_sound_sources = not report.error_count
    conditions = sources.conditions(report)
    structural_reads = conditions.reader
    settings = read_settings(manifest, structural_reads)
    plugins = plugins or configure_plugins(sources, conditions)
    job_section, plugin_beans = manifest.root.mapping("jobs"), None
    cluster = cluster_settings(manifest, _settings_of("cluster", plugins))
    if plugins:
        plugins.use(conditions)
        web = _settings_of("web", plugins)
        settings = replace(settings, web=web_settings(manifest, web), requests=request_settings(web))
        job_section = with_jobs_of_plugins(job_section, plugins.additions.jobs, report)
        plugin_beans = plugins.additions.beans
    beans = beans or manifest.root.mapping("beans")
    draft = plan_beans(beans, conditions, declarations, services, of_plugins=plugin_beans)
    plan = draft.plan
    call_planner = CallPlanner(plan, draft.binder, conditions.reader, conditions.importer)
    jobs = plan_jobs(job_section, call_planner, conditions)
    main_node = manifest.root.get("main")
    main = call_planner.plan_main(main_node, sources.options.words) if main_node else None
    requests = plugins.additions.calls.items() if plugins else ()
    calls = {call: planned for call, request in requests if (planned := call_planner.plan_callable(*request))}
    call_planner.report_missing_beans()
    values = evaluate_placeholders(placeholder_values(plan, jobs, main, calls), sources.reader(report))
    specs = read_specs(jobs, settings, sources.reader(report), now, sources.snapshot)
    if jobs or main:
        from scoutdi.loading.job_checks import check_calls, check_removed_schedules, check_runs

        check_calls(jobs, main, main_node, plan, report)
        check_removed_schedules(jobs, manifest, report)
        check_runs(jobs, specs, plan, now, report)
    check_job_requirements(cluster, jobs, specs, report)
    if plugins:
        plugins.check(plan.index, job_section, specs)
    if report.error_count:
        from scoutdi.loading.unlisted_files import blame_unlisted_file

        blame_unlisted_file(sources, report)
    if report.error_count and has_sound_sources:  # The errors are in beans or jobs.
        check_keys_in_source(sources, plan, jobs, main, report)
    report.raise_errors()
    check_code(sources, draft, jobs, main)
    return Blueprint(
        sources,
        settings,
        cluster,
        plan,
        jobs,
        main,
        services,
        plugins,
        calls,
        structural_reads,
        values,
        specs,
        report.problems(),
    )


def configure_plugins(
    sources: LoadedSources, conditions: Conditions, beans_only: bool = False
) -> "ConfiguredPlugins | None":
    """Let each plugin whose key the manifest has read its section. Return None if there is none.

    `beans_only` leaves out the plugins that add no beans.
    """
    keys = plugin_keys(sources.manifest.root)
    if beans_only:
        keys = [key for key in keys if key not in SETTINGS_SECTIONS]
    if not keys:
        return None
    from scoutdi.sections.configuring import ConfiguredPlugins

    return ConfiguredPlugins(keys, conditions, sources.options.dev, sources.options.reads_source)


def _settings_of(key: str, plugins: "ConfiguredPlugins | None") -> Mapping[str, Any]:
    """Return what a plugin has read for its running half in the core. Without its section, it is empty."""
    return getattr(plugins and plugins.by_key.get(key), "settings", {})


def placeholder_values(
    plan: Plan,
    jobs: Mapping[str, DeclaredJob],
    main: InjectedCall | None,
    plugin_calls: Mapping["Call", InjectedCall],
) -> list[PlaceholderValue]:
    """Return the arguments of beans and calls that contain `${...}`, which each reload evaluates again."""
    placeholders = list(plan.placeholders())
    for call in (*(job.call for job in jobs.values()), main, *plugin_calls.values()):
        if call:
            placeholders.extend(call.dependencies.placeholders)
    return placeholders


@contextmanager
def _gc_disabled() -> Iterator[None]:
    """Turn off garbage collection during a load, whose many objects all survive and would be rescanned."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
