"""`scoutdi check`: reports every problem of an app, without creating any bean."""

from dataclasses import replace

import click

from scoutdi.cli.options import check_with_routes, json_option, reads_manifest, stdout_to_stderr
from scoutdi.cli.output import show_json, show_message, show_problems
from scoutdi.diagnostics.errors import ManifestError
from scoutdi.diagnostics.problems import Problem, display_path, quoted, with_count
from scoutdi.loading.sources import LoadOptions, inactive_profiles
from scoutdi.manifest.manifest import Manifest


@click.command()
@reads_manifest
@click.option("--all-profiles", is_flag=True, help="Also check each profile in turn.")
@click.option("--strict", is_flag=True, help="Fail on warnings too.")
@click.option("--dev", is_flag=True, help="Check as dev mode does.")
@json_option
def check(options: LoadOptions, all_profiles: bool, strict: bool, as_json: bool) -> None:
    """Report every problem at once, constructing nothing."""
    with stdout_to_stderr():
        problems, summary, skipped = _find_problems(options)
        if skipped is None:
            skipped = [] if any(each.code == "limit" for each in problems) else inactive_profiles(options)
        if all_profiles:
            problems += _problems_only_in_profiles(options, skipped, problems)
            skipped = []
    if as_json:
        found = {"problems": [problem.as_json() for problem in problems]}
        show_json({**found, "skipped_profiles": skipped} if skipped else found)
    elif problems:
        show_problems(problems)
    else:
        click.echo(f"{display_path(str(options.path))} is fine: {summary}")
    if skipped and not as_json:
        profiles = f"profile{'s' * (len(skipped) > 1)} {quoted(skipped)}"
        show_message(f"note: skipped the {profiles}; add --all-profiles to check every profile")
    if any(strict or problem.severity == "error" for problem in problems):
        raise SystemExit(1)


def _find_problems(options: LoadOptions) -> tuple[list[Problem], str, list[str] | None]:
    """Return the app's problems and, if none is an error, its summary and its inactive profiles."""
    try:
        blueprint = check_with_routes(replace(options, is_check=True))
    except ManifestError as error:
        return error.problems, "", None
    active_beans = [bean for bean in blueprint.plan.declared_beans() if not bean.replaced_by]
    beans = with_count(len(active_beans), "bean")
    properties = with_count(len(blueprint.sources.snapshot), "property", "properties")
    jobs = with_count(len(blueprint.jobs), "job")
    return list(blueprint.warnings), f"{beans}, {properties}, {jobs}", _inactive(blueprint.sources.manifest)


def _inactive(manifest: Manifest) -> list[str]:
    return [name for name in manifest.declared_profiles.entries if name not in manifest.profiles]


def _problems_only_in_profiles(options: LoadOptions, names: list[str], known: list[Problem]) -> list[Problem]:
    """Check each of the named profiles in turn, and return the problems that are not in `known`."""
    # A profile can add places to the message of a known problem.
    known_places = {
        (each.code, each.file, each.line, each.column, each.hint)
        for each in known
        if each.severity == "error"
    }
    profiles_of: dict[Problem, list[str]] = {}
    for name in names:
        problems, _, _ = _find_problems(replace(options, profiles=(*options.profiles, name)))
        for problem in problems:
            place = problem.code, problem.file, problem.line, problem.column, problem.hint
            if problem not in known and not (problem.line and place in known_places):
                profiles_of.setdefault(problem, []).append(name)
    return [
        replace(problem, message=f"{problem.message} (with profile {quoted(profiles)})")
        for problem, profiles in profiles_of.items()
    ]
