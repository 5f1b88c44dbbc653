"""Fills a parameter from its type hint."""

import logging
import re
import sys
from collections import abc
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Annotated, Any, Literal, TypeVar, get_args, get_origin

from scoutdi.beans.definitions import Ambient, Bean, Composed, Constant, Deferred, Ref, Source, Uses
from scoutdi.beans.index import Selection, Wanted, tie
from scoutdi.beans.markers import InjectionPoint, Lazy, Qualifier
from scoutdi.beans.signatures import NO_HINT, Parameter, Unresolved
from scoutdi.config.config import Property
from scoutdi.context.transactions import Transaction
from scoutdi.diagnostics.errors import AmbiguousBeanError, NoSuchBeanError
from scoutdi.diagnostics.problems import Location, a, nearest
from scoutdi.diagnostics.report import Report
from scoutdi.values.convert import MAPPINGS, SEQUENCES
from scoutdi.values.hints import members, origin_class, type_name, unwrap, without_none

_PLAIN_MODULES = (
    "builtins",
    "typing",
    "collections.abc",
    "datetime",
    "decimal",
    "pathlib",
    "pathlib._local",
    "uuid",
)


@dataclass(slots=True)
class Receiver:
    """A bean, job or other call whose parameters are being filled."""

    label: str
    where: Location
    target: Any = None
    bean: Bean | None = None  # Set only for a bean's own construction.
    uses: Uses = field(default_factory=Uses)
    # Something of it was reported, so an argument that seems missing may only be misspelt.
    damaged: bool = False
    lazy: bool = False
    args_hint: str = "set it in 'args'"

    def ref(
        self, bean: Bean, where: Location, parameter: str | None = None, wanted: Wanted | None = None
    ) -> Ref:
        point = InjectionPoint(self.bean.id if self.bean else None, self.target, parameter, *(wanted or ()))
        ref = Ref(bean.id, where, point, position=core.id if (core := bean.core).face is bean else None)
        (self.uses.lazy_refs if self.lazy else self.uses.refs).append(ref)
        return ref

    def deferred(
        self, wire: abc.Callable[[], Source | None], parameter: Parameter | None = None
    ) -> Source | None:
        was_lazy, self.lazy = self.lazy, True
        source = wire()
        self.lazy = was_lazy
        return source and Deferred(source, parameter, self.bean.id if self.bean else None)


class Autowiring:
    def __init__(self, selection: Selection, report: Report) -> None:
        self.selection = selection
        self.report = report
        # Reported later, when it is known who needs the receiver.
        self.missing: list[tuple[Receiver, Parameter, Wanted]] = []

    def fill(self, receiver: Receiver, parameter: Parameter) -> Source | None:
        """None to leave the parameter to its default, or after reporting it."""
        hint = parameter.hint
        if marker := _provide_marker(parameter):
            # It names its own bean, or else a provider that only `@inject` can supply.
            is_id = isinstance(marker.provider, str) and marker.modifier is None
            named = self.selection.by_id(marker.provider) if is_id else None
            return receiver.ref(named.face, receiver.where, parameter.name) if named else None
        if isinstance(hint, Unresolved):
            self._report_unresolved(receiver, parameter, hint)
            return None
        # The commonest case by far, a plain class that some bean is, needs none of the other tests.
        if type(hint) is type and not is_plain(hint):
            wanted = Wanted(hint)
            if found := self._candidates(receiver, wanted):
                return self._one(receiver, parameter, wanted, found)
        return self._source(receiver, parameter, Wanted.of(Any if hint is NO_HINT else hint))

    def _source(self, receiver: Receiver, parameter: Parameter, wanted: Wanted) -> Source | None:
        hint, optional = without_none(wanted.type)
        if optional:
            wanted = Wanted.of(hint, wanted.qualifiers)
        origin, arguments = get_origin(wanted.type) or wanted.type, get_args(wanted.type)
        if origin is Lazy and arguments:
            inner = Wanted.of(arguments[0], wanted.qualifiers)
            if optional and not self.selection.candidates(inner):
                return Constant(None) if parameter.required else None
            hint = (
                Annotated[(inner.type, *map(Qualifier, inner.qualifiers))] if inner.qualifiers else inner.type
            )
            again = parameter._replace(hint=hint, default=NO_HINT)
            return receiver.deferred(lambda: self._source(receiver, parameter, inner), again)
        if special := self._special(receiver, parameter, origin):
            return special
        if item := _item_of(wanted):
            return self._collection(receiver, parameter, origin, item)
        options = [Wanted.of(member, wanted.qualifiers) for member in members(wanted.type)]
        options = [option for option in options if option.qualifiers or not is_plain(option.type)]
        for option in options:
            if found := self._candidates(receiver, option, or_itself=parameter.required and not optional):
                return self._one(receiver, parameter, option, found)
        if not parameter.required:
            return None
        if not options:
            self._report_missing_argument(receiver, parameter)
        elif optional:
            return Constant(None)
        elif not receiver.damaged:
            self.missing.append((receiver, parameter, options[0]))
        return None

    def _special(self, receiver: Receiver, parameter: Parameter, origin: Any) -> Source | None:
        if origin is logging.Logger and not self.selection.candidates(Wanted(origin)):
            target = origin_class(receiver.target) or receiver.target
            name = getattr(target, "__qualname__", type(target).__qualname__)
            return Constant(logging.getLogger(f"{getattr(target, '__module__', None)}.{name}"))
        if origin is Transaction:
            lives_within = receiver.bean is None or receiver.bean.scope == "transaction"
            return Ambient("transaction" if lives_within else "transaction_stand_in")
        if origin is not InjectionPoint:
            return None
        if receiver.bean is None or receiver.bean.scope != "transient":
            message = f"{receiver.label} has no single InjectionPoint to get as '{parameter.name}'"
            self.report.error("bad-scope", receiver.where, message, "only a transient bean has one")
        return Ambient("point")

    def _candidates(self, receiver: Receiver, wanted: Wanted, or_itself: bool = False) -> Sequence[Bean]:
        found = self.selection.candidates(wanted)
        if receiver.bean is None or receiver.bean not in found:
            return found
        # A wrapper or composite of its own type means the others; with none, it is a cycle.
        return [bean for bean in found if bean is not receiver.bean] or (found if or_itself else [])

    def _one(self, receiver: Receiver, parameter: Parameter, wanted: Wanted, found: Sequence[Bean]) -> Source:
        winners = self.selection.winners(wanted, found)
        if len(winners) > 1 and not receiver.damaged:
            tied, _ = tie(wanted, winners)
            choice = f"{{{parameter.name}: {{ref: {winners[0].id}}}}}"
            hint = f"give one a lower 'order', or choose in 'args': {choice}"
            message = f"{receiver.label} needs one bean as '{parameter.name}', but {tied}"
            self.report.error("ambiguous-bean", receiver.where, message, hint)
            return Constant(None)
        return receiver.ref(winners[0].face, receiver.where, parameter.name, wanted)

    def _collection(
        self, receiver: Receiver, parameter: Parameter, origin: Any, item: Wanted
    ) -> Source | None:
        is_lazy = get_origin(item.type) is Lazy
        item = Wanted.of(get_args(item.type)[0], item.qualifiers) if is_lazy else item
        beans = [bean for bean in self._candidates(receiver, item) if receiver.bean not in bean.layers]
        if not beans and not parameter.required:
            return None
        refs = [partial(receiver.ref, bean.face, receiver.where, parameter.name, item) for bean in beans]
        parts: list[Any] = [receiver.deferred(ref) if is_lazy else ref() for ref in refs]
        if origin in MAPPINGS:
            return Composed(parts, partial(zipped, [bean.id for bean in beans]))
        return Composed(parts, SEQUENCES[origin])

    def _report_missing_argument(self, receiver: Receiver, parameter: Parameter) -> None:
        if receiver.damaged:
            return
        name, hint = parameter.name, parameter.hint
        why = (
            "it has no type hint" if hint is NO_HINT else f"{a(type_name(hint))} is never matched by its type"
        )
        example = "{property: some.key}" if origin_class(hint) is Property else "..."
        message = f"{receiver.label} has no value for '{name}': {why}"
        self.report.error(
            "missing-argument", receiver.where, message, f"{receiver.args_hint}: {{{name}: {example}}}"
        )

    def _report_unresolved(self, receiver: Receiver, parameter: Parameter, hint: Unresolved) -> None:
        message = (
            f"{receiver.label} has the hint '{hint.text}' on '{parameter.name}', "
            f"which cannot be resolved: {hint.reason}"
        )
        remedy = f"import it at run time, not under TYPE_CHECKING, or set '{parameter.name}' in 'args'"
        if parameter.required and not receiver.damaged:
            self.report.error("unresolved-hint", receiver.where, message, remedy)
        elif not parameter.required and self.selection.type_names().intersection(
            re.findall(r"\w+", hint.text)
        ):
            self.report.warning("unresolved-hint", receiver.where, f"{message}; it keeps its default", remedy)

    def raise_as_lookup_error(self) -> None:
        """For wiring that happens at run time, where a report has no place."""
        self.report_missing({})
        if problem := next((each for each in self.report.problems() if each.severity == "error"), None):
            kind = AmbiguousBeanError if problem.code == "ambiguous-bean" else NoSuchBeanError
            raise kind(f"{problem.message}; {problem.hint}")

    def report_missing(self, holders: abc.Mapping[str, str]) -> None:
        """`holders` gives, for a bean's id, one bean or job that needs it."""
        broken = [bean for bean in self.selection.declared.values() if bean.maker is None]
        suspects = [name.lower() for bean in broken for name in _written_names(bean)]
        for receiver, parameter, wanted in self.missing:
            name = type_name(origin_class(wanted.type) or wanted.type).lower()
            if any(name in suspect for suspect in suspects) or nearest(name, suspects):
                continue  # It is most likely the bean that has been reported already.
            chain = dict.fromkeys([receiver.bean.id] if receiver.bean else [])
            while chain and (holder := holders.get(next(reversed(chain)))) and holder not in chain:
                chain[holder] = None
            path = f" ({' -> '.join([*reversed(chain), str(wanted)])})" if len(chain) > 1 else ""
            message = f"{receiver.label} needs {a(wanted)} as '{parameter.name}', and no bean is one{path}"
            self.report.error("missing-bean", receiver.where, message, self.selection.type_advice(wanted))
        self.missing.clear()


def source_at_run_time(selection: Selection, parameter: Parameter, holder: str | None) -> Source:
    autowiring = Autowiring(selection, Report())
    bean = selection.declared.get(holder or "")
    receiver = Receiver(f"bean '{holder}'" if bean else "a Lazy", Location(""), bean and bean.type, bean)
    source = autowiring.fill(receiver, parameter)
    autowiring.raise_as_lookup_error()
    assert source
    return source


def _provide_marker(parameter: Parameter) -> Any:
    """dependency-injector's `Provide[...]`, as the default or in `Annotated`."""
    wiring = sys.modules.get("dependency_injector.wiring")
    found = (parameter.default, *unwrap(parameter.hint)[1]) if wiring else ()
    return next((each for each in found if wiring and isinstance(each, wiring.Provide)), None)


def zipped(keys: list[Any], values: list[Any]) -> dict[Any, Any]:
    return dict(zip(keys, values, strict=True))


def is_plain(hint: Any) -> bool:
    """Whether it is too common a type to say which bean is meant."""
    if hasattr(hint, "__supertype__"):
        return False
    if get_origin(hint) is Literal or isinstance(hint, TypeVar):
        return True
    cls = origin_class(hint)
    return cls is None or cls.__module__ in _PLAIN_MODULES or cls is Property


def _item_of(wanted: Wanted) -> Wanted | None:
    origin, arguments = get_origin(wanted.type), get_args(wanted.type)
    if origin in MAPPINGS and len(arguments) == 2 and arguments[0] is str:
        item = Wanted.of(arguments[1], wanted.qualifiers)
    elif origin in SEQUENCES and arguments and (origin is not tuple or arguments[-1] is ...):
        item = Wanted.of(arguments[0], wanted.qualifiers)
    else:
        return None
    return None if is_plain(item.type) else item


def _written_names(bean: Bean) -> list[str]:
    texts = [getattr(node, "text", None) or "" for node in bean.keys.entries.values()]
    return [
        bean.id.replace("_", ""),
        *(re.split("[:.]", text)[-1] for text in texts if re.search("[:.]", text)),
    ]
