"""Makes one problem of all uses of an undeclared key, and puts it at the declaration if that is misspelt."""

import re
from collections import defaultdict
from typing import NamedTuple

from scoutdi.config.near_misses import near_miss, words_of
from scoutdi.config.sources import PropertySources
from scoutdi.diagnostics.problems import Location
from scoutdi.diagnostics.report import Finding

_MAX_TRACED_NAMES = 50  # Finding the nearest name takes milliseconds.


class _Slip(NamedTuple):
    """A property's key or a `config_prefix`, which is `written` at `where` but used as `meant`."""

    where: Location
    written: str
    meant: str


def join_undeclared_keys(findings: list[Finding], sources: PropertySources) -> list[Finding]:
    """Return the findings with one in place of all that name the same undeclared key."""
    by_slip: defaultdict[_Slip, list[Finding]] = defaultdict(list)
    uses_by_key = _uses_by_key(findings, sources)
    prefixes = _replaced_prefixes(findings, sources)
    for key, uses in list(uses_by_key.items())[:_MAX_TRACED_NAMES]:
        replaced = (each for each in prefixes if _has_prefix(key, each.meant, sources))
        if slip := next(replaced, None) or _slip_behind(key, sources):
            by_slip[slip] += uses
    for slip, uses in by_slip.items():
        if slip in prefixes or _is_in_declaration(slip, len(_places_of(uses, sources)), sources):
            is_its_key = re.compile(rf"{re.escape(slip.written)}(\.\w+)?").fullmatch
            unset = [each for each in findings if is_its_key(each.about.unset_key) and each not in uses]
            findings = _replaced(findings, uses, _blame(slip, uses, unset), sources)
            findings = [each for each in findings if each not in unset]
    for uses in uses_by_key.values():
        if len(uses) > 1 and uses[0] in findings:
            first = min(uses, key=lambda use: (use.severity != "error", use.code != "unknown-property"))
            if first.about.meant_key:
                hint = re.sub(r"(?<!\?)$", ".", first.hint)
                first = first._replace(hint=f"{hint} Or else declare it under config.properties")
            findings = _replaced(findings, uses, first, sources)
    return findings


def _uses_by_key(findings: list[Finding], sources: PropertySources) -> dict[str, list[Finding]]:
    """Group the findings by the undeclared key that they name. A variable counts as a use of its key."""
    by_key: defaultdict[str, list[Finding]] = defaultdict(list)
    variables = []
    for each in findings:
        if variable := each.about.stray_variable:
            variables.append((variable, each))
        elif (key := each.about.unknown_key) and not sources.declarations.match(key):
            by_key[key].append(each)
    keys = {variable: key for key in by_key for variable in sources.env_var_names(key)}
    for variable, each in variables:
        by_key[keys.get(variable, variable)].append(each)
    return by_key


def _replaced_prefixes(findings: list[Finding], sources: PropertySources) -> list[_Slip]:
    """Return each `config_prefix` for which two keys agree on another, however unlike the two are."""
    declarations = sources.declarations
    keys: defaultdict[tuple[str, str], dict[str, Location]] = defaultdict(dict)
    abouts = [each.about for each in findings if each.severity == "error"]
    users: defaultdict[str, dict[str, None]] = defaultdict(dict)  # The unknown prefixes of each last name.
    for about in abouts:
        used, _, name = about.unknown_key.rpartition(".")
        if used and used not in declarations.groups:
            users[name][used] = None
    for key in dict.fromkeys(about.meant_key or about.unset_key for about in abouts):
        declaration = declarations.by_name.get(key)
        if declaration and declaration.parameter_hint is not None:
            written, _, name = declaration.key.rpartition(".")
            for used in users[name]:
                keys[written, used][name] = declaration.where
    return [_Slip(min(places.values()), *pair) for pair, places in keys.items() if len(places) > 1]


def _has_prefix(name: str, prefix: str, sources: PropertySources) -> bool:
    """Return whether a key or a variable is one of those below `prefix`."""
    return name.startswith((f"{prefix}.", *sources.env_var_names(f"{prefix}.")))


def _slip_behind(name: str, sources: PropertySources) -> _Slip | None:
    """Return the declaration that no source sets and that `name` would set, but for a slip."""
    declarations = sources.declarations.by_key
    if is_variable := name.isupper():
        if not name.startswith(sources.prefix):
            return None
        name = name.removeprefix(sources.prefix)
    ends = [match.start() for match in re.finditer("_" if is_variable else r"[.\[]", name[:200])]
    for start in (name[:end] for end in (len(name), *reversed(ends))):
        declaration = declarations.get(near_miss(start, declarations) or "")
        if declaration is None or (start != name and declaration.shape == "single"):
            continue
        written, meant = declaration.key, start
        wrong, right = _differing_words(written, start)
        # One variable sets a key in any style, so it does not tell which style is meant.
        if any(each.layer and (wrong or not each.is_literal) for each in sources.values_by_key[written]):
            return None
        if is_variable:
            meant = written.replace(wrong, right)
        if declaration.parameter_hint is not None and written not in sources.report.all_sources():
            written, meant = written.rpartition(".")[0], meant.rpartition(".")[0]  # Its `config_prefix`.
        return _Slip(declaration.where, written, meant) if written != meant else None
    return None


def _is_in_declaration(slip: _Slip, places: int, sources: PropertySources) -> bool:
    """Return whether the declaration's spelling is the odd one out among the app's files."""
    text = sources.report.all_sources()

    def count(name: str, flags: int = re.IGNORECASE) -> int:
        return len(re.findall(rf"(?<![A-Za-z]){re.escape(name)}(?![A-Za-z])", text, flags))

    if count(slip.written, re.NOFLAG) > 1:
        return False
    if places > 1:
        return True
    wrong, right = _differing_words(slip.written, slip.meant)
    # A use that is cut short or plural may be a word that the files have anyway.
    is_variant = wrong.startswith(right) or right == f"{wrong}s"
    return not is_variant and count(wrong) == 1 and count(right) > 1


def _differing_words(first: str, second: str) -> tuple[str, str]:
    """Return the one word in which two names differ. Both are empty if it is a matter of style."""
    pairs = [pair for pair in zip(words_of(first), words_of(second), strict=False) if pair[0] != pair[1]]
    return pairs[0] if len(pairs) == 1 and len(words_of(first)) == len(words_of(second)) else ("", "")


def _blame(slip: _Slip, uses: list[Finding], unset: list[Finding]) -> Finding:
    is_error = any(each.severity == "error" for each in (*uses, *unset))
    message = f"'{slip.written}' is declared here, but is used as '{slip.meant}'"
    hint = f"write '{slip.meant}' here, or '{slip.written}' where it is used"
    code = uses[0].code if len({use.code for use in uses}) == 1 else "unknown-property"
    return Finding("error" if is_error else "warning", code, slip.where, message, hint)


def _places_of(uses: list[Finding], sources: PropertySources) -> dict[str, None]:
    repeats = sources.report.repeats
    return dict.fromkeys(place for use in uses for place in (str(use.where), *repeats.get(use, ())))


def _replaced(
    findings: list[Finding], uses: list[Finding], joined: Finding, sources: PropertySources
) -> list[Finding]:
    places = _places_of(uses, sources)
    places.pop(str(joined.where), None)
    sources.report.repeats[joined] = places
    replaced = set(uses)
    return [*(each for each in findings if each not in replaced), joined]
