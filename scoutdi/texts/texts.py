"""What the app's code sees of its texts."""

from collections.abc import Callable, Mapping, Sequence
from typing import Protocol, runtime_checkable

from scoutdi.context.run_context import CURRENT_CONTEXT
from scoutdi.texts import locales, template
from scoutdi.texts.bundles import Catalog

# Locales may come from requests, so there is no end to their spellings.
_MAX_CACHED_LOCALES = 256

_current_context = CURRENT_CONTEXT.get


@runtime_checkable
class TextProvider(Protocol):
    """A bean that supplies texts, for instance from a database."""

    def text(self, key: str, locale: str) -> str | None:
        """Asked for each locale of the fallback chain: `de_CH`, `de`, and last the empty text."""


Providers = Sequence[tuple[float, Callable[[], TextProvider]]]  # Each with its order.


class Texts:
    def __init__(self, catalog: Catalog) -> None:
        self._providers: Providers = ()
        self._catalog = catalog
        self._cache: dict[str | None, dict[str, template.Shortcut]] = {}  # By locale, then key.

    def get(self, key: str, /, *args: object, locale: str | None = None, **named: object) -> str:
        """The text in `locale`, else in the run context's, else in the app's."""
        if locale is None and (context := _current_context()) is not None:
            locale = context.locale
        try:
            text, arg_count, fill_in = self._cache[locale][key]
        except KeyError:
            text, arg_count, fill_in = self._look_up(key, locale)
        if arg_count == len(args):
            return fill_in(*args)
        return template.fill(text, args, named) if arg_count else text

    def all(self, locale: str | None = None) -> Mapping[str, str]:
        """Every key of the bundles, with its unformatted text."""
        if locale is None and (context := _current_context()) is not None:
            locale = context.locale
        catalog = self._catalog
        chain = locales.fallbacks(locale or catalog.locale)
        keys = {
            key for bundle in catalog.bundles for fallback in chain for key in bundle.texts.get(fallback, ())
        }
        return {key: self._look_up(key, locale)[0] for key in sorted(keys)}

    def _look_up(self, key: str, locale: str | None) -> template.Shortcut:
        cache = self._cache
        catalog = self._catalog
        if catalog.show_keys:
            return template.verbatim(key)
        chain = locales.fallbacks(locale or catalog.locale)
        providers = list(self._providers)
        for bundle in catalog.bundles:
            while providers and providers[0][0] < bundle.order:
                if (text := _ask_provider(providers.pop(0)[1](), key, chain)) is not None:
                    return template.general(text)
            for fallback in chain:
                if (text := bundle.texts.get(fallback, {}).get(key)) is not None:
                    shortcut = template.shortcut(text)
                    # A provider that was asked first may have an answer next time.
                    no_provider_asked = len(providers) == len(self._providers)
                    if no_provider_asked and (locale in cache or len(cache) < _MAX_CACHED_LOCALES):
                        cache.setdefault(locale, {})[key] = shortcut
                    return shortcut
        for _, provider in providers:
            if (text := _ask_provider(provider(), key, chain)) is not None:
                return template.general(text)
        return template.verbatim(f"{{undefined text {key}}}")


class ManagedTexts(Texts):
    """The `Texts` that users get, with the method by which a reload changes them."""

    def use(self, catalog: Catalog, providers: Providers | None = None) -> None:
        """Switch to this catalog and, unless None, to these providers."""
        if providers is not None:
            self._providers = providers
        self._catalog = catalog
        self._cache = {}  # Replaced last, as `get` reads it first.


def _ask_provider(provider: TextProvider, key: str, chain: Sequence[str]) -> str | None:
    return next((text for locale in chain if (text := provider.text(key, locale)) is not None), None)
