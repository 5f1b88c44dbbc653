"""Warns of a bean that lacks the methods of what it stands for, such as the bean that it replaces."""

import difflib
import dis
import inspect
from collections.abc import Collection, Iterator, Sequence
from itertools import pairwise
from types import CodeType, FunctionType
from typing import Any

from scoutdi.beans.arguments import InjectedCall
from scoutdi.beans.definitions import BeanDefinition
from scoutdi.beans.planning.members import code_of, is_open, may_have, methods_code
from scoutdi.beans.planning.method_shapes import check_shape, written_at
from scoutdi.beans.planning.plan import Plan
from scoutdi.diagnostics.problems import Location, quoted, with_article
from scoutdi.diagnostics.report import Report
from scoutdi.texts.texts import TextProvider
from scoutdi.values.annotations import annotations_of
from scoutdi.values.code_names import code_name
from scoutdi.values.hints import is_subclass, origin_class

_MIN_SIMILARITY = 0.75
_MEMBER_METHODS = ("commit", "rollback")


class InterfaceChecker:
    """Checks text providers, the exception handler, transaction members, `provides` and stand-ins."""

    def __init__(self, plan: Plan, calls: Sequence[InjectedCall], report: Report) -> None:
        self._plan = plan
        self._calls = [*calls, *(observer.call for observer in plan.observers)]
        self._report = report

    def check(self, bean: BeanDefinition, is_text_provider: bool) -> None:
        cls = origin_class(bean.type)
        if cls is None or cls is object or cls is TextProvider:
            return
        if bean.scope == "transaction":
            self._check_member(bean, cls)
        if is_text_provider:
            self._check_service(bean, cls, "a text provider", "text", ("key", "locale"))
        elif self._plan.index.by_id("exception_handler") is bean.undecorated:
            self._check_service(bean, cls, "the exception handler", "handle", ("error",))
        elif not is_open(cls) and ("provides" in bean.inherited or self._check_provides(bean, cls)):
            self._check_stand_in(bean, cls)

    def _check_service(
        self, bean: BeanDefinition, cls: type, role: str, name: str, passed: Sequence[str]
    ) -> None:
        """Check the one method by which scoutdi uses the bean."""
        method = getattr(cls, name, None)
        is_inherited = getattr(method, "__module__", "").startswith("scoutdi.")
        misspelt = _misspelling(name, cls, ())
        if method is TextProvider.text or not may_have(bean, name) or (is_inherited and misspelt):
            if _is_exact(bean) or misspelt:
                message = f"bean '{bean.id}' is {role}, and {cls.__name__} has no method '{name}'"
                self._warn_of_missing(bean, cls, name, message, (), f"({', '.join(['self', *passed])})")
        else:
            check_shape(cls, name, bean.where, self._report, passed, may_be_async=name == "handle")

    def _check_member(self, bean: BeanDefinition, cls: type) -> None:
        missing = [name for name in _MEMBER_METHODS if not may_have(bean, name)]
        if not missing:
            for name in _MEMBER_METHODS:
                check_shape(cls, name, bean.where, self._report, passed=())
        elif len(missing) == 1 and _misspelling(missing[0], cls, _MEMBER_METHODS):
            message = f"bean '{bean.id}' has no method '{missing[0]}', so it joins no transaction"
            self._warn_of_missing(bean, cls, missing[0], message, _MEMBER_METHODS)

    def _check_provides(self, bean: BeanDefinition, cls: type) -> bool:
        """Warn if the bean is not what it provides, and return whether it may be."""
        for hint, node in zip(bean.provides, bean.keys.sequence("provides"), strict=False):
            provided = origin_class(hint)
            if provided is None or is_subclass(cls, provided) or is_subclass(provided, cls):
                continue
            members = _public_members(provided)
            missing = [name for name in members if not may_have(bean, name)]
            required = [name for name in missing if _is_required(provided, name)]
            misspelt = [name for name in missing if _misspelling(name, cls, members)]
            is_unrelated = missing and len(missing) == len(members)
            if not (misspelt or is_unrelated or (required and _is_exact(bean))):
                continue
            message = (
                f"bean '{bean.id}' provides {provided.__name__}, but is {with_article(cls.__name__)}, "
                f"which lacks {quoted(misspelt or required or missing, limit=4)}"
            )
            if misspelt or not is_unrelated:
                self._warn_of_missing(bean, cls, (misspelt or required)[0], message, members)
            else:
                culprit = "the class" if _is_exact(bean) else "the factory's return hint"
                remedy = f"write 'provides: {code_name(cls)}', or correct {culprit}"
                self._report.warning("wrong-type", node.where, message, remedy)
            return False
        return True

    def _check_stand_in(self, bean: BeanDefinition, cls: type) -> None:
        """A replacement or a decorator may leave methods out, but not one that is called or is misspelt."""
        original = bean.undecorated if bean.wraps else bean.replacement_chain()[-1]
        original_class = origin_class(original.type)
        if original is bean or original_class is None or is_subclass(original_class, cls):
            return
        members = _public_members(original_class)
        missing = [
            name
            for name in members
            if inspect.isroutine(inspect.getattr_static(original_class, name, None))
            and not may_have(bean, name)
        ]
        callers = dict(self._uses(bean)) if missing and _is_exact(bean) else {}
        suspects = [name for name in missing if name in callers or _misspelling(name, cls, members)]
        if suspects:
            name, verb = suspects[0], "decorates" if bean.wraps else "replaces"
            message = f"bean '{bean.id}' {verb} '{original.id}', but {cls.__name__} has no method '{name}'"
            if name in callers:
                message += f", which {callers[name]} calls"
            self._warn_of_missing(bean, cls, name, message, members, where=bean.keys[verb].where)

    def _uses(self, bean: BeanDefinition) -> Iterator[tuple[str, str]]:
        """Yield each attribute that is read from a parameter which gets the bean, and who reads it."""
        users: list[tuple[Any, Any]] = [(each.type, each.dependencies) for each in self._plan.beans.values()]
        users += [(self._plan.function_of(call), call.dependencies) for call in self._calls]
        for user, dependencies in users:
            parameters = {ref.point.parameter for ref in dependencies.refs if ref.id == bean.id}
            for code in _code_in(user) if parameters else ():
                for first, second in pairwise(dis.get_instructions(code)):
                    is_pair = "FAST" in first.opname and isinstance(first.argval, tuple)
                    name = first.argval[-1] if is_pair else first.argval
                    is_read = second.opname in ("LOAD_ATTR", "LOAD_METHOD") and isinstance(name, str)
                    if is_read and (name in parameters or name.lstrip("_") in parameters):
                        yield second.argval, code.co_qualname

    def _warn_of_missing(
        self,
        bean: BeanDefinition,
        cls: type,
        name: str,
        message: str,
        correct: Collection[str],
        parameters: str = "",
        where: Location | None = None,
    ) -> None:
        where, hint = where or bean.where, f"define '{name}{parameters}' in {cls.__name__}"
        if misspelt := _misspelling(name, cls, correct):
            where = written_at(getattr(cls, misspelt), where, self._report)
            hint = f"rename '{misspelt}' to '{name}'"
        self._report.warning("unknown-method", where, message, hint)


def _is_exact(bean: BeanDefinition) -> bool:
    """Return whether the bean has just its type. A factory may return a subclass."""
    return bean.factory is not None and bean.factory.kind == "class"


def _is_required(cls: type, name: str) -> bool:
    is_protocol_method = vars(cls).get("_is_protocol") and inspect.isroutine(getattr(cls, name, None))
    return bool(is_protocol_method) or name in getattr(cls, "__abstractmethods__", ())


def _public_members(cls: type) -> list[str]:
    names = {*dir(cls), *(name for base in cls.__mro__ for name in annotations_of(base))}
    return sorted(name for name in names if not name.startswith("_"))


def _misspelling(name: str, cls: type, correct: Collection[str]) -> str | None:
    """Return the method of the class that seems meant as `name`. Those in `correct` are something else."""
    methods = [
        each
        for each in _public_members(cls)
        if each != name
        and each not in correct
        and isinstance(inspect.getattr_static(cls, each, None), FunctionType)
    ]
    matches = difflib.get_close_matches(name, methods, n=1, cutoff=_MIN_SIMILARITY)
    return matches[0] if matches and abs(len(matches[0]) - len(name)) <= 1 else None


def _code_in(user: Any) -> Iterator[CodeType]:
    if cls := origin_class(user):
        yield from methods_code(cls)
    elif isinstance(user, FunctionType):
        yield from code_of(user)
