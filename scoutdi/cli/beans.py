"""`scoutdi beans`: lists the beans, or explains which bean a lookup gives."""

from typing import Any

import click

from scoutdi.cli.options import json_option, load_blueprint, reads_manifest
from scoutdi.cli.output import show_json, show_table
from scoutdi.diagnostics.problems import Location, quoted, suggest, with_article
from scoutdi.introspection.beans import describe_beans, explain_id, explain_type, types_by_name
from scoutdi.loading.blueprint import Blueprint
from scoutdi.loading.sources import LoadOptions
from scoutdi.values.code_names import code_name
from scoutdi.values.import_errors import ImportFailedError
from scoutdi.values.nodes import ScalarNode


@click.command()
@reads_manifest
@click.option("--why", metavar="TYPE_OR_ID", help="Show the candidates for a lookup, and why one wins.")
@json_option
def beans(options: LoadOptions, why: str | None, as_json: bool) -> None:
    """List the beans."""
    blueprint = load_blueprint(options)
    if why is None:
        _list_beans(blueprint, as_json)
        return
    explanation = _explain(blueprint, why)
    if as_json:
        show_json(explanation)
    else:
        _show_explanation(explanation)
    if explanation["winner"] is None:
        raise SystemExit(1)


def _list_beans(blueprint: Blueprint, as_json: bool) -> None:
    described = describe_beans(blueprint.plan)
    if as_json:
        show_json({"beans": described})
        return
    rows = [
        (bean["id"], bean["type"], bean["scope"], bean["order"], _location(bean), _notes(bean))
        for bean in described
    ]
    show_table(("bean", "type", "scope", "order", "declared", "notes"), rows)


def _explain(blueprint: Blueprint, name: str) -> dict[str, Any]:
    """Explain the lookup of `name`, which is a bean id, an import path or a class name."""
    plan = blueprint.plan
    if plan.index.by_id(name):
        return explain_id(plan, name)
    if ":" in name or "." in name:
        try:
            imported = blueprint.sources.importer.resolve(ScalarNode(name, Location("")), dotted=True)
            return explain_type(plan, imported)
        except ImportFailedError as error:
            raise click.ClickException(str(error)) from None
    types = types_by_name(plan)
    if name not in types:
        known_names = [*types, *(bean.id for bean in plan.declared_beans())]
        hint = suggest(name, known_names, plan.index.unknown_id_hint(name))
        raise click.ClickException(f"no bean has the id or type '{name}'; {hint}")
    if len(types[name]) > 1:
        raise click.ClickException(
            f"several types have this name; write one of {quoted(map(code_name, types[name]))}"
        )
    return explain_type(plan, types[name][0])


def _show_explanation(explanation: dict[str, Any]) -> None:
    asked = explanation["asked"]
    winner = explanation["winner"]
    candidates = explanation["candidates"]
    decorators = explanation["decorators"]
    if winner:
        wrapped = f", wrapped by {quoted(decorators)}" if decorators else ""
        click.echo(f"{asked} gives '{winner}'{wrapped}")
    elif candidates:
        click.echo(f"{asked} is ambiguous")
    else:
        click.echo(f"no bean is {with_article(asked)}")
    if candidates:
        rows = [
            (bean["id"], bean["type"], bean["order"], _location(bean), bean["reason"]) for bean in candidates
        ]
        show_table(("bean", "type", "order", "declared", "why"), rows)


def _location(bean: dict[str, Any]) -> str:
    return f"{bean['file']}:{bean['line']}" if bean["line"] else bean["file"]


def _notes(bean: dict[str, Any]) -> str:
    notes = {
        "eager": bean["eager"],
        f"replaces {', '.join(bean['replaces'])}": bean["replaces"],
        f"replaced by {bean['replaced_by']}": bean["replaced_by"],
        f"decorates {bean['decorates']}": bean["decorates"],
        f"qualified {', '.join(bean['qualifiers'])}": bean["qualifiers"],
    }
    return "; ".join(note for note, applies in notes.items() if applies)
