"""Warns of literal keys that name no property, text, bean or job, and of texts that lack an argument."""

import ast
import difflib
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence

from scoutdi.beans.index import BeanIndex
from scoutdi.config.declarations import PropertyDeclaration, PropertyDeclarations
from scoutdi.config.prefixes import dotted_form
from scoutdi.diagnostics.problems import Location, closest_match, display_path, quoted, suggest, with_count
from scoutdi.diagnostics.report import NO_NAMES, About, Finding, Report
from scoutdi.diagnostics.spelling import slips_between, words_of
from scoutdi.source.inactive import InactiveParts
from scoutdi.source.key_uses import KeyUse, is_filled_later
from scoutdi.source.outline import Outline
from scoutdi.source.own_files import OwnFiles
from scoutdi.texts.bundles import Catalog
from scoutdi.values.fields import models_in
from scoutdi.values.nodes import MappingNode

_MIN_SIMILARITY = 0.74
_MAX_SLIPPED_CHARACTERS = 2
_MAX_SHORT_NAME = 3
_DIGITS = re.compile(r"\d")
_PROPERTY_KINDS = ("property", "optional", "guard", "marker")


class KeyChecker:
    """Reports each missing key once, at its first use, as one edit of the manifest or a bundle may do."""

    def __init__(
        self, files: OwnFiles, outlines: Sequence[Outline], inactive: InactiveParts, report: Report
    ) -> None:
        self._files = files
        self._outlines = outlines
        self._inactive = inactive
        self._report = report

    def check_properties(self, uses: Sequence[KeyUse], declarations: PropertyDeclarations) -> None:
        unknown = [use for use in uses if use.kind in _PROPERTY_KINDS and use.key not in declarations.by_name]
        guards = [use for use in unknown if use.kind == "guard"]
        for key, key_uses in _by_key(use for use in unknown if not _is_guarded(use, guards)).items():
            part = declarations.match(key)
            if part or key in declarations.groups:  # A marker can read those.
                key_uses = [use for use in key_uses if use.kind != "marker"]
            if not key_uses or self._inactive.may_declare(key):
                continue
            meant = _respelt(key, declarations.by_name)
            is_needed = any(use.kind == "property" for use in key_uses)
            if not (is_needed or part or meant or _near_miss(key, declarations.by_name)):
                continue
            hint = "declare it under config.properties; if it may be undeclared, test for it with 'in' first"
            if part:
                hint = f"read the whole property, and then its part: {_part_lookup(*part)}"
            elif key in declarations.groups:
                members = [name for name in declarations.by_key if name.startswith(f"{key}.")]
                hint = (
                    f"a group has no value; read each property by its whole key: {quoted(members, limit=5)}"
                )
            elif meant := meant or closest_match(key, declarations.by_name):
                hint = f"did you mean '{meant}'? It is declared at {declarations.by_name[meant].where}"
            self._warn("unknown-property", f"no property is called '{key}'", hint, key_uses, about=About(key))

    def check_names(self, uses: Sequence[KeyUse], index: BeanIndex, sections: MappingNode) -> None:
        """Check the names of jobs and semaphores. Code may add beans, so only a near miss of an id counts."""
        for kind in ("job", "semaphore"):
            known = sections.mapping(f"{kind}s").entries
            for name, name_uses in _by_key(use for use in uses if use.kind == kind).items():
                if name not in known and name not in self._inactive.names_under(f"{kind}s"):
                    hint = suggest(name, known, f"declare it under '{kind}s'")
                    self._warn(f"unknown-{kind}", f"no {kind} is called '{name}'", hint, name_uses)
        added = {use.key for use in uses if use.kind == "register"}
        for name, name_uses in _by_key(use for use in uses if use.kind == "bean").items():
            if index.by_id(name) or name in added or name in self._inactive.names_under("beans"):
                continue
            if meant := slip_of(name, index.declared):
                self._warn(
                    "unknown-bean", f"no bean is called '{name}'", f"did you mean '{meant}'?", name_uses
                )

    def check_texts(
        self,
        uses: Sequence[KeyUse],
        catalog: Catalog,
        first_provider: float | None,
        may_have_provider: Callable[[], bool],
    ) -> None:
        """`first_provider` is the lowest order of a `TextProvider`, which may have any key, with any text."""
        keys = catalog.all_keys()
        without_bundles: list[KeyUse] = []
        for key, key_uses in _by_key(use for use in uses if use.kind == "text").items():
            if key in keys:
                orders = [
                    each.order
                    for each in catalog.bundles
                    if any(key in texts for texts in each.texts.values())
                ]
                if first_provider is None or first_provider >= min(orders):
                    self._check_arguments(key, key_uses, catalog)
            elif not catalog.is_complete or key in self._inactive.text_keys:
                continue
            elif first_provider is not None or may_have_provider():
                if (meant := slip_of(key, sorted(keys))) and not self._is_written_elsewhere(key, key_uses):
                    hint = (
                        f"did you mean '{meant}'? If a text provider has it, give it a fallback in a bundle"
                    )
                    self._warn("undefined-text", f"no bundle has the text '{key}'", hint, key_uses)
            elif not catalog.bundles:
                without_bundles += key_uses
            else:
                if meant := _respelt(key, keys) or closest_match(key, sorted(keys)):
                    hint = f"did you mean '{meant}'? It is defined at {_text_place(meant, catalog)}"
                elif catalog.bundles[0].format.name == "gettext":
                    hint = "extract the messages again, so that the .po files have this msgid"
                else:
                    hint = f"add '{key}' to {_base_file(catalog)}"
                self._warn("undefined-text", f"no bundle has the text '{key}'", hint, key_uses)
        if without_bundles:
            message = f"no bundle has the text '{without_bundles[0].key}', as the manifest lists none"
            self._warn(
                "undefined-text", message, "add a bundle that has it under texts.bundles", without_bundles
            )

    def _is_written_elsewhere(self, key: str, uses: Sequence[KeyUse]) -> bool:
        """Return whether the code has the key in more than these lookups, as a text provider's table may."""
        count = sum(each.text.count(f"{quote}{key}{quote}") for each in self._outlines for quote in "'\"")
        return count > len({use.literal for use in uses})

    def _check_arguments(self, key: str, uses: Sequence[KeyUse], catalog: Catalog) -> None:
        needed = catalog.arguments(key)
        if not needed:
            return
        texts = [
            (bundle.placeholders(key, locale) or set(), bundle.locations[locale][key])
            for bundle in catalog.bundles
            for locale, entries in sorted(bundle.texts.items())
            if key in entries
        ]
        written_at = next(where for names, where in texts if names == needed)
        faults: defaultdict[tuple[str, str], list[KeyUse]] = defaultdict(list)
        for use in uses:
            passed = _passed_arguments(use)
            if passed is None or needed <= passed or is_filled_later(use.lookup):
                continue
            # If the call fits a translation with other placeholders, the mistake is between the files.
            if any(names - needed and names <= passed for names, _ in texts):
                continue
            missing = sorted(needed - passed)
            message = f"the text '{key}' ({written_at}) gets no argument for {_braced(missing)}"
            faults[message, _argument_hint(missing, sorted(passed - needed))].append(use)
        for (message, hint), fault_uses in faults.items():
            self._warn("missing-text-argument", message, hint, fault_uses, at_call=True)

    def _warn(
        self,
        code: str,
        message: str,
        hint: str,
        uses: Sequence[KeyUse],
        at_call: bool = False,
        about: About = NO_NAMES,
    ) -> None:
        where, *others = dict.fromkeys(self._place(use, at_call) for use in uses)
        self._report.warning(code, where, message, hint, about=about)
        places = dict.fromkeys(str(each) for each in others if each[:2] != where[:2])
        self._report.repeats[Finding("warning", code, where, message, hint, about)] = places

    def _place(self, use: KeyUse, at_call: bool) -> Location:
        call, outline = use.lookup.node, use.lookup.scope.outline
        if use.kind == "optional" and isinstance(call, ast.Call):  # The default of a secret may be one too.
            for default in (*call.args[1:], *(each.value for each in call.keywords if each.arg == "default")):
                self._report.redact(outline.location(default))
        if at_call:
            return self._files.quote(outline, call)
        return self._files.quote(use.literal.outline, use.literal.node)


def _by_key(uses: Iterable[KeyUse]) -> dict[str, list[KeyUse]]:
    grouped = defaultdict(list)
    for use in uses:
        grouped[use.key].append(use)
    return grouped


def _is_guarded(use: KeyUse, guards: Iterable[KeyUse]) -> bool:
    """Return whether the module tests for this key, or the same function for another undeclared one."""
    scope = use.lookup.scope
    return any(
        guard.lookup.scope is scope or (guard.key == use.key and guard.lookup.scope.outline is scope.outline)
        for guard in guards
    )


def _respelt(key: str, names: Iterable[str]) -> str | None:
    """Return the name that differs only in case and separators, or that is `key` with its group in front."""
    plain = dotted_form(key.strip().removeprefix("${").removesuffix("}").replace(":", ".").replace("/", "."))
    same = [name for name in names if dotted_form(name) == plain]
    longer = [name for name in names if dotted_form(name).endswith(f".{plain}")]
    return same[0] if same else longer[0] if len(longer) == 1 else None


def _near_miss(key: str, names: Iterable[str]) -> bool:
    """Return whether the key is a slip of the finger away from a name, and not merely in the same group."""
    for name in difflib.get_close_matches(key, list(names), cutoff=_MIN_SIMILARITY):
        changes = difflib.SequenceMatcher(None, key, name).get_opcodes()
        if sum(max(b - a, d - c) for tag, a, b, c, d in changes if tag != "equal") <= _MAX_SLIPPED_CHARACTERS:
            return True
    return False


def slip_of(key: str, names: Iterable[str]) -> str | None:
    """Return the name that is one slip, or just case and separators, away. Another number is no slip."""
    for name in names:
        is_near = (
            abs(len(name) - len(key)) <= 1 and len(name) > _MAX_SHORT_NAME and slips_between(key, name) == 1
        )
        if (is_near and _DIGITS.sub("", name) != _DIGITS.sub("", key)) or words_of(name) == words_of(
            key
        ) != []:
            return name
    return None


def _part_lookup(declaration: PropertyDeclaration, path: Sequence[str]) -> str:
    first, *rest = path
    step = (
        f".{first}"
        if declaration.shape == "model"
        else f"[{first}]"
        if declaration.shape == "list"
        else f'["{first}"]'
    )
    is_field = declaration.shape == "model" or models_in(declaration.item)
    return f'config["{declaration.key}"]{step}' + "".join(
        f".{name}" if is_field else f'["{name}"]' for name in rest
    )


def _text_place(key: str, catalog: Catalog) -> Location:
    places = (each for bundle in catalog.bundles for _, each in sorted(bundle.locations.items()))
    return next(each[key] for each in places if key in each)


def _base_file(catalog: Catalog) -> str:
    bundle = catalog.bundles[0]
    places = bundle.locations.get("") or bundle.locations.get(catalog.locale)
    return display_path(next(iter(places.values())).file) if places else f"the bundle '{bundle.base.name}'"


def _passed_arguments(use: KeyUse) -> set[str] | None:
    """Return the numbers and names of the call's arguments, or None if it has `*args` or `**kwargs`."""
    call = use.lookup.node
    assert isinstance(call, ast.Call)
    names = [keyword.arg for keyword in call.keywords if keyword.arg != "locale"]
    if None in names or any(isinstance(each, ast.Starred) for each in call.args):
        return None
    return {*map(str, range(len(call.args) - 1)), *filter(None, names)}


def _argument_hint(missing: Sequence[str], unused: Sequence[str]) -> str:
    named = [name for name in missing if not name.isdecimal()]
    unused_names = [name for name in unused if not name.isdecimal()]
    if not named:
        count = max(map(int, missing)) + 1
        instead = f", and not as {unused_names[0]}=..." if unused_names else ""
        return f"pass {with_count(count, 'argument')} by position after the key{instead}"
    wanted = ", ".join(f"{name}=..." for name in named)
    if unused_names:
        wrong = closest_match(named[0], unused_names) or unused_names[0]
        return f"the call passes '{wrong}'; write {wanted} in its place, or {{{wrong}}} in the text"
    if unused:
        return f"pass it by name, and not by position: {wanted}"
    return f'pass {wanted}; to keep the placeholder in the text, pass {named[0]}="{_braced(named[:1])}"'


def _braced(names: Iterable[str]) -> str:
    return ", ".join(f"{{{name}}}" for name in names)
