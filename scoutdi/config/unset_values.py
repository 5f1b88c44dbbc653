"""Explains why a required property or field is not set, such as by a variable that is blank or misspelt."""

from dataclasses import replace

from scoutdi.config.declarations import PropertyDeclaration
from scoutdi.config.known_names import KnownNames
from scoutdi.config.sources import PropertySources
from scoutdi.diagnostics.problems import Location
from scoutdi.diagnostics.report import About, Report
from scoutdi.values.conversion_error import ConversionProblem


class UnsetValues:
    """Words the problems of values that are not set. Each variable that it blames counts as used."""

    def __init__(
        self, sources: PropertySources, known_names: KnownNames, used_env_vars: set[str], report: Report
    ) -> None:
        self._sources = sources
        self._known_names = known_names
        self._used_env_vars = used_env_vars
        self._report = report

    def report_unset(self, declaration: PropertyDeclaration) -> None:
        """Report a required property that is not set, unless an earlier error may be the cause."""
        if not self._sources.explains_absence(declaration.key) and not declaration.options.has_errors:
            variable = self._sources.env_var_names(declaration.key)[-1]
            hint = f"set '{declaration.key}' in a config file or as {variable}, or give "
            if declaration.parameter_hint is None:
                hint += "it a default or 'optional: true'"
            else:
                hint += "the parameter a default"
            if declaration.shape == "model":
                from scoutdi.config.model_problems import hint_for_unset_model

                hint = hint_for_unset_model(declaration, self._sources) or hint
            where, stray = declaration.where, ""
            slips = (
                self._slip_behind(name, declaration.key)
                for name in self._sources.usual_variables_of(declaration)
            )
            if slip := next(filter(None, slips), None):
                where, hint, stray = slip[0] or where, slip[1], slip[2]
            message = f"property '{declaration.key}' is not set"
            cause, about = (
                ("property", declaration.key),
                About(stray_variable=stray, unset_key=declaration.key),
            )
            self._report.error("missing-property", where, message, hint, cause=cause, about=about)

    def blame_slip(self, problem: ConversionProblem, key: str) -> ConversionProblem:
        """Point the problem of a missing field at the variable that was meant to set it, if there is one."""
        variable = self._sources.env_var_names(f"{key}{problem.path}.{problem.missing_field}")[-1]
        if not problem.missing_field or not (slip := self._slip_behind(variable, key)):
            return problem
        return problem._replace(node=replace(problem.node, where=slip[0] or problem.node.where), hint=slip[1])

    def _slip_behind(self, variable: str, key: str) -> tuple[Location | None, str, str] | None:
        """For a variable that is blank or misspelt, return any `.env` line, the hint and any misspelling."""
        dotenv = self._sources.dotenv
        text = dotenv.find(variable)
        if text is not None and not text.strip():
            name, hint = variable, f"{variable} is blank, which counts as unset; give it a value"
        elif text is None and (stray := self._known_names.stray_variable_for(variable)):
            self._used_env_vars.add(stray)
            name, hint = stray, f"{stray} is set, but sets no property; rename it to {variable}"
        else:
            hint = self._known_names.hint_for_bare_field(variable, key) if text is None else ""
            return (None, hint, "") if hint else None
        node = dotenv.node_of(name)
        return node.where if node else None, hint, "" if name == variable else name
