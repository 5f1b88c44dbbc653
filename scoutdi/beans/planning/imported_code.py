"""Imports the code that an argument names, and checks it against the parameter's type hint."""

from typing import Any, TypeVar, get_args

from scoutdi.beans.arguments import Constant
from scoutdi.beans.index import BeanIndex
from scoutdi.diagnostics.problems import with_article
from scoutdi.diagnostics.report import Report
from scoutdi.values.code_hints import is_callable_hint, is_class_hint, takes_anything
from scoutdi.values.fields import alternatives
from scoutdi.values.hints import accepts, origin_class, type_name
from scoutdi.values.import_errors import ImportFailedError
from scoutdi.values.importing import Importer
from scoutdi.values.nodes import ScalarNode


class CodeImporter:
    """Gives the object for `module:name`. Every receiver gets that very object, and never a copy."""

    def __init__(self, index: BeanIndex, importer: Importer, report: Report) -> None:
        self._index = index
        self._importer = importer
        self._report = report

    def directive(self, subject: str, name: ScalarNode, hint: Any) -> Constant | None:
        """Return the source for `{import: name}`. None if the mapping is data after all."""
        if name.style == "flat" or "${" in name.text:
            message = f"{subject} would import a config value, but only the manifest's own text is imported"
            remedy = "write module:name here; to choose between several, use `when` or a profile"
            self._report.error("bad-name", name.where, message, remedy)
            return Constant(None)
        may_be_data = any(map(takes_anything, alternatives(hint)))
        return self._load(subject, name, hint, may_be_data)

    def named(self, subject: str, name: ScalarNode, hint: Any) -> Constant:
        """Return the source for the text `module:name`, where the hint asks for a class or a function."""
        text = name.text.strip()
        if ":" not in text and self._index.by_id(text.partition(".")[0]):
            message = f"{subject} must be {with_article(type_name(hint))}, and '{text}' is only text"
            remedy = f"for the bean, write {{ref: {text}}}; for code in a module, write module:name"
            self._report.error("bad-value", name.where, message, remedy)
            return Constant(None)
        return self._load(subject, name, hint, may_be_data=False) or Constant(None)

    def _load(self, subject: str, name: ScalarNode, hint: Any, may_be_data: bool) -> Constant | None:
        try:
            target = self._importer.resolve(name)
        except ImportFailedError as error:
            if may_be_data and error.code == "bad-name":
                message = f"{error.message}, so {subject} gets this mapping as it is"
                remedy = f"{error.hint} (if it is data, put it inside {{literal: ...}})"
                self._report.warning(error.code, name.where, message, remedy)
                return None
            error.report(self._report, name.where)
            return Constant(None)
        options = [option for option in alternatives(hint) if target is None or option is not type(None)]
        if not any(_fits(target, option) for option in options):
            self._report_misfit(subject, name, target, hint, options)
        return Constant(target)

    def _report_misfit(
        self, subject: str, name: ScalarNode, target: Any, hint: Any, options: list[Any]
    ) -> None:
        is_class = origin_class(target) is not None
        actual = "another class" if is_class else with_article(type(target).__name__)
        code, remedy = "wrong-type", "name another object, or change the hint"
        if options and all(map(is_class_hint, options)):
            bases = [type_name(base) for option in options for base in _bases(option) if base is not Any]
            remedy = f"name a subclass of {' or '.join(bases)}" if bases else "name a class"
            code = "wrong-type" if is_class else "not-a-class"
        elif options and all(map(is_callable_hint, options)):
            code, remedy = "not-callable", "name a class or function"
        elif is_class:
            actual, remedy = "a class", "for an instance of it, declare a bean and write {ref: its_id}"
        message = f"{subject} must be {with_article(type_name(hint))}, and '{name.text.strip()}' is {actual}"
        self._report.error(code, name.where, message, remedy)


def _fits(target: Any, option: Any) -> bool:
    if is_callable_hint(option):
        return callable(target)
    if is_class_hint(option):
        cls = origin_class(target)
        return (
            cls is not None
            and accepts(option, type(cls))
            and any(accepts(base, cls) for base in _bases(option))
        )
    # A lazy object claims the class that it stands for, and asking for that may create it.
    return accepts(option, type(target)) or accepts(option, target.__class__)


def _bases(option: Any) -> list[Any]:
    """Return the classes that `type[...]` allows. A type variable stands for its bound or constraints."""
    bases = []
    for base in alternatives(next(iter(get_args(option)), Any)):
        limits = (base.__constraints__ or [base.__bound__ or Any]) if isinstance(base, TypeVar) else [base]
        bases += [member for limit in limits for member in alternatives(limit)]
    return bases
