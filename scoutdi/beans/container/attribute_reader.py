"""Reads the attribute or the bound method that `{ref: bean.attribute}` names."""

from collections.abc import Callable
from typing import Any

from scoutdi.beans.arguments import AttributeRef
from scoutdi.diagnostics.errors import ScoutError
from scoutdi.diagnostics.problems import suggest, with_article


def read_attribute(source: AttributeRef, bean: Any) -> Any:
    """Return the attribute of the bean. If it has none, raise a `ScoutError` that names the reference."""
    value = bean
    for name in source.path:
        try:
            value = getattr(value, name)
        except AttributeError as error:
            if error.name != name:  # A mistake inside a property.
                raise
            names = [known for known in dir(value) if not known.startswith("_")]
            raise ScoutError(
                f"{source.subject} refers to '{source.text}' ({source.ref.where}), but "
                f"{with_article(value.__class__.__name__)} has no attribute '{name}'; "
                f"{suggest(name, names, 'correct the name, or set the attribute when the bean is created')}"
            ) from error
    return value


def forwarding_method(source: AttributeRef, proxy: Any) -> Callable[..., Any]:
    """Return a function that calls the method on the instance that the proxy finds at each call."""

    def call(*args: Any, **kwargs: Any) -> Any:
        return read_attribute(source, proxy)(*args, **kwargs)

    async def call_async(*args: Any, **kwargs: Any) -> Any:
        return await read_attribute(source, proxy)(*args, **kwargs)

    function = call_async if source.is_async else call
    function.__name__, function.__qualname__ = source.path[-1], source.text
    return function
