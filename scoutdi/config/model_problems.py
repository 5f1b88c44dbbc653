"""Words the problems of a model property in terms of the keys and variables that set its fields."""

from scoutdi.config.declarations import PropertyDeclaration
from scoutdi.config.sources import PropertySources
from scoutdi.values.conversion_error import ConversionError, ConversionProblem
from scoutdi.values.convert import convert
from scoutdi.values.nodes import MappingNode


def explain_model_problems(
    problems: list[ConversionProblem], declaration: PropertyDeclaration, sources: PropertySources
) -> list[ConversionProblem]:
    """Reword the problems of a property's value, without the missing fields that another problem explains."""
    return [
        _explain(problem, declaration, sources)
        for problem in problems
        if not (problem.missing_field and sources.explains_absence(_key_of(problem, declaration)))
    ]


def _key_of(problem: ConversionProblem, declaration: PropertyDeclaration) -> str:
    return f"{declaration.key}{problem.path}.{problem.missing_field}"


def _explain(
    problem: ConversionProblem, declaration: PropertyDeclaration, sources: PropertySources
) -> ConversionProblem:
    """Say how to set a missing field, and do not blame the line that happens to set another one."""
    if not problem.concerns_whole_model:
        return problem
    if problem.missing_field and "[" not in problem.path:
        key = _key_of(problem, declaration)
        variable = sources.env_var_names(key)[-1]
        is_variable = variable in sources.variables_of(declaration)
        problem = problem._replace(
            hint=f"set '{key}' in a config file" + (f" or as {variable}" if is_variable else "")
        )
    if sources.values_by_key[declaration.key][-1].path:
        assert isinstance(problem.node, MappingNode)
        problem = problem._replace(node=MappingNode(declaration.where, problem.node.entries))
    return problem


def hint_for_unset_model(declaration: PropertyDeclaration, sources: PropertySources) -> str:
    """Return a hint that names the model's required fields, or "" if they are not known."""
    try:
        convert(MappingNode(declaration.where), declaration.hint)
    except ConversionError as error:
        if keys := [
            f"{declaration.key}.{each.missing_field}" for each in error.problems if each.missing_field
        ]:
            fields = ", ".join(f"'{key}'" for key in keys)
            variables = ", ".join(sources.env_var_names(key)[-1] for key in keys)
            return f"set {fields} in a config file or as {variables}"
    return ""
