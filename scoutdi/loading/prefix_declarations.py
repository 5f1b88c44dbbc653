"""Declares the properties for the parameters of beans with `config_prefix`, and reports their conflicts."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

from scoutdi.beans.definitions import BeanDefinition
from scoutdi.beans.index import BeanIndex
from scoutdi.beans.planning.config_prefix import has_unknown_args, prefix_of, value_parameters
from scoutdi.beans.planning.factories import FactoryResolver
from scoutdi.beans.value_parameters import ValueParameter, parameter_default, parameter_description
from scoutdi.config.declarations import BeanProperties, PropertyDeclaration, PropertyDeclarations
from scoutdi.config.parameter_properties import declare_parameter, with_default
from scoutdi.config.prefixes import OpenPrefixes, dotted_form
from scoutdi.diagnostics.problems import Location, with_article
from scoutdi.diagnostics.report import Report
from scoutdi.values.hints import bare_type, type_name


class _Use(NamedTuple):
    """One bean's parameter for a property. `default` is None also if the default cannot be told."""

    bean: BeanDefinition
    value: ValueParameter
    default: Any
    description: str
    is_used: bool  # False if the bean is switched off or replaced.
    has_errors: bool

    @property
    def where(self) -> Location:
        return self.bean.keys["config_prefix"].where

    @property
    def is_required(self) -> bool:
        return self.is_used and not self.value.has_default and not self.value.accepts_none


class PrefixDeclarations:
    """Collects the declarations. Add the beans that are in use before the others.

    Attributes:
        by_key: The declarations so far. They include the written ones that a parameter completes.
        open_prefixes: The prefixes of the beans whose parameters are not known.
    """

    def __init__(self, written: PropertyDeclarations, report: Report) -> None:
        self.by_key: dict[str, PropertyDeclaration] = {}
        self.open_prefixes: list[str] = []
        self._written = written
        self._report = report
        self._uses: dict[str, list[_Use]] = {}
        self._broken: dict[str, Location] = {}  # The prefixes of the beans that the planner will report.

    def add(self, bean: BeanDefinition, factories: FactoryResolver, index: BeanIndex, is_used: bool) -> None:
        """Declare a property for each value parameter that the bean's `args` leave out."""
        prefix = prefix_of(bean.keys) or ""
        signature = factories.signatures.get(bean)
        if not prefix or bean.factory is None or signature is None:
            is_mistake = not prefix or bean.factory is None or "config_prefix" not in bean.inherited
            if is_mistake and is_used:
                self._broken[prefix] = bean.where
            if is_mistake and (prefix or is_used):
                self.open_prefixes.append(prefix)
            return
        target = bean.factory.target
        has_errors = is_used and (bean.keys.has_errors or has_unknown_args(bean, signature))
        for value in value_parameters(bean, factories, index):
            key = f"{prefix}.{value.parameter.name}"
            written = self._written.by_name.get(key)
            key = written.key if written else key
            uses = self._uses.setdefault(key, [])
            if is_used or not uses:
                default = parameter_default(target, value.parameter)
                description = parameter_description(target, value.parameter)
                uses.append(_Use(bean, value, default, description, is_used, has_errors))
                self.by_key[key] = self._declare(key, uses, written)

    def lacks_any(self, names: Iterable[str], prefix: str) -> bool:
        """Return whether one of `names` is under `prefix`, and no declaration so far says what it is."""
        start = f"{dotted_form(prefix)}."
        complete = [name for name, each in self._written.by_name.items() if each.names_its_type]
        known = {dotted_form(name) for name in (*complete, *self.by_key)}
        return any(
            name.startswith(start) and name.partition("[")[0] not in known
            for name in (dotted_form(name) for name in names if not name.isupper())
        )

    def finish(self, mentioned: Iterable[str]) -> BeanProperties:
        """Return the result. A `mentioned` key of a broken bean counts as reported, not as unknown."""
        self._check_nesting()
        for key in mentioned:
            for prefix, where in self._broken.items():
                is_covered = key.startswith(f"{prefix}.") if prefix else "." in key
                if is_covered and key not in self.by_key and key not in self._written.by_name:
                    self.by_key[key] = _invalid(replace(declare_parameter(key, where, str), secret=True))
        return BeanProperties(self.by_key, OpenPrefixes(tuple(self.open_prefixes)))

    def _declare(
        self, key: str, uses: list[_Use], written: PropertyDeclaration | None
    ) -> PropertyDeclaration:
        """Return the declaration for all `uses` of a key. Each key of a `written` one wins."""
        first = uses[0]
        declaration = declare_parameter(key, first.where, first.value.hint)
        if written and written.names_its_type:
            declaration = replace(written, secret=written.secret or declaration.secret)
        elif not self._have_one_type(key, uses):
            return _invalid(replace(declaration, secret=True))
        elif written:
            declaration = replace(
                written,
                shape=declaration.shape,
                item=declaration.item,
                parameter_hint=declaration.parameter_hint,
                keeps_types=declaration.keeps_types,
                is_open_map=False,
                secret=written.secret or declaration.secret,
            )
        declaration = replace(
            declaration,
            description=declaration.description or first.description,
            options=declaration.options.copy(),
        )
        declaration.options.has_errors |= any(use.has_errors for use in uses)
        is_written_required = "optional" in declaration.options and not declaration.optional and first.is_used
        if declaration.item is None or is_written_required:
            return declaration
        if "default" not in declaration.options:
            declaration = self._with_parameter_default(declaration, uses)
        if all(use.value.accepts_none for use in uses) or (declaration.default is None and not first.is_used):
            return replace(declaration, optional=True)
        return declaration

    def _with_parameter_default(
        self, declaration: PropertyDeclaration, uses: list[_Use]
    ) -> PropertyDeclaration:
        having = [use for use in uses if use.value.has_default]
        if not having:
            return declaration
        first, last = having[0], having[-1]
        if first.default is not last.default and first.default != last.default:
            beans = f"beans {first.bean} and '{last.bean.id}'"
            message = f"{beans} give property '{declaration.key}' different defaults"
            self._report_conflict(last, message, "default")
            return _invalid(declaration)
        assert first.bean.factory
        result = with_default(declaration, first.default, Location(first.bean.factory.name))
        is_required = result.default is None and any(use.is_required for use in uses)
        return declaration if is_required else result

    def _have_one_type(self, key: str, uses: list[_Use]) -> bool:
        """Return whether the beans agree on the property's type, and report the latest one if it does not."""
        first, last = uses[0], uses[-1]
        types = [bare_type(use.value.hint) for use in uses]
        if types[0] != types[-1]:
            message = (
                f"property '{key}' is {with_article(type_name(types[0]))} for bean {first.bean}, "
                f"and {with_article(type_name(types[-1]))} for bean '{last.bean.id}'"
            )
            self._report_conflict(last, message, "type")
        return all(each == types[0] for each in types)

    def _report_conflict(self, use: _Use, message: str, setting: str) -> None:
        hint = f"give one bean another prefix, or declare the key under config.properties with a '{setting}'"
        self._report.error("duplicate-property", use.where, message, hint)

    def _check_nesting(self) -> None:
        """Report each prefix inside a map or a model, which would take the values that are meant for it."""
        declarations = self._written.by_name | self.by_key
        for key, uses in self._uses.items():
            parent_key = key
            while key not in self._written.by_name and (parent_key := parent_key.rpartition(".")[0]):
                parent = declarations.get(parent_key)
                if parent and parent.shape != "single" and uses[0].is_used:
                    message = (
                        f"the keys of bean '{uses[0].bean.id}' would be entries of "
                        f"the property '{parent_key}' ({parent.where})"
                    )
                    self._report.error("duplicate-property", uses[0].where, message, "choose another prefix")
                    self.by_key[key] = _invalid(self.by_key[key])


def _invalid(declaration: PropertyDeclaration) -> PropertyDeclaration:
    """Mark a property whose problem is reported, so that its values and its uses are not."""
    return replace(declaration, item=None)
