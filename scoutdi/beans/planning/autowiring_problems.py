"""Explains why a parameter cannot be filled by its type hint, and what to do about it."""

import re
from collections import abc
from collections.abc import Sequence
from types import FunctionType

from scoutdi.beans.definitions import BeanDefinition
from scoutdi.beans.index import BeanIndex, DependencyKey, describe_tie
from scoutdi.beans.planning.injection_target import ARGS_HINT, InjectionTarget
from scoutdi.beans.property_beans import qualified
from scoutdi.beans.signatures import NO_HINT, Parameter, UnresolvedHint
from scoutdi.config.config import Property
from scoutdi.config.declarations import PropertyDeclaration
from scoutdi.config.model_types import describe_property_tie
from scoutdi.diagnostics.errors import AmbiguousBeanError, NoSuchBeanError
from scoutdi.diagnostics.problems import Location, quoted, with_article
from scoutdi.diagnostics.report import Report
from scoutdi.values.hints import origin_class, type_name
from scoutdi.values.nodes import ScalarNode


class AutowiringProblems:
    """Words and reports the problems that an `Autowirer` finds."""

    def __init__(self, index: BeanIndex, report: Report) -> None:
        self._index = index
        self._report = report
        # Dependencies that no bean matches. `report_missing` reports them once their dependents are known.
        self.missing: list[tuple[InjectionTarget, Parameter, DependencyKey]] = []

    def report_bean_tie(
        self,
        receiver: InjectionTarget,
        parameter: Parameter,
        dependency: DependencyKey,
        winners: Sequence[BeanDefinition],
    ) -> None:
        tied, _ = describe_tie(dependency, winners)
        choice = f"{{{parameter.name}: {{ref: {winners[0].id}}}}}"
        hint = f"give one a lower 'order', or choose in 'args': {choice}"
        message = f"{receiver.label} needs one bean as '{parameter.name}', but {tied}"
        # A key that was not read, such as `order` or `replaces`, may have settled the tie.
        follows = any(bean.keys.has_errors or bean.id in self._report.doubtful_beans for bean in winners)
        if self._report.doubtful_beans and not follows:
            from scoutdi.beans.planning.missing_beans import MissingBeanAdvisor

            follows = MissingBeanAdvisor(self._index, self._report).has_doubtful_bean(dependency)
        self._report.error(
            "ambiguous-bean", receiver.where, message, hint, follows=follows, cause=tuple(winners)
        )

    def report_property_tie(
        self,
        receiver: InjectionTarget,
        parameter: Parameter,
        dependency: DependencyKey,
        matches: Sequence[PropertyDeclaration],
        allows_none: bool,
        is_handle: bool,
    ) -> None:
        """Report that several properties fit. It is only a warning if the parameter can do without one."""
        key = matches[0].key
        choice = f"{{property: {key}}}" if is_handle else f'"${{{key}}}"'
        tied = describe_property_tie(dependency.type, matches)
        message = f"{receiver.label} needs one value as '{parameter.name}', but {tied}"
        by_key = qualified(dependency.type, matches[0])
        hint = f"{receiver.args_hint}: {{{parameter.name}: {choice}}}, or ask for {by_key}"
        if allows_none or not parameter.required:
            self._report.warning("ambiguous-bean", receiver.where, f"{message}; it gets none", hint)
        elif not receiver.has_errors:
            self._report.error("ambiguous-bean", receiver.where, message, hint)

    def report_missing_argument(self, receiver: InjectionTarget, parameter: Parameter) -> None:
        if receiver.has_errors:
            return
        name, hint = parameter.name, parameter.hint
        if hint is NO_HINT:
            reason = "it has no type hint"
        else:
            reason = f"{with_article(type_name(hint))} is never matched by its type"
        example = "{property: some.key}" if origin_class(hint) is Property else "..."
        message = f"{receiver.label} has no value for '{name}': {reason}"
        remedy = f"{receiver.args_hint}: {receiver.args_form.format(name=name, value=example)}"
        if name == "self" and isinstance(receiver.target, FunctionType):
            remedy = self._remedy_for_method(receiver.target) or remedy
        elif self._report_replaced_args(receiver, name):
            return
        self._report_unfilled(receiver, [parameter], message, remedy)

    def _report_replaced_args(self, receiver: InjectionTarget, name: str) -> bool:
        """Report, and return True, if the argument is lost since a profile's `args` replaces all of them."""
        bean, conditions = receiver.bean, self._index.conditions
        if not (bean and conditions and "args" in bean.keys):
            return False
        before = conditions.manifest.base.mapping("beans").mapping(bean.id).mapping("args")
        lost = [key for key in before.entries if key not in bean.keys.mapping("args")]
        if name not in lost:
            return False
        message = f"{receiver.label} has no value for '{name}': a profile's 'args' replaces all of the bean's"
        hint = f"repeat {quoted(lost)} here, from {before.where}"
        self._report.error("missing-argument", bean.keys.key_location("args"), message, hint, cause=hint)
        return True

    def report_missing_args(self, receiver: InjectionTarget, parameters: Sequence[Parameter]) -> None:
        """Report several parameters that only `args` can fill as one problem."""
        if not receiver.has_errors:
            names = [parameter.name for parameter in parameters]
            message = f"{receiver.label} has no value for {quoted(names)}, which no bean can fill by its type"
            entries = ", ".join(receiver.args_form.format(name=name, value="...") for name in names)
            remedy = f"{receiver.args_hint}: {entries.replace('}, {', ', ')}"
            self._report_unfilled(receiver, parameters, message, remedy)

    def _report_unfilled(
        self, receiver: InjectionTarget, parameters: Sequence[Parameter], message: str, remedy: str
    ) -> None:
        from scoutdi.beans.planning.code_slips import Blame, blame_missing_hints

        blame = Blame(receiver.where, message, remedy)
        blame = blame_missing_hints(blame, receiver, parameters, self._index, self._report)
        blame.report("missing-argument", self._report)

    def _remedy_for_method(self, function: FunctionType) -> str | None:
        """Return how to name a method that was written as `module:Class.method`. None for a function."""
        class_name, _, method = function.__qualname__.rpartition(".")
        if not class_name or class_name.endswith("<locals>"):
            return None
        for bean in self._index.candidates(DependencyKey(object)):
            if getattr(origin_class(bean.type), method, None) is function:
                return f"name the method by its bean: {bean.id}.{method}"
        return f"declare a bean of class {function.__module__}:{class_name}, and write bean_id.{method}"

    def report_unresolved(
        self, receiver: InjectionTarget, parameter: Parameter, hint: UnresolvedHint
    ) -> None:
        """Report an unresolved hint, if the parameter is required or the hint seems to name a bean."""
        message = (
            f"{receiver.label} has the hint '{hint.text}' on '{parameter.name}', "
            f"which cannot be resolved: {hint.reason}"
        )
        alternative = f"set '{parameter.name}' in 'args'"
        if receiver.args_hint != ARGS_HINT:
            alternative = (
                f"{receiver.args_hint}: {receiver.args_form.format(name=parameter.name, value='...')}"
            )
        remedy = f"import it at run time, not under TYPE_CHECKING, or {alternative}"
        # Behind an alias, only the reason has the name that is missing.
        names = re.findall(r"\w+", hint.text) + re.findall(r"'(\w+)'", hint.reason)
        if parameter.required and not receiver.has_errors:
            from scoutdi.beans.planning.code_slips import Blame, blame_unresolved_hint

            blame = Blame(receiver.where, message, remedy)
            blame = blame_unresolved_hint(blame, receiver, parameter, self._index, self._report)
            blame.report("unresolved-hint", self._report)
        elif not parameter.required and self._index.type_names().intersection(names):
            self._report.warning(
                "unresolved-hint", receiver.where, f"{message}; it keeps its default", remedy
            )

    def raise_as_lookup_error(self) -> None:
        """Raise the first error as an exception. For autowiring at run time, when nobody reads a report."""
        for receiver, parameter, dependency in self.missing:
            message = (
                f"{receiver.label} needs {with_article(dependency)} as '{parameter.name}', and no bean is one"
            )
            self._report.error(
                "missing-bean", receiver.where, message, self._index.unknown_type_hint(dependency)
            )
        for problem in self._report.problems():
            if problem.severity == "error":
                error_class = AmbiguousBeanError if problem.code == "ambiguous-bean" else NoSuchBeanError
                raise error_class(f"{problem.message}; {problem.hint}")

    def report_missing(self, dependents: abc.Mapping[str, str]) -> None:
        """Report the dependencies that no bean matches, each with the chain of beans that leads to it.

        `dependents` gives, for a bean's id, one bean or job that needs the bean.
        """
        if not self.missing:
            return
        from scoutdi.beans.planning.missing_beans import MissingBeanAdvisor

        advisor = MissingBeanAdvisor(self._index, self._report)
        for receiver, parameter, dependency in self.missing:
            chain = _dependent_chain(receiver.bean.id, dependents) if receiver.bean else []
            path = f" ({' -> '.join([*chain, str(dependency)])})" if len(chain) > 1 else ""
            message = (
                f"{receiver.label} needs {with_article(dependency)} as '{parameter.name}', "
                f"and no bean is one{path}"
            )
            hint, cause = advisor.advise(dependency, parameter.name)
            follows = advisor.follows_from_another(dependency, parameter.name)
            where = receiver.where
            if slip := advisor.misspelt_qualifier(dependency):
                where, hint = self._blame_qualifier(receiver, dependency.qualifiers[0], *slip)
            elif function := advisor.factory_without_hint(dependency):
                where = self._report.find_definition(function) or where
            elif (cls := advisor.class_without_base(dependency, hint)) and (
                place := self._report.find_definition(cls)
            ):
                where, message = place, f"{message} (see {where})"
            self._report.error("missing-bean", where, message, hint, follows=follows, cause=cause)
        self.missing.clear()

    def _blame_qualifier(
        self, receiver: InjectionTarget, wanted: str, bean: BeanDefinition, listed: ScalarNode
    ) -> tuple[Location, str]:
        """Return the place and the hint for two spellings of a qualifier. The one used more is right."""
        in_code = self._report.locate_in_definition(receiver.target, f"""["']{re.escape(wanted)}["']""")
        files = {listed.where.file, (in_code or listed.where).file}
        text = "\n".join(map(self._report.source_of, files)).lower()
        if in_code and text.count(listed.text.lower()) <= text.count(wanted.lower()):
            return listed.where, f"write '{wanted}', as {in_code} does, or ask for '{listed.text}' there"
        return in_code or receiver.where, f"did you mean '{listed.text}'? Bean '{bean.id}' lists that one"


def _dependent_chain(bean_id: str, dependents: abc.Mapping[str, str]) -> list[str]:
    """Return the chain of dependents that leads to the bean, ending with `bean_id`."""
    chain = {bean_id: None}  # An ordered set.
    dependent = dependents.get(bean_id)
    while dependent and dependent not in chain:
        chain[dependent] = None
        dependent = dependents.get(dependent)
    return list(reversed(chain))
