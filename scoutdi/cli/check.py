"""`scoutdi check`: reports every problem of an app, without creating any bean."""

from dataclasses import replace

import click

from scoutdi.cli.options import check_with_routes, json_option, reads_manifest, stdout_to_stderr
from scoutdi.cli.output import show_json, show_problems
from scoutdi.diagnostics.errors import ManifestError
from scoutdi.diagnostics.problems import Problem, display_path, quoted, with_count
from scoutdi.diagnostics.report import Report
from scoutdi.loading.sources import LoadOptions, read_sources
from scoutdi.manifest.file_tracker import FileTracker


@click.command()
@reads_manifest
@click.option("--all-profiles", is_flag=True, help="Also check each profile in turn.")
@click.option("--strict", is_flag=True, help="Fail on warnings too.")
@click.option("--dev", is_flag=True, help="Check as dev mode does.")
@json_option
def check(options: LoadOptions, all_profiles: bool, strict: bool, as_json: bool) -> None:
    """Report every problem at once, constructing nothing."""
    with stdout_to_stderr():
        problems, summary = _find_problems(options)
        if all_profiles:
            problems += _problems_only_in_profiles(options, problems)
    if as_json:
        show_json({"problems": [problem.as_json() for problem in problems]})
    elif problems:
        show_problems(problems)
    else:
        click.echo(f"{display_path(str(options.path))} is fine: {summary}")
    if any(strict or problem.severity == "error" for problem in problems):
        raise SystemExit(1)


def _find_problems(options: LoadOptions) -> tuple[list[Problem], str]:
    """Return the app's errors and warnings, and a summary of the app if it has no errors."""
    try:
        blueprint = check_with_routes(replace(options, is_check=True))
    except ManifestError as error:
        return error.problems, ""
    active_beans = [bean for bean in blueprint.plan.declared_beans() if not bean.replaced_by]
    beans = with_count(len(active_beans), "bean")
    properties = with_count(len(blueprint.sources.snapshot), "property", "properties")
    jobs = with_count(len(blueprint.jobs), "job")
    return list(blueprint.warnings), f"{beans}, {properties}, {jobs}"


def _problems_only_in_profiles(options: LoadOptions, known: list[Problem]) -> list[Problem]:
    """Check each inactive profile in turn, and return the problems that are not in `known`."""
    try:
        names = read_sources(options, FileTracker(Report())).manifest.declared_profiles.entries
    except ManifestError:
        return []  # This error is among the known problems already.
    profiles_of: dict[Problem, list[str]] = {}
    for name in names:
        if name in options.profiles:
            continue
        problems, _ = _find_problems(replace(options, profiles=(*options.profiles, name)))
        for problem in problems:
            if problem not in known:
                profiles_of.setdefault(problem, []).append(name)
    return [
        replace(problem, message=f"{problem.message} (with profile {quoted(profiles)})")
        for problem, profiles in profiles_of.items()
    ]
