"""`Texts`, through which an app's code looks up translated texts, and the `TextProvider` protocol."""

from collections.abc import Callable, Mapping, Sequence
from typing import Protocol, runtime_checkable

from scoutdi.context.run_context import CURRENT_CONTEXT
from scoutdi.texts import template
from scoutdi.texts.bundles import Catalog

# Locales may come from HTTP requests, so without a limit the cache could grow forever.
_MAX_CACHED_LOCALES = 256

_current_context = CURRENT_CONTEXT.get


@runtime_checkable
class TextProvider(Protocol):
    """A bean that supplies texts from code, for example from a database.

    Inherit from this class, or name it under the bean's `provides`. A lookup asks providers and bundles by
    their `order`, lowest first. At equal order, bundles come first. A provider's answers are not cached.
    """

    def text(self, key: str, locale: str) -> str | None:
        """Return the text for a key in exactly this locale, or None if the provider has none.

        A lookup calls this for each locale of the fallback chain, until it gets a text. It then fills in
        the text placeholders.

        Args:
            key: The key of the text.
            locale: A locale of the chain. For `de_CH`, these are `"de_CH"`, `"de"` and last `""`, which
                stands for the base file. If nothing has the key in these, the default locale follows.
        """


# Each provider's order, and a function that returns the provider. Sorted by order.
Providers = Sequence[tuple[float, Callable[[], TextProvider]]]


class Texts:
    """Looks up the app's translated texts by key.

    Use `app.texts`, or give a bean a parameter of type `Texts`. The texts come from the bundles under the
    manifest's `texts`, and from `TextProvider` beans.
    """

    def __init__(self, catalog: Catalog) -> None:
        self._providers: Providers = ()
        self._catalog = catalog
        self._cache: dict[str | None, dict[str, template.Shortcut]] = {}  # By locale, then key.

    def get(self, key: str, /, *args: object, locale: str | None = None, **named: object) -> str:
        """Return the text for a key, with its text placeholders filled in.

        For the text `Hello, {name}!`, `texts.get("hello", name="Ada")` returns `Hello, Ada!`. A text
        placeholder that gets no argument stays in the text, and an argument of None inserts nothing.

        Args:
            key: The key of the text.
            *args: The values for `{0}`, `{1}` and so on.
            locale: The locale to use. By default, that of the run context, or else the manifest's
                `texts.locale`. If `de_CH` lacks the key, the lookup tries `de`, then the base file, and last
                the default locale's file.
            **named: The values for text placeholders such as `{name}`.

        Returns:
            The text, or `{undefined text KEY}` if no bundle or provider has the key.
        """
        if locale is None and (context := _current_context()) is not None:
            locale = context.locale
        try:
            text, arg_count, fill_in = self._cache[locale][key]
        except KeyError:
            text, arg_count, fill_in = self._look_up(key, locale)
        if arg_count == len(args):
            return fill_in(*args)
        if arg_count < 0:
            return fill_in(args, named)
        return template.fill(text, args, named) if arg_count else text

    def all(self, locale: str | None = None) -> Mapping[str, str]:
        """Return every text of a locale by key, with no arguments filled in.

        The result includes the texts that the locale falls back to. It leaves out a key that only a
        `TextProvider` knows.

        Args:
            locale: The locale to use. By default, that of the run context, or else the manifest's
                `texts.locale`.
        """
        if locale is None and (context := _current_context()) is not None:
            locale = context.locale
        catalog = self._catalog
        own, default = catalog.chains(locale)
        chain = own + default
        keys = {
            key for bundle in catalog.bundles for fallback in chain for key in bundle.texts.get(fallback, ())
        }
        return {key: self._look_up(key, locale)[0] for key in sorted(keys)}

    def _look_up(self, key: str, locale: str | None) -> template.Shortcut:
        """Ask the bundles and providers in order, and cache the text if the answer cannot change."""
        cache = self._cache
        catalog = self._catalog
        if catalog.show_keys:
            return template.verbatim(key)
        may_cache = locale in cache or len(cache) < _MAX_CACHED_LOCALES
        # Any source's text in the caller's locale, or in a base file, beats one in the default locale.
        for chain in filter(None, catalog.chains(locale)):
            providers = list(self._providers)
            for bundle in catalog.bundles:
                while providers and providers[0][0] < bundle.order:
                    may_cache = False  # The provider may have an answer next time.
                    if (text := _ask_provider(providers.pop(0)[1](), key, chain)) is not None:
                        return template.general(text)
                for fallback in chain:
                    if (text := bundle.texts.get(fallback, {}).get(key)) is not None:
                        shortcut = bundle.format.compile(key, text, fallback, locale or catalog.locale)
                        if may_cache:
                            cache.setdefault(locale, {})[key] = shortcut
                        return shortcut
            for _, provider in providers:
                may_cache = False
                if (text := _ask_provider(provider(), key, chain)) is not None:
                    return template.general(text)
        return template.verbatim(f"{{undefined text {key}}}")


class ManagedTexts(Texts):
    """The `Texts` that an app creates. It adds the method by which a reload changes the texts."""

    def switch_to(self, catalog: Catalog, providers: Providers | None = None) -> None:
        """Switch to `catalog` and, unless it is None, to `providers`."""
        if providers is not None:
            self._providers = providers
        self._catalog = catalog
        self._cache = {}  # Replaced last, as `get` reads it first.


def _ask_provider(provider: TextProvider, key: str, chain: Sequence[str]) -> str | None:
    """Return the provider's text for the first locale in `chain` for which it has one."""
    return next((text for locale in chain if (text := provider.text(key, locale)) is not None), None)
