"""Finds the line of the app's Python code that is to blame for an error of a bean or a call.

Such lines are known only where the source may be read. Elsewhere, the error stays in the manifest.
"""

import builtins
import dis
import inspect
import re
import sys
from collections.abc import Collection, Sequence
from itertools import pairwise
from types import FunctionType
from typing import Any, NamedTuple

from scoutdi.beans.index import BeanIndex
from scoutdi.beans.planning.common_types import is_common_type
from scoutdi.beans.planning.injection_target import InjectionTarget
from scoutdi.beans.planning.members import code_of, methods_code, stored_names
from scoutdi.beans.signatures import NO_HINT, Parameter, method_signature, signature_of
from scoutdi.diagnostics.problems import Location, closest_match
from scoutdi.diagnostics.report import Report
from scoutdi.diagnostics.spelling import words_of
from scoutdi.values.annotations import annotations_of, module_namespace
from scoutdi.values.hints import origin_class

_METHODS = (FunctionType, property, staticmethod, classmethod)


class Blame(NamedTuple):
    """An error. One place in the code is one `cause`, however many beans it affects."""

    where: Location
    message: str
    hint: str
    cause: Location | None = None

    def moved_to(self, place: Location, hint: str) -> "Blame":
        return Blame(place, f"{self.message} (see {self.where})", hint, place)

    def report(self, code: str, report: Report) -> None:
        report.error(code, self.where, self.message, self.hint, cause=self.cause)


def blame_abstract_class(blame: Blame, cls: Any, report: Report) -> Blame:
    """Blame a class that is meant to implement its bases, or the method that misspells its override."""
    missing = sorted(getattr(cls, "__abstractmethods__", ()))
    for name in missing:
        declarer = next((base for base in cls.__mro__ if name in vars(base)), cls)
        members = {
            each: member.fget if isinstance(member, property) else member
            for base in cls.__mro__[: cls.__mro__.index(declarer)]
            for each, member in vars(base).items()
            if isinstance(member, _METHODS) and not hasattr(declarer, each)
        }
        if (slip := closest_match(name, members)) and (place := report.find_definition(members[slip])):
            return blame.moved_to(place, f"rename '{slip}' to '{name}'")
    is_leaf = missing and not (type.__subclasses__(cls) or vars(cls).keys() & missing)
    place = report.find_definition(cls) if is_leaf else None
    return blame.moved_to(place, blame.hint) if place else blame


def blame_missing_hints(
    blame: Blame, receiver: InjectionTarget, parameters: Sequence[Parameter], index: BeanIndex, report: Report
) -> Blame:
    """Blame a parameter without a hint, if it has the name of a bean or the other parameters have hints."""
    names = [each.name for each in parameters if each.hint is NO_HINT and each.name != "self"]
    place = report.find_definition(_parameter_owner(receiver, names[0]), names[0]) if names else None
    if place is None:
        return blame
    typed = [f"'{name}: {cls.__name__}'" for name in names if (cls := _type_called(name, receiver, index))]
    example = f", as in {' and '.join(typed)}" if typed else ""
    target, method = receiver.target, receiver.method
    signature = method_signature(target, method) if method else signature_of(target)
    others = [
        each.hint is not NO_HINT
        for each in (signature.parameters if signature else ())
        if each.required and not each.variadic and each.name not in names
    ]
    # A bean's other parameters without a hint show that its `args` are meant to fill them all.
    names_beans = len(typed) == len(names) and (all(others) or receiver.bean is None)
    if len(names) == len(parameters) and (names_beans or (others and all(others))):
        return blame.moved_to(place, f"add a type hint{example}, or {blame.hint}")
    return blame._replace(hint=f"{blame.hint}; to get a bean, add a type hint at {place}{example}")


def blame_unresolved_hint(
    blame: Blame, receiver: InjectionTarget, parameter: Parameter, index: BeanIndex, report: Report
) -> Blame:
    """Blame the import that only a type checker makes, or else the hint."""
    owner = _parameter_owner(receiver, parameter.name)
    place = report.find_definition(owner, parameter.name)
    if place is None:
        return blame
    namespace = module_namespace(inspect.unwrap(owner))
    written = re.findall(r"(?<![\w.])\w+", parameter.hint.text)
    name = next(
        (each for each in written if each not in namespace and f"'{each}'" in parameter.hint.reason), None
    )
    if name is None:
        return blame.moved_to(place, blame.hint)
    if imported := report.find_definition(sys.modules.get(owner.__module__), name):
        return blame.moved_to(imported, blame.hint)
    classes = {cls.__name__: cls for cls in _bean_classes(index)}
    if name in classes:
        module = "scoutdi" if classes[name].__module__.startswith("scoutdi.") else classes[name].__module__
        return blame.moved_to(place, f"import it: from {module} import {name}")
    meant = closest_match(name, [*(key for key, each in namespace.items() if callable(each)), *classes])
    return blame.moved_to(place, f"did you mean '{meant}'?" if meant else f"import or define '{name}'")


def blame_parameter_name(
    blame: Blame, receiver: InjectionTarget, name: str, known: Collection[str], report: Report
) -> Blame:
    """Blame the parameter that is nearly called `name`, if its code uses `name`. Else mention its line."""
    meant = closest_match(name, known)
    owner: Any = _parameter_owner(receiver, meant) if meant else None
    place = report.find_definition(owner, meant) if meant else None
    if meant is None or place is None:
        return blame
    if isinstance(owner, type):
        is_slip = _lacks_own_attribute(receiver.target, name)
    else:
        is_slip = _lacks_global(inspect.unwrap(owner), name)
    return _blame_name(blame, place, meant, name, is_slip)


def blame_method_name(blame: Blame, owner: Any, name: str, known: Collection[str], report: Report) -> Blame:
    """Blame the method that is nearly called `name`, if its class uses `name`. Else mention its line."""
    meant = closest_match(name, known)
    place = report.find_definition(getattr(origin_class(owner), meant, None)) if meant else None
    if meant is None or place is None:
        return blame
    return _blame_name(blame, place, meant, name, _lacks_own_attribute(owner, name))


def _blame_name(blame: Blame, place: Location, written: str, name: str, is_slip: bool) -> Blame:
    if is_slip:
        return blame.moved_to(place, f"rename '{written}' to '{name}'")
    return blame._replace(hint=f"{blame.hint} If '{name}' is right, correct {place}")


def _lacks_own_attribute(owner: Any, name: str) -> bool:
    """Return whether a method of the class reads `self.name`, and none sets it."""
    cls = origin_class(owner)
    codes = list(methods_code(cls)) if cls and not hasattr(cls, name) else []
    return not any(name in stored_names(code) for code in codes) and any(
        step.argval == name and step.opname in ("LOAD_ATTR", "LOAD_METHOD") and before.argval == "self"
        for code in codes
        for before, step in pairwise(dis.get_instructions(code))
    )


def _lacks_global(function: FunctionType, name: str) -> bool:
    """Return whether the function reads a variable of this name that does not exist."""
    steps = (step for code in code_of(function) for step in dis.get_instructions(code))
    is_defined = name in function.__globals__ or hasattr(builtins, name)
    return not is_defined and any(step.argval == name and step.opname == "LOAD_GLOBAL" for step in steps)


def _parameter_owner(receiver: InjectionTarget, name: str) -> Any:
    """Return the function that has the parameter, or the class that has it as a field."""
    cls = origin_class(receiver.target)
    if cls is None or receiver.method:
        function = getattr(cls, receiver.method, None) if receiver.method else receiver.target
        return getattr(function, "__func__", function)
    for base in cls.__mro__:
        init = vars(base).get("__init__")
        codes = code_of(init) if isinstance(init, FunctionType) else ()
        if any(name in code.co_varnames and not code.co_filename.startswith("<") for code in codes):
            return init
        if name in annotations_of(base):
            return base
    return None


def _type_called(name: str, receiver: InjectionTarget, index: BeanIndex) -> type | None:
    """Return the type that a parameter of this name most likely asks for."""
    words = words_of(name)
    classes = [cls for cls in _bean_classes(index) if cls is not receiver.target]
    bean = index.by_id(name)
    named = origin_class(bean.provides[0] if bean.provides else bean.type) if bean else None
    for fitting in (
        [cls for cls in classes if words_of(cls.__name__) == words],
        [cls for cls in classes if cls is named],
        [cls for cls in classes if words_of(cls.__name__)[-len(words) :] == words],
        [cls for cls in classes if words_of(cls.__name__)[-1].startswith(name)],
    ):
        if len(fitting) == 1:
            return fitting[0]
    return None


def _bean_classes(index: BeanIndex) -> list[type]:
    """Return the classes by which a bean can be asked for."""
    hints = (hint for bean in index.declared.values() if bean.factory for hint in (bean.type, *bean.provides))
    bases = (base for hint in hints for base in getattr(origin_class(hint), "__mro__", ()))
    return [cls for cls in dict.fromkeys(bases) if words_of(cls.__name__) and not is_common_type(cls)]
