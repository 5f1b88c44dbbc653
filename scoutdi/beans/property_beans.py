"""Lets a property whose type is a model be injected by that type.

Each such property has a hidden transient bean whose value is `${key}`. So it follows reloads as that
placeholder does, and can be overridden. Only a lookup that no real bean answers finds it.
"""

from collections.abc import Iterable, Mapping
from typing import Any

from scoutdi.beans.arguments import PlaceholderValue
from scoutdi.beans.definitions import BeanDefinition, FactorySpec
from scoutdi.beans.signatures import Parameter
from scoutdi.config.declarations import PropertyDeclaration
from scoutdi.config.model_types import describe_property_tie, properties_of_type
from scoutdi.diagnostics.errors import AmbiguousBeanError, NoSuchBeanError
from scoutdi.diagnostics.problems import Location
from scoutdi.values.hints import type_name
from scoutdi.values.nodes import ScalarNode, mapping_of

_NOWHERE = Location("<built-in>")


class PropertyBeans:
    """The hidden beans of one plan.

    Attributes:
        by_key: The bean of each property whose type is a model.
    """

    def __init__(self, declarations: Iterable[PropertyDeclaration] = (), first_position: int = 0) -> None:
        self._all_declarations = declarations
        self._declarations = [declaration for declaration in declarations if declaration.shape == "model"]
        self.by_key = {
            declaration.key: _definition(declaration, position)
            for position, declaration in enumerate(self._declarations, first_position)
        }

    def matching(self, hint: Any, qualifiers: tuple[str, ...]) -> list[PropertyDeclaration]:
        """Return the properties of the type `hint`. A property's qualifiers are its key and its aliases."""
        if not self._declarations:
            return []
        named = (each for each in self._declarations if set(each.names).issuperset(qualifiers))
        return properties_of_type(named, hint)

    def stands_in_for(self, key: str, hint: Any) -> bool:
        """Return whether a property has the type `hint`, so that `config_prefix` need not declare `key`."""
        return bool(self.matching(hint, ())) and not any(key in each.names for each in self._all_declarations)

    def find(self, key: object, hint: Any, qualifiers: tuple[str, ...]) -> BeanDefinition | None:
        """Return the bean for the lookup of `key`, or None. A tie raises `AmbiguousBeanError`."""
        matches = self.matching(hint, qualifiers)
        if len(matches) > 1:
            message = f"{describe_property_tie(hint, matches)}; ask for one as {qualified(hint, matches[0])}"
            raise AmbiguousBeanError(message, key, [match.key for match in matches])
        return self.by_key[matches[0].key] if matches else None


def qualified(hint: Any, declaration: PropertyDeclaration) -> str:
    """Return the type hint, as source code, that asks for this one property."""
    return f'Annotated[{type_name(hint)}, Qualifier("{declaration.key}")]'


def is_unset(bean: BeanDefinition, values: Mapping[PlaceholderValue, Any]) -> bool:
    """Return whether the bean stands for an optional property that has no value."""
    return bean.property_key is not None and values[bean.dependencies.placeholders[0]] is None


def value_or_default(property_key: str, parameter: Parameter, values: list[Any]) -> Any:
    """Return the one value of an optional property, or the parameter's default if it is not set."""
    if values[0] is not None:
        return values[0]
    if parameter.required:
        raise unset_error(property_key)
    return parameter.default


def unset_error(property_key: str | None, key: object = None) -> NoSuchBeanError:
    return NoSuchBeanError(
        f"the optional property '{property_key}' is not set; set it, or allow for None", key
    )


def _definition(declaration: PropertyDeclaration, position: int) -> BeanDefinition:
    key, model = declaration.key, declaration.item
    return BeanDefinition(
        f"scoutdi.config.{key}",
        declaration.where,
        mapping_of({"value": ScalarNode(f"${{{key}}}", _NOWHERE)}, _NOWHERE),
        position,
        built_in=True,
        property_key=key,
        factory=FactorySpec("value", f"${{{key}}}", declaration.where, bean_type=model),
        provides=(model | None,),
    )
