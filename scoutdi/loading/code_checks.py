"""Checks the app's code against its plan: the signatures always, and the source in `check` and dev mode."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from scoutdi.beans.arguments import InjectedCall
from scoutdi.beans.planning.plan import Plan
from scoutdi.beans.planning.planner import PlanDraft
from scoutdi.beans.planning.signature_checks import DeclaredCall, check_signatures
from scoutdi.diagnostics.report import Report
from scoutdi.loading.jobs import DeclaredJob
from scoutdi.loading.sources import LoadedSources
from scoutdi.values.nodes import MappingNode

if TYPE_CHECKING:
    from scoutdi.source.checks import SourceChecker


def check_code(
    sources: LoadedSources, draft: PlanDraft, jobs: Mapping[str, DeclaredJob], main: InjectedCall | None
) -> None:
    """Warn of the mistakes in the code of an app that has no errors."""
    calls = [
        DeclaredCall(f"job '{name}'", job.call, job.keys.get("args"), job.where)
        for name, job in jobs.items()
        if job.call
    ]
    if main:
        node = sources.manifest.root["main"]
        calls.append(
            DeclaredCall(
                "main", main, node.get("args") if isinstance(node, MappingNode) else None, node.where
            )
        )
    check_signatures(draft, calls, is_thorough=sources.options.reads_source)
    if checker := check_keys_in_source(sources, draft.plan, jobs, main, draft.reader.report):
        checker.check_beans()


def check_keys_in_source(
    sources: LoadedSources,
    plan: Plan,
    jobs: Mapping[str, DeclaredJob],
    main: InjectedCall | None,
    report: Report,
) -> "SourceChecker | None":
    """Warn of literal keys that the config or the texts lack. Return the checker, if source may be read."""
    if not sources.options.reads_source:
        return None
    from scoutdi.source.checks import SourceChecker

    calls = [call for call in (*(job.call for job in jobs.values()), main) if call]
    checker = SourceChecker(sources.manifest, plan, calls, report)
    checker.check_keys(sources.snapshot, sources.catalog, sources.options.external)
    return checker
