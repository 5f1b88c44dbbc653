"""Collects the values that each source (default, manifest, file, environment) gives each property."""

import copy
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from scoutdi.config import formats
from scoutdi.config.declarations import PropertyDeclaration, PropertyDeclarations
from scoutdi.config.dotenv import DotenvVariables
from scoutdi.config.doubts import SourceDoubt, SourceDoubts
from scoutdi.config.field_paths import FieldPath, as_variable, field_paths
from scoutdi.config.formats import Assignment
from scoutdi.config.secret_texts import written_passwords
from scoutdi.diagnostics.problems import Location, display_path
from scoutdi.diagnostics.report import Report
from scoutdi.manifest.file_tracker import FileTracker
from scoutdi.manifest.redaction import redact
from scoutdi.values import models
from scoutdi.values.nodes import MappingNode, Node, ScalarNode, from_python, is_null, leaves

if TYPE_CHECKING:
    from scoutdi.config.unknown_keys import KnownKeys

_MANIFEST_LAYER = 1  # The layer of `config.values`. The defaults are layer 0.
_JSON_NOTES = ("//", "$comment", "$schema")  # Keys that JSON files have for readers and editors.


@dataclass(frozen=True)
class SourceValue:
    """The value that one source gives a property, before it is expanded and converted.

    Attributes:
        source: The name of the source, as `Origin.source` shows it.
        path: The entry, item or field that it sets. Empty if it sets the whole value.
        is_literal: Whether `${...}` in it is ordinary text, which is not expanded.
        layer: The rank of the source, where a higher one wins. A file's imports share the file's layer.
        by_alias: Whether the source used an alias instead of the property's key.
        file_variable: The `NAME_FILE` variable that it comes from, if that may be meant for something else.
    """

    node: Node
    source: str
    path: tuple[str, ...] = ()
    is_literal: bool = False
    layer: int = 0
    by_alias: bool = False
    file_variable: ScalarNode | None = None


class PropertySources:
    """The values that the sources give the declared properties.

    It starts with the defaults. Add the other sources weakest first.

    Attributes:
        values_by_key: The values of each property, weakest first.
        variables: The values of the keys that start with `_`, which exist only for placeholders, and
            of those under an open prefix.
        dotenv: The variables that `.env` files set.
        prefix: The start of the names of the environment variables, such as `SHOP_`. It may be empty.
        unused_env_vars: The environment variables that have the prefix but set no property.
        has_errors: Whether a source could not be read, so that a property may only seem to be unset.
        doubts: The sources that seem meant for a key, but set nothing.
    """

    def __init__(
        self,
        declarations: PropertyDeclarations,
        prefix: str,
        files: FileTracker,
        manifest: MappingNode,
        env: Mapping[str, str],
    ) -> None:
        self.values_by_key: defaultdict[str, list[SourceValue]] = defaultdict(list)
        self.variables: dict[str, Node] = {}
        self.dotenv = DotenvVariables(env, self._sets_a_secret)
        self.unused_env_vars: list[ScalarNode] = []
        self.has_errors = False
        self.doubts = SourceDoubts(declarations, files.report)
        self._manifest = manifest
        self._file_values: dict[str, ScalarNode | None] = {}
        self._known_keys: KnownKeys | None = None
        self.declarations = declarations
        self.prefix = _normalise_prefix(prefix)
        self._files = files
        self.report = files.report
        self._layer = 0
        self._key_locations: dict[tuple[str, str], Location] = {}  # By file and key.
        for declaration in declarations:
            if declaration.default is not None:
                self._add_source_value(
                    declaration, SourceValue(declaration.default, f"default ({declaration.default.where})")
                )
            elif (
                declaration.shape == "model"
                and not declaration.optional
                and models.has_only_defaults(declaration.item)
            ):
                no_fields = MappingNode(declaration.where)
                self._add_source_value(declaration, SourceValue(no_fields, f"default ({declaration.where})"))

    def copy(self) -> "PropertySources":
        """Return a copy that discards its problems, to add the external values to."""
        clone = copy.copy(self)
        clone.values_by_key = defaultdict(
            list, {key: list(values) for key, values in self.values_by_key.items()}
        )
        clone.variables = dict(self.variables)
        clone.unused_env_vars = []
        clone.report = Report()
        clone._files = FileTracker(clone.report)
        clone._key_locations = {}
        clone._file_values = {}
        clone.doubts = SourceDoubts(self.declarations, clone.report)
        return clone

    def env_var_names(self, name: str) -> list[str]:
        """Return the environment variables that set the property `name`, strongest first."""
        dotted = name.replace("-", ".")
        snake = dotted.replace(".", "_")
        if self.prefix:
            return [self.prefix + snake.upper()]
        return list(dict.fromkeys([dotted, snake, dotted.upper(), snake.upper()]))

    def variables_of(self, declaration: PropertyDeclaration) -> list[str]:
        """Return the environment variables that set a property, or a field of it."""
        keys = (".".join((declaration.key, *path)) for path in field_paths(declaration))
        return [variable for key in keys for variable in self.env_var_names(key)]

    def _variables_at(self, declaration: PropertyDeclaration, path: FieldPath) -> list[str]:
        """Return the variables that set a property or one field of it, by its key and then by its aliases."""
        return [name for key in declaration.names for name in self.env_var_names(".".join((key, *path)))]

    def usual_variables_of(self, declaration: PropertyDeclaration) -> list[str]:
        """Return those of `variables_of` that are spelt like `DB_HOST`."""
        return [name for name in self.variables_of(declaration) if name.isupper() and "." not in name]

    def _sets_a_secret(self, variable: str) -> bool:
        """Return whether all of the variable's value is a secret, as that of a public field is not."""
        for each in self.declarations:
            if each.secret and (each.shape != "model" or "secret" in each.options):
                aliases = [name for alias in each.aliases for name in self.env_var_names(alias)]
                if variable in (*self.variables_of(each), *aliases):
                    return True
        return False

    def add_manifest_values(self, values: MappingNode) -> None:
        """Add the manifest's `config.values`."""
        self._layer = _MANIFEST_LAYER
        for key, node in formats.assignments_in(values):
            self.assign(key.text, key.where, node)

    def start_layer(self) -> None:
        """Begin the next source, which wins over all that have been added."""
        self._layer += 1

    def add_values(self, values: Mapping[str, object], label: str) -> None:
        """Add the values from `values=` or `--set`, as the source named `label`."""
        self.start_layer()
        for key, value in values.items():
            where = Location(f"{label} {key}")
            self.assign(str(key), where, from_python(value, where, "flat"), source=label)

    def add_environment(self, env: Mapping[str, str]) -> None:
        self.start_layer()
        locations = {name: Location(f"environment variable {name}") for name in env}
        self.add_env_vars(
            (ScalarNode(name, where), ScalarNode(env[name], where, "flat"))
            for name, where in locations.items()
        )

    def paths_among(self, declaration: PropertyDeclaration, variables: list[str]) -> list[FieldPath]:
        """Return the paths of a property and its fields, as deep as any of `variables` may reach."""
        if not declaration.has_models:
            return [()]

        def leads_on(path: FieldPath) -> bool:
            starts = tuple(as_variable(".".join((key, *path, ""))) for key in declaration.names)
            return any(variable.startswith(starts) for variable in variables)

        entries = [
            name
            for value in self.values_by_key[declaration.key]
            for name in value.path[:1] or getattr(value.node, "entries", ())
        ]
        return field_paths(declaration, dict.fromkeys(entries), leads_on)

    def add_env_vars(self, variables: Iterable[Assignment]) -> None:
        """Add the environment or `.env` variables that set a property, or a field of a model."""
        by_name = {key.text: (key, node) for key, node in variables}
        non_blank_names = {name for name, (_, node) in by_name.items() if getattr(node, "text", "").strip()}
        spellings = [as_variable(name).removeprefix(self.prefix) for name in non_blank_names]
        targets = [
            (declaration, path, self._variables_at(declaration, path))
            for declaration in self.declarations
            for path in self.paths_among(declaration, spellings)
        ]
        known_names = {name for _, _, names in targets for name in names}
        file_names = {name for name in non_blank_names - known_names if name.endswith(("_FILE", "_file"))}
        for declaration, path, names in targets:
            set_names = [name for name in names if name in non_blank_names]
            for name in reversed(set_names):
                _, node = by_name[name]
                source = f"{node.where} ({name})" if node.where.line else node.where.file
                if isinstance(node, ScalarNode) and not node.where.line and node.text.startswith(("'", '"')):
                    from scoutdi.config.stray_characters import strays_in_variable, with_strays

                    node = with_strays(node, strays_in_variable(node.text))
                self._add_source_value(declaration, SourceValue(node, source, path, is_literal=True))
            for name in reversed(names) if file_names else ():
                name += "_FILE" if name == name.upper() else "_file"
                if name in file_names and self._add_file_variable(
                    declaration, path, by_name[name], set_names
                ):
                    known_names.add(name)
        if self.declarations.open_prefixes.names:
            for name in sorted(non_blank_names - known_names, key=str.islower):
                key = name.removeprefix(self.prefix)
                if name in self.env_var_names(key) and self._keep_open_value(key, by_name[name][1], True):
                    known_names.add(name)
        if self.prefix:
            self.unused_env_vars += [
                by_name[name][0]
                for name in sorted(non_blank_names - known_names)
                if name.startswith(self.prefix)
            ]

    def _add_file_variable(
        self, declaration: PropertyDeclaration, path: FieldPath, variable: Assignment, rivals: list[str]
    ) -> bool:
        """Add the content of the file that `NAME_FILE` names. Return False if it has another use."""
        from scoutdi.config.file_variables import is_in_placeholder, may_name_own_file, read_value_file

        name, node = variable
        assert isinstance(node, ScalarNode)
        is_needed = not self.values_by_key[declaration.key] and not declaration.optional
        if not is_needed and not declaration.secret and may_name_own_file(name.text, node.text.strip()):
            return False
        if not is_needed and is_in_placeholder(name.text, self.placeholder_text()):
            return False
        if rivals:
            message = f"both {rivals[0]} and {name.text} are set, so the file is not read"
            self.report.warning("conflicting-keys", name.where, message, "unset one of them")
            return True
        value = read_value_file(".".join((declaration.key, *path)), name, node, self._files)
        if isinstance(value, SourceDoubt):
            self.doubts.pending.append(value)
            return True
        source = f"{display_path(value.where.file)} ({name.text})"
        unsure = None if is_needed or self.prefix or declaration.secret else name
        self._add_source_value(
            declaration, SourceValue(value, source, path, is_literal=True, file_variable=unsure)
        )
        return True

    def file_value_of(self, name: str, written: str = "") -> ScalarNode | None:
        """Return the value that `NAME_FILE` gives `${NAME}`, if it is meant for that and `NAME` does not win.

        `written` is further text with placeholders, which is that of a `.env` file.
        """
        variable = f"{name}_FILE"
        path = (self.dotenv.find(variable) or "").strip()
        if not path or self.dotenv.rank_of(name) >= self.dotenv.rank_of(variable):
            return None
        if name not in self._file_values:
            from scoutdi.config.file_variables import is_meant_for_placeholder, read_value_file

            self._file_values[name] = None
            if is_meant_for_placeholder(name, path, written + self.placeholder_text()):
                node = self.dotenv.node_of(variable) or ScalarNode(
                    path, Location(f"environment variable {variable}")
                )
                value = read_value_file(name, ScalarNode(variable, node.where), node, self._files)
                if isinstance(value, SourceDoubt):
                    self.report.warning(value.code, value.where, value.message, value.hint)
                else:
                    self._file_values[name] = value
                    self.dotenv.used_names.add(variable)
        return self._file_values[name]

    def placeholder_text(self) -> str:
        """Return the values that have placeholders, in the manifest and in the config files read so far."""
        values = (value for values in self.values_by_key.values() for value in values if not value.is_literal)
        nodes = (self._manifest, *self.variables.values(), *(value.node for value in values))
        texts = (leaf.text or "" for node in nodes for leaf in leaves(node))
        return "\n".join(text for text in texts if "${" in text)

    def assign(
        self, key: str, where: Location, node: Node, source: str = "", group: Assignment | None = None
    ) -> None:
        """Record `key = node` for the property that `key` sets. A nested mapping is split into dotted keys.

        Only a source whose values are literal passes `source`, its name. Any other is named by its location.
        `group` is the outermost key around this one that no property's key starts with.
        """
        declarations = self.declarations
        declaration, path = declarations.match(key) or (None, ())
        holds_keys = declaration is None or (declaration.shape == "single" and key in declarations.groups)
        if isinstance(node, MappingNode) and holds_keys:
            if group is None and key not in declarations.groups:
                group = ScalarNode(key, where), node
            for name, child in formats.assignments_in(node):
                self.assign(f"{key}.{name.text}", name.where, child, source, group)
        elif declaration is not None:
            if not source and getattr(node, "style", None) != "flat":
                self._check_duplicate(key, where)
            if path or not is_null(node):
                source_value = SourceValue(
                    node,
                    source or str(node.where),
                    path,
                    is_literal=bool(source),
                    by_alias=declaration.is_alias_in(key),
                )
                self._add_source_value(declaration, source_value)
            elif self._layer > _MANIFEST_LAYER and not source:
                message, hint = f"property '{declaration.key}' is not set", "write its value after the colon"
                self.doubts.pending.append(
                    SourceDoubt(key, "missing-property", where, message, hint, warns=False)
                )
        else:
            self._assign_undeclared(key, where, node, source, group)

    def _assign_undeclared(
        self, key: str, where: Location, node: Node, source: str, group: Assignment | None
    ) -> None:
        """Handle a key that sets no property: skip an empty one, store a `_variable`, and report the rest."""
        may_be_empty = key in self.declarations.groups or self._layer == _MANIFEST_LAYER
        if is_null(node) and may_be_empty and ":" not in key:
            return
        if key.endswith(_JSON_NOTES) and where.file.lower().endswith(".json"):
            return
        if self.declarations.any_secret:
            redact(node, self.report)
        if key.startswith("_") and not source:
            self.variables[key] = node
            if strays := getattr(node, "strays", None):
                self.report.warning(strays.code, node.where, strays.message, strays.hint)
        elif not self._keep_open_value(key.removeprefix(self.prefix), node, is_literal=bool(source)):
            self._report_unknown(key, where, node, group)

    def _keep_open_value(self, key: str, node: Node, is_literal: bool) -> bool:
        """Keep a value for placeholders if its key is under an open prefix. Return whether it is."""
        prefixes = self.declarations.open_prefixes
        if is_null(node):
            return prefixes.variable_for(f"{key}.") is not None
        if variable := prefixes.variable_for(key):
            self.variables[variable] = prefixes.value_of(node, is_literal)
        return variable is not None

    def _check_duplicate(self, key: str, where: Location) -> None:
        """Report a key that one file sets both nested and with dots, which the parser cannot detect."""
        first = self._key_locations.setdefault((where.file, key), where)
        if first != where:
            hint = f"it is also on line {first.line}; keep one of them"
            self.report.error("duplicate-key", where, f"'{key}' is set twice", hint)

    def _report_unknown(self, key: str, where: Location, node: Node, group: Assignment | None) -> None:
        from scoutdi.config.unknown_keys import KnownKeys

        self._known_keys = self._known_keys or KnownKeys(self.declarations, self.prefix)
        self.doubts.meant_keys.add(self._known_keys.report(key, where, node, group, self.report))

    def explains_absence(self, key: str) -> bool:
        """Return whether a problem in a source accounts for a required property or field that is not set."""
        return self.doubts.explain_absence(key) or self.has_errors

    def _add_source_value(self, declaration: PropertyDeclaration, source_value: SourceValue) -> None:
        if declaration.secret:
            redact(source_value.node, self.report)
        if strays := getattr(source_value.node, "strays", None):
            from scoutdi.config.stray_characters import explain_strays

            explain_strays(strays, source_value.node.where, declaration, source_value.path, self.report)
        for url in written_passwords(declaration, source_value.node):
            redact(url, self.report)
        source_values = self.values_by_key[declaration.key]
        index = len(source_values)
        # Within one source, the property's own name wins over an alias.
        while source_value.by_alias and index > 0:
            previous = source_values[index - 1]
            if previous.layer != self._layer or previous.by_alias:
                break
            index -= 1
        source_values.insert(index, replace(source_value, layer=self._layer))


def _normalise_prefix(prefix: str) -> str:
    """Return `env_prefix` as the start of a variable's name: `my-shop` becomes `MY_SHOP_`."""
    prefix = prefix.strip()
    if not prefix:
        return ""
    return re.sub(r"[.-]", "_", prefix).upper().rstrip("_") + "_"
