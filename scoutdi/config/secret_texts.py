"""Lists the texts in a property's value that are to be masked in messages."""

from collections.abc import Iterable, Iterator
from typing import Any

from scoutdi.config.declarations import PropertyDeclaration
from scoutdi.values import models
from scoutdi.values.convert import text_of
from scoutdi.values.fields import alternatives, model_fields
from scoutdi.values.nodes import KeptNode, Node, ScalarNode, leaves, to_python
from scoutdi.values.wrappers import has_password, is_secret_type, is_url_type, revealed


def written_secrets(declaration: PropertyDeclaration, node: Node) -> Iterator[str]:
    """Yield the strings to mask for a secret value, as it is written."""
    if not _is_partly_secret(declaration):
        for leaf in leaves(node):
            if leaf.secret or (declaration.secret and not isinstance(leaf, KeptNode)):
                yield leaf.text or text_of(revealed(to_python(leaf)))


def converted_secrets(declaration: PropertyDeclaration, value: Any) -> Iterator[str]:
    """Yield the strings to mask for a secret value, as the app gets it."""
    yield from _texts_in(value, is_secret=False)
    if not _is_partly_secret(declaration):
        yield from map(text_of, revealed(value if isinstance(value, list) else [value]))


def secret_texts(value: Any) -> Iterator[str]:
    """Yield the strings to mask for a value that is public apart from its secret fields and passwords."""
    yield from _texts_in(value, is_secret=False)
    yield from urls_with_passwords(value)


def written_passwords(declaration: PropertyDeclaration, node: Node) -> list[ScalarNode]:
    """Return the texts in `node` that may be a URL with a password, if the property's type has URLs."""
    if not declaration.has_urls:
        return []
    return [leaf for leaf in leaves(node) if isinstance(leaf, ScalarNode) and has_password(leaf.text)]


def urls_with_passwords(value: Any) -> Iterator[str]:
    """Yield each of pydantic's URLs in `value`, at any depth, that has a password."""
    if is_url_type(type(value)) and has_password(str(value)):
        yield str(value)
    for part in _parts_of(value) or ():
        yield from urls_with_passwords(part)


def _is_partly_secret(declaration: PropertyDeclaration) -> bool:
    """Return whether only the value's secret fields, such as a `SecretStr`, are to be masked in messages."""
    options = alternatives(declaration.item)
    if "secret" in declaration.options or (len(options) == 1 and is_secret_type(options[0])):
        return False
    return models.has_secret_field(declaration.item)


def _texts_in(value: Any, is_secret: bool) -> Iterator[str]:
    """Yield the content of every secret field, such as a `SecretStr`, at any depth of `value`."""
    if hasattr(value, "get_secret_value"):
        yield from _texts_in(value.get_secret_value(), is_secret=True)
    elif (parts := _parts_of(value)) is not None:
        for part in parts:
            yield from _texts_in(part, is_secret)
    elif is_secret and value is not None:
        yield value.decode(errors="surrogateescape") if isinstance(value, bytes) else str(value)


def _parts_of(value: Any) -> Iterable[Any] | None:
    """Return the items of a collection or the fields of a model. None for any other value."""
    if isinstance(value, dict):
        return value.values()
    if isinstance(value, (list, tuple, set, frozenset)):
        return value
    if (fields := model_fields(type(value))) is None:
        return None
    if hasattr(value, "__dict__"):
        return list(vars(value).values())
    return [getattr(value, field.name, None) for field in fields]
