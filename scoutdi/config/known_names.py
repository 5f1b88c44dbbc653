"""Knows every name that a placeholder could mean, and words the hint for one that is not set."""

import re
from collections.abc import Collection, Iterable, Mapping
from functools import cached_property

from scoutdi.config.declarations import PropertyDeclaration
from scoutdi.config.entries import EntryName
from scoutdi.config.field_paths import field_paths
from scoutdi.config.near_misses import near_miss, words_of
from scoutdi.config.sources import PropertySources
from scoutdi.diagnostics.problems import closest_match, quoted

# What other tools put before a name, as in `${env.HOME}` and `{{ .Values.port }}`.
_NAMESPACE = re.compile(
    r"^\.?(?:(?:oc\.|os\.|process\.)?env(?:iron)?|this|self|vars?|values|config|settings|secrets)\.",
    re.IGNORECASE,
)
_OTHER_FALLBACK = re.compile(r"([\w.]+?) *(?:-|=|,|\?\?|\|\|| or ) *(.*)", re.DOTALL)


class KnownNames:
    """The names of an app's properties, variables and beans."""

    def __init__(self, sources: PropertySources, env: Mapping[str, str], bean_ids: Collection[str]) -> None:
        self.declarations = sources.declarations
        self.bean_ids = bean_ids
        self._sources = sources
        self._env = env

    @cached_property
    def _properties_by_words(self) -> dict[tuple[str, ...], str]:
        return {words_of(name): name for name in self.declarations.by_name}

    @cached_property
    def _property_variables(self) -> set[str]:
        """The environment variables that would set a property."""
        sources = self._sources
        aliases = (variable for name in self.declarations.by_name for variable in sources.env_var_names(name))
        return {
            *aliases,
            *(variable for each in self.declarations for variable in sources.variables_of(each)),
        }

    @cached_property
    def _set_variables(self) -> list[str]:
        dotenv = self._sources.dotenv
        return [name for name in (*dotenv.values, *self._env) if (dotenv.find(name) or "").strip()]

    def is_variable(self, name: str) -> bool:
        return name in self._sources.variables or self._sources.dotenv.find(name) is not None

    def spelling_of(self, name: str) -> str | None:
        """Return the name for a placeholder, if `name` is that of a property or variable in any style."""
        if name in self.declarations.by_name or self.is_variable(name):
            return name
        if name.isupper():
            return name if name in self._property_variables else None
        if EntryName.parse(name, self.declarations):
            return name
        if (bare := without_namespace(name)) != name:
            return self.spelling_of(bare)
        variable = "_".join(words_of(name)).upper()
        in_dotenv = variable if variable in self._sources.dotenv.values else None
        return self._properties_by_words.get(words_of(name), in_dotenv)

    def bean_named(self, name: str) -> str | None:
        """Return the id of the bean that `name` or `name.attribute` names."""
        bean_id = name.partition(".")[0]
        return bean_id if bean_id in self.bean_ids else None

    def stray_variable_for(self, variable: str, among: Iterable[str] | None = None) -> str | None:
        """Return a variable that is set, sets no property, and was probably meant to be `variable`."""
        candidates = self._set_variables if among is None else among
        strays = [name for name in candidates if name not in self._property_variables]
        # The shell's own variables have one word, and nobody has meant them for this app.
        strays = [name for name in strays if "_" in name or name in self._sources.dotenv.values]
        if (unprefixed := variable.removeprefix(self._sources.prefix)) in strays:
            return unprefixed
        if as_key := [name for name in strays if "." in name and words_of(name) == words_of(unprefixed)]:
            return as_key[0]
        prefixed = self._sources.prefix + variable
        return prefixed if prefixed in strays else near_miss(variable, strays)

    def variable_meant_by(self, name: str) -> str | None:
        """Return a variable that is set, and that the placeholder `${name}` was probably meant to name."""
        return near_miss(name, self._set_variables) or self.stray_variable_for(name)

    def hint_for(self, name: str) -> str:
        """Return the hint for a placeholder whose name is not set."""
        fallback = f"give a fallback: ${{{name}:...}}"
        if declaration := self.declarations.by_name.get(name):
            return f"this property has no value; {self._how_to_set(declaration)}, or {fallback}"
        if self.bean_named(name) and not near_miss(name, self.declarations.by_name):
            return f"'{self.bean_named(name)}' is a bean; to pass it, write {{ref: {name}}}"
        if respelt := self.respelt(name):
            return respelt
        if name.isupper():
            return self._hint_for_variable(name)
        if variable := self.variable_meant_by(name):
            fallback = f"did you mean ${{{variable}}}, which is set?"
        elif nearest_name := closest_match(name, self._sources.variables):
            fallback = f"did you mean '{nearest_name}'?"
        elif bean_id := near_miss(name, self.bean_ids):
            fallback = f"to pass the bean '{bean_id}', write {{ref: {bean_id}}}"
        else:
            fallback = f"declare the property or set the variable, or {fallback}"
            if unused := self._unused_siblings(name):
                fallback = f"did you mean {quoted(unused)}? If not, {fallback}"
        if name in self.declarations.groups:
            members = [key for key in self.declarations.by_name if key.startswith(f"{name}.")]
            return f"'{name}' only begins the keys of properties; name one, such as ${{{members[0]}}}"
        return self.declarations.hint_for(name, fallback)

    def _unused_siblings(self, name: str) -> list[str]:
        """Return the few properties of the same group that no placeholder names, as after a renaming."""
        group, text = name.rpartition(".")[0], self._sources.placeholder_text()
        keys = [
            key for key in self.declarations.by_key if key.rpartition(".")[0] == group and key not in text
        ]
        return keys if group and len(keys) <= 3 else []

    def hint_for_slip(self, name: str) -> str:
        """Return a hint if `name` is a slip for that of a property or of a variable that is set, or ""."""
        if name in self.declarations.by_name or self.is_variable(name):
            return ""
        meant = near_miss(name, [*self.declarations.by_name, *self._set_variables])
        return f"did you mean ${{{meant}}}?" if meant else ""

    def hint_for_bare_field(self, variable: str, key: str) -> str:
        """Return a hint if a `.env` file has a field's variable without its property's `key`, or else ""."""
        sources = self._sources
        bare = variable.removeprefix(f"{sources.env_var_names(key)[-1]}_")
        if bare not in sources.dotenv.values or bare in self._property_variables:
            return ""
        keys = (".".join((key, *path)) for path in field_paths(self.declarations.by_key[key]))
        field = next((each for each in keys if variable in sources.env_var_names(each)), None)
        remedy = f"rename it to {variable}, or write '{field}: ${{{bare}}}' under config.values"
        return f"{sources.dotenv.values[bare].where} sets {bare}; {remedy}" if field else ""

    def _how_to_set(self, declaration: PropertyDeclaration) -> str:
        variable = self._sources.env_var_names(declaration.key)[-1]
        return f"set '{declaration.key}' in a config file or as {variable}"

    def _hint_for_variable(self, name: str) -> str:
        if variable := self.variable_meant_by(name):
            return f"did you mean ${{{variable}}}, which is set?"
        blank = f"{name} is blank, which counts as unset; " if self.is_variable(name) else ""
        hint = f"{blank}set the environment variable {name}, or give a fallback: ${{{name}:...}}"
        key = self._properties_by_words.get(words_of(name.removeprefix(self._sources.prefix)))
        return f"{hint}; for the property, write ${{{key}}}" if key else hint

    def respelt(self, name: str) -> str:
        """Return the hint for a name that has another tool's namespace, filter or fallback in it, or ""."""
        if (bare := without_namespace(name)) != name and (bare.isupper() or self.spelling_of(bare)):
            return f"write ${{{self.spelling_of(bare) or bare}}}"
        first, _, rest = (part.strip() for part in name.partition("|"))
        if rest and not rest.startswith("|"):
            if default := re.fullmatch(r"""default *[( ] *["']?(.*?)["']? *\)?""", rest):
                return f"write ${{{first}:{default[1]}}}"
            return f"the only filter is |url, as in ${{{first}|url}}; a fallback follows a colon"
        if required := re.fullmatch(r"([\w.]+)\?([^?].*|)", name):
            return f"write ${{{required[1]}:?{required[2]}}}"
        other = _OTHER_FALLBACK.fullmatch(name)
        if other and (other[1].isupper() or self.spelling_of(other[1])):
            is_misspelt_key = not other[1].isupper() and near_miss(name, self.declarations.by_name)
            return "" if is_misspelt_key else f"write {placeholder_for(other[1], other[2])}"
        if name.startswith("$"):
            return f"write ${{{name.lstrip('$')}}}"
        return ""


def without_namespace(name: str) -> str:
    return _NAMESPACE.sub("", name, count=1)


def placeholder_for(name: str, fallback: str | None = None) -> str:
    """Return the placeholder for a name, with the fallback that another tool's syntax has given it."""
    if fallback is None:
        return f"${{{name}}}"
    fallback = fallback.strip().strip("\"'")
    return f"${{{name}:{'-' if fallback.startswith(('-', '?')) else ''}{fallback}}}"
