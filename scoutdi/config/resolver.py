"""Resolves each property to its typed value, expanding the placeholders that refer to other values."""

from collections.abc import Collection, Mapping
from datetime import timedelta
from decimal import Decimal
from functools import cached_property
from typing import TYPE_CHECKING

from scoutdi.config import constraints
from scoutdi.config.declarations import PropertyDeclaration, PropertyDeclarations, Url
from scoutdi.config.open_maps import convert_open_map
from scoutdi.config.secret_texts import (
    converted_secrets,
    urls_with_passwords,
    written_passwords,
    written_secrets,
)
from scoutdi.config.sources import PropertySources, SourceValue
from scoutdi.config.value_slips import quotes_in_variable, quotes_kept, warn_of_misspelt_scheme
from scoutdi.diagnostics.problems import Location
from scoutdi.diagnostics.report import Explanation, Report
from scoutdi.manifest.redaction import redact
from scoutdi.values.conversion_error import ConversionError
from scoutdi.values.convert import convert, text_of
from scoutdi.values.frozen import freeze
from scoutdi.values.nodes import MappingNode, Node, ScalarNode, VariableOrigin, leaves, to_python
from scoutdi.values.placeholders import PlaceholderError, VariableValue, expand
from scoutdi.values.wrappers import revealed

if TYPE_CHECKING:
    from scoutdi.config.entries import EntryName
    from scoutdi.config.known_names import KnownNames
    from scoutdi.config.merged_values import ValueMerger
    from scoutdi.config.unset_values import UnsetValues

_ABSENT = VariableValue(None, "")  # The result for a part of a property that no source sets.


class _UnresolvedName(Exception):
    """Interrupts the resolution of a value, to have the name in `args` resolved first.

    It takes the place of recursion, so that a long chain of placeholders cannot overflow the stack.
    """


class PropertyResolver:
    """Computes the properties' values from their sources, and looks up the names in placeholders.

    Attributes:
        used_env_vars: The names that placeholders have looked up in the environment.
    """

    def __init__(
        self,
        declarations: PropertyDeclarations,
        sources: PropertySources,
        env: Mapping[str, str],
        report: Report,
        bean_ids: Collection[str] = (),
    ) -> None:
        self.declarations = declarations
        self.sources = sources
        self.used_env_vars: set[str] = set()
        self._env = env
        self._report = report
        self._resolved: dict[str, VariableValue | None] = {}  # None once its problem has been reported.
        self._resolving: dict[str, None] = {}  # A stack of the names that are being resolved.
        self._bean_ids = bean_ids
        self._nodes: dict[str, Node] = {}  # What each property's value was converted from.
        self._entry_owners: set[str] = set()  # The properties that a placeholder needs only a part of.
        self._read_by_parts: set[str] = set()  # Those of them that in turn need that placeholder.
        self._written_entries: dict[str, EntryName] = {}

    @cached_property
    def known_names(self) -> "KnownNames":
        from scoutdi.config.known_names import KnownNames

        return KnownNames(self.sources, self._env, self._bean_ids)

    @cached_property
    def _unset_values(self) -> "UnsetValues":
        from scoutdi.config.unset_values import UnsetValues

        return UnsetValues(self.sources, self.known_names, self.used_env_vars, self._report)

    def find(self, name: str) -> VariableValue | None:
        """Return the value for `${name}`, or None if nothing sets that name.

        The name is that of a property or a part of one, of a `_variable` in a config file, or of an
        environment variable.

        Raises:
            PlaceholderError: The name exists, but its value has a problem, which has been reported.
        """
        # In `PORT: ${PORT}`, the placeholder means the environment variable, not the property itself.
        is_self_reference = name.isupper() and name == next(reversed(self._resolving), None)
        declaration = self.declarations.by_name.get(name)
        if declaration and not is_self_reference:
            return self._value_of(declaration.key)
        if (entry_name := self._entry_name(name)) and (entry := self._find_entry(entry_name)):
            return entry
        if not name.isupper() and (variable := self.declarations.open_prefixes.variable_for(name)):
            if variable in self.sources.variables:
                return self._value_of(variable)
            if self.declarations.open_prefixes.config_only:
                raise PlaceholderError  # Only the bean knows the default.
            return None
        if is_self_reference or name not in self.sources.variables:
            return self._find_env_var(name)
        return self._value_of(name)

    def hint_for(self, name: str) -> str:
        """Return the hint for a placeholder whose name is not set."""
        entry_name = None if "|" in name else self._entry_name(name)
        if entry_name and (owner := self._resolved.get(entry_name.declaration.key)):
            return entry_name.hint_for_missing(owner)
        if entry_name:  # One part of a value names another.
            source_values = self.sources.values_by_key[entry_name.declaration.key]
            return entry_name.hint_for_unwritten(source_values)
        return self.known_names.hint_for(name)

    def explain(self, explanation: Explanation) -> None:
        self._report.explain(explanation)

    def _find_env_var(self, name: str) -> VariableValue | None:
        self.used_env_vars.add(name)
        if in_file := self.sources.file_value_of(name):
            self.used_env_vars.add(f"{name}_FILE")
            return VariableValue(in_file.text, in_file.text, origin=VariableOrigin(f"{name}_FILE"))
        text = self.sources.dotenv.find(name) or ""
        if not text.strip():
            return None
        node = self.sources.dotenv.node_of(name)
        if node is None:
            return VariableValue(
                text, text, origin=VariableOrigin(name), doubt=quotes_in_variable(name, text)
            )
        self.sources.dotenv.require(node)
        return VariableValue(text, text, node.secret, VariableOrigin(name, node.where))

    def _entry_name(self, name: str) -> "EntryName | None":
        if ("." not in name and "[" not in name) or name in self.declarations.by_name:
            return None
        from scoutdi.config.entries import EntryName

        return EntryName.parse(name, self.declarations)

    def _find_entry(self, name: "EntryName") -> VariableValue | None:
        """Return a part of a property's value. While that value waits for the part, it is read as written."""
        key = name.declaration.key
        if key not in self._resolved and (key in self._resolving or key in self._read_by_parts):
            self._written_entries[str(name)] = name
            entry = self._value_of(str(name))
            return None if entry is _ABSENT else entry
        if key not in self._resolved:
            self._entry_owners.add(key)
        return name.value_in(self._value_of(key), self._nodes.get(key), self._report.secrets)

    def _value_of(self, name: str) -> VariableValue:
        """Return the value of a property or `_variable`, which is resolved first if need be."""
        if name not in self._resolved:
            if self._resolving:
                raise _UnresolvedName(name)
            self._resolve(name)
        if (resolved := self._resolved[name]) is None:
            raise PlaceholderError
        return resolved

    def resolve_all(self) -> dict[str, VariableValue]:
        """Return the value of every property by key, leaving out those that have a problem."""
        for key in self.declarations.by_key:
            if key not in self._resolved:
                self._resolve(key)
        return {key: value for key in self.declarations.by_key if (value := self._resolved[key])}

    def _resolve(self, name: str) -> None:
        """Resolve `name` and every name that it needs into `_resolved`, and report any cycle."""
        stack = self._resolving = {name: None}
        while stack:
            name = next(reversed(stack))
            try:
                self._resolved[name] = self._try_resolve(name)
                del stack[name]
            except _UnresolvedName as unresolved:
                [needed] = unresolved.args
                if needed in stack:
                    self._break_cycle(needed)
                else:
                    stack[needed] = None

    def _break_cycle(self, needed: str) -> None:
        """Report the cycle that `needed` closes, unless it goes away when a property is read by parts."""
        stack = self._resolving
        names = list(stack)
        cycle = names[names.index(needed) :]
        for index, owner in enumerate(cycle[1:], 1):
            if owner in self._entry_owners and owner not in self._read_by_parts:
                self._read_by_parts.add(owner)
                for name in cycle[index:]:
                    del stack[name]
                return
        message = f"these values need each other: {' -> '.join([*cycle, needed])}"
        self._report.error("circular-variable", self._where(cycle[-1]), message, "write one of them out")
        self._resolved[cycle[-1]] = None
        del stack[cycle[-1]]

    def _where(self, name: str) -> Location:
        if entry_name := self._written_entries.get(name):
            written = entry_name.written_in(self.sources.values_by_key[entry_name.declaration.key])
            return written.node.where if written else entry_name.declaration.where
        return (self.sources.variables.get(name) or self.sources.values_by_key[name][-1].node).where

    def _try_resolve(self, name: str) -> VariableValue | None:
        """Return the value of a property or `_variable`, or None after reporting its problem.

        Raises `_UnresolvedName` if another name must be resolved first.
        """
        entry_name = self._written_entries.get(name)
        declaration = entry_name.declaration if entry_name else self.declarations.by_key.get(name)
        try:
            if entry_name:
                source_values = self.sources.values_by_key[entry_name.declaration.key]
                return entry_name.written_value(source_values, self._expand) or _ABSENT
            if declaration:
                return self._resolve_property(declaration)
            node = expand(self.sources.variables[name], self)
            value = node.text if isinstance(node, ScalarNode) else to_python(node)
            return VariableValue(value, text_of(value), any(leaf.secret for leaf in leaves(node)))
        except PlaceholderError as error:
            if declaration and declaration.secret and error.code:
                error.redact()
            error.report(self._report)
            return None

    def _resolve_property(self, declaration: PropertyDeclaration) -> VariableValue | None:
        """Return the value of a property, or None if it is invalid, or required and not set."""
        source_values = self.sources.values_by_key[declaration.key]
        if declaration.item is None:
            return None
        # With exactly one value, the conversion below checks the constraints and any default.
        if len(source_values) != 1:
            constraints.check_declaration(declaration, self._report)
        if not source_values and declaration.optional:
            return VariableValue(None, "", declaration.secret)
        if not source_values:
            self._unset_values.report_unset(declaration)
            return None
        return self._convert_and_check(declaration, source_values)

    def _convert_and_check(
        self, declaration: PropertyDeclaration, source_values: list[SourceValue]
    ) -> VariableValue | None:
        """Combine, convert and check a property's source values, and register any secret for masking."""
        subject = f"property '{declaration.key}'"
        secret = declaration.secret
        try:
            node, merger = self._combine(declaration, source_values)
            self._nodes[declaration.key] = node
            secret |= any(leaf.secret for leaf in leaves(node))
            if secret:
                redact(node, self._report)
                # Before the conversion, in which a validator may log the value, or warn of it.
                for text in written_secrets(declaration, node):
                    self._report.secrets.add(text)
            for url in written_passwords(declaration, node):
                self._report.secrets.add(url.text)
            if _is_blank(node) and declaration.optional and declaration.hint is not str:
                return VariableValue(None, "", secret)
            node = _trimmed(node, declaration)
            if declaration.is_open_map and isinstance(node, MappingNode):
                value = convert_open_map(declaration, node, self._report)
            else:
                value = convert(node, declaration.hint)
            if secret:
                for text in converted_secrets(declaration, value):
                    self._report.secrets.add(text)
            for text in urls_with_passwords(value) if declaration.has_urls else ():
                secret = True
                self._report.secrets.add(text)
            constraints.check(declaration, node, value, lambda constraint_node: expand(constraint_node, self))
        except ConversionError as conversion_error:
            from scoutdi.config.model_problems import explain_model_problems
            from scoutdi.config.unmeant_values import drop_unmeant_values

            if drop_unmeant_values(declaration, source_values, conversion_error, self._report):
                return self._resolve_property(declaration)
            problems = explain_model_problems(conversion_error.problems, declaration, self.sources)
            problems = [self._unset_values.blame_slip(problem, declaration.key) for problem in problems]
            ConversionError(problems).report(self._report, subject, secret=secret)
        except constraints.ConstraintError as constraint_error:
            constraint_error.conversion_error.report(
                self._report, f"'{constraint_error.name}' of {subject}", secret=secret
            )
        else:
            if declaration.item is Url and not declaration.secret:
                warn_of_misspelt_scheme(source_values[-1].node, subject, self._report)
            if merger:
                merger.warn(subject, self._report)
            doubt = quotes_kept(source_values[-1].node, value)
            return VariableValue(freeze(value), _placeholder_text(node, value), secret, doubt=doubt)
        return None

    def _combine(
        self, declaration: PropertyDeclaration, source_values: list[SourceValue]
    ) -> tuple[Node, "ValueMerger | None"]:
        """Return the node that results from the sources, and what has merged them, if anything has."""
        if declaration.shape == "single" and not declaration.keeps_types:
            return self._expand(source_values[-1]), None
        from scoutdi.config.merged_values import ValueMerger
        from scoutdi.config.precedence import apply_precedence

        merger = ValueMerger()
        return apply_precedence(declaration, source_values, self._expand, merger), merger

    def _expand(self, source_value: SourceValue) -> Node:
        if source_value.is_literal:
            self.sources.dotenv.require(source_value.node)
            return source_value.node
        declaration = self.declarations.by_key.get(next(reversed(self._resolving)))
        if declaration is None:
            return expand(source_value.node, self)
        # One text may spell a whole list or map.
        is_whole_text = isinstance(source_value.node, ScalarNode) and not source_value.path
        hint = declaration.item if is_whole_text else declaration.hint
        return expand(source_value.node, self, hint, source_value.path)


def _placeholder_text(node: Node, value: object) -> str:
    """Return the text that a placeholder inserts for `value`.

    Numbers and durations keep their spelling, so that `1.10` does not become `1.1` inside a longer string.
    """
    if isinstance(node, ScalarNode) and type(value) in (int, float, Decimal, timedelta):
        return node.text.strip()
    return text_of(revealed(value))


def _is_blank(node: Node) -> bool:
    return isinstance(node, ScalarNode) and not node.text.strip()


def _trimmed(node: Node, declaration: PropertyDeclaration) -> Node:
    """Strip the spaces around a URL or a value with `choices`. Any other text keeps its spaces."""
    if isinstance(node, ScalarNode) and (declaration.item is Url or "choices" in declaration.options):
        return ScalarNode(node.text.strip(" \t"), node.where, node.style, node.secret)
    return node
