"""Warns of the keys of a translation that no base text has, and finds the keys that were meant."""

from collections import defaultdict
from collections.abc import Collection

from scoutdi.diagnostics.problems import closest_match, quoted
from scoutdi.diagnostics.spelling import slips_between, words_of
from scoutdi.texts import languages, locales
from scoutdi.texts.base_texts import BaseTexts
from scoutdi.texts.text_files import IGNORE_HINT, TextFile, TextWarning, joined
from scoutdi.texts.vocabulary import is_better_spelt

_CODE = "unknown-text-key"
_MAX_SEARCHES = 20  # How many unknown keys of a file get a search for the right one, which is slow.
_MAX_COMPARISONS = 500  # How many keys each search compares by spelling.
_MAX_NAMED_MISSING = 3


def check_root_key(file: TextFile, root: str, base: BaseTexts) -> None:
    """Warn if `root`, under which all texts of a file are nested, is a locale, as it is in Rails."""
    locale = locales.normalise(root)
    if not languages.is_known(locale):
        return
    # A section may have the name of a language, as `id` and `no` do. Then the other files have it too.
    others = [other for other in base.bundle.files.values() if other is not file]
    if locale != "en" and any(root in other.keys and other.locale != locale for other in others):
        return
    own_locales = [file.locale] if file.locale else ["en", base.default_chain[0]]
    is_own = any(locales.is_same_language(locale, own) for own in own_locales)
    if is_own or any(key.partition(".")[2] in base.known for key in file.entries):
        message = f"all texts are under the root key '{root}', as in Rails, so each key starts with '{root}.'"
        hint = f"remove the root key '{root}:', and unindent the rest; {IGNORE_HINT}"
        file.warn("text-syntax", [TextWarning(root, file.keys[root], message, hint)])
        if not file.ignores(file.keys[root]):
            file.is_comparable = False
            file.reported.update(file.entries)


def check_keys(base: BaseTexts, defined: Collection[str]) -> None:
    """Warn of the unknown keys in a bundle's translations. `defined` has the default locale's keys."""
    translations = base.translations
    told: set[str] = set()
    base_causes: defaultdict[TextFile, defaultdict[object, list[TextWarning]]] = defaultdict(
        lambda: defaultdict(list)
    )
    for file in translations:
        unknown = [key for key in base.unknown_keys(file, defined) if key not in told]
        if not unknown:
            continue
        lacking = [
            key for key in base.own or base.known if key not in file.entries and key not in file.blanks
        ]
        causes: defaultdict[object, list[TextWarning]] = defaultdict(list)
        strays = []
        for index, key in enumerate(unknown):
            meant = _key_meant(key, file, lacking, base) if index < _MAX_SEARCHES else None
            sharers = [other for other in translations if key in other.entries]
            if meant is None:
                # A bundle without base texts may define keys for some locales only.
                if base.own and key not in base.known:
                    strays.append(
                        _stray_key(file, key, lacking if index < _MAX_SEARCHES else [], sharers, base)
                    )
                    told.add(key)
            elif meant in base.known[meant].reported:
                told.add(key)
            elif _is_base_wrong(key, meant, sharers, base):
                who = "the translations have" if sharers[1:] else f"the translation at {file.keys[key]} has"
                message = f"{who} '{key}' in place of '{meant}'"
                warning = _wrong_key(base.known[meant], meant, key)._replace(message=message)
                base_causes[base.known[meant]][_differing_parts(meant, key)].append(warning)
                told.add(key)
            else:
                warning = _wrong_key(file, key, meant, base.known)
                if _is_only_in_base(meant, base):  # Nothing shows which of the two is right.
                    hint = warning.hint if warning.hint.endswith("?") else f"{warning.hint}."
                    hint += f" Or else correct the base text's key at {base.known[meant].keys[meant]}"
                    warning = warning._replace(hint=hint)
                causes[_differing_parts(key, meant)].append(warning)
        file.warn(_CODE, joined(file, causes.values()) + strays)
    for file, causes in base_causes.items():
        file.warn(_CODE, joined(file, causes.values()))


def _key_meant(key: str, file: TextFile, lacking: list[str], base: BaseTexts) -> str | None:
    """Return the key, of those that the file lacks, that `key` was probably meant to be."""
    if key in base.known or not base.own:  # The key works, so only a small slip is worth a warning.
        alike = (other for other in _nearest_by_letters(key, lacking) if _is_slip(key, other))
        return next(alike, None)
    ending = "." + key.rpartition(".")[2]
    same_name = [other for other in lacking if f".{other}".endswith(ending)]
    moved = (other for other in same_name if _is_moved(key, other, file, base))
    return next(moved, None) or closest_match(key, _nearest_by_letters(key, lacking))


def _is_slip(key: str, other: str) -> bool:
    if "".join(words_of(key)) == "".join(words_of(other)):
        return True
    is_numbered = key[-1:].isdigit() or other[-1:].isdigit()
    return not is_numbered and len(key.rpartition(".")[2]) > len("yes") and slips_between(key, other) == 1


def _nearest_by_letters(key: str, keys: list[str]) -> list[str]:
    """Return the keys that are worth comparing: in a large bundle, those with the most similar letters."""
    if len(keys) <= _MAX_COMPARISONS:
        return keys
    letters = set(key)
    close = [other for other in keys if abs(len(other) - len(key)) <= len("ab")]
    return sorted(close, key=lambda other: len(letters.symmetric_difference(other)))[:_MAX_COMPARISONS]


def _is_moved(key: str, other: str, file: TextFile, base: BaseTexts) -> bool:
    """Return whether `key` is `other` in a wrong section, as it is after wrong indentation."""
    parts, other_parts = set(key.split(".")), set(other.split("."))
    if parts < other_parts or parts > other_parts:
        return True
    written, right = _differing_parts(key, other)
    if f"{written}.{right.rpartition('.')[2]}" in file.blanks:  # The section's own line is indented.
        return True
    section = [each for each in file.entries if each.startswith(f"{written}.") and each not in base.known]
    moved = [right + each.removeprefix(written) for each in section]
    return sum(each in base.known and each not in file.entries for each in moved) > 1


def _is_base_wrong(key: str, meant: str, sharers: list[TextFile], base: BaseTexts) -> bool:
    """Return whether the translations' `key` is right, and the base text's `meant` is the mistake."""
    if not _is_only_in_base(meant, base):
        return False
    base_file = base.known[meant]
    has_empty_section = key.rpartition(".")[0] in base_file.blanks
    is_same_depth = key.count(".") == meant.count(".")
    return (
        len(sharers) > 1
        or has_empty_section
        or (is_same_depth and _is_slip(key, meant) and is_better_spelt(key, meant, meant, base))
    )


def _is_only_in_base(key: str, base: BaseTexts) -> bool:
    """Return whether the key is the bundle's own, and no translation confirms its spelling."""
    return key in base.own and not any(
        key in file.entries for file in base.translations if file is not base.own[key]
    )


def _differing_parts(key: str, other: str) -> tuple[str, str]:
    """Return both keys without the parts that they end in alike: `menue.open` and `menu.open` lose `open`."""
    parts, other_parts = key.split("."), other.split(".")
    while parts and other_parts and parts[-1] == other_parts[-1]:
        del parts[-1], other_parts[-1]
    return ".".join(parts), ".".join(other_parts)


def _wrong_key(file: TextFile, key: str, meant: str, known: Collection[str] = ()) -> TextWarning:
    """Return the warning for `key`, at the line of the first part in which it differs from `meant`."""
    written, right = _differing_parts(key, meant)
    hint = f"did you mean '{meant}'?"
    line_of = written
    indented_section = f"{written}.{right.rpartition('.')[2]}"
    if indented_section in file.blanks:
        line_of = indented_section
        hint += f" Remove the indentation of this line, so that it is not under '{written}'"
    elif file.is_yaml and key.count(".") != meant.count(".") and written != key:
        line_of = f"{written}.{key.removeprefix(f'{written}.').partition('.')[0]}".lstrip(".")
        place = f"under '{right}'" if key.count(".") < meant.count(".") else f"not under '{written}'"
        hint += f" Correct the indentation, so that it is {place}"
    elif any(other.startswith(f"{written}.") and other in known for other in file.entries):
        line_of = key  # The section is right for its other keys.
        hint += f" It belongs under '{right}'" if file.is_yaml and written != key else ""
    return TextWarning(key, file.keys.get(line_of, file.keys[key]), f"there is no base text '{key}'", hint)


def _stray_key(
    file: TextFile, key: str, lacking: list[str], sharers: list[TextFile], base: BaseTexts
) -> TextWarning:
    """Return the warning for a key that resembles no other."""
    base_name = next(iter(base.own.values())).path.name
    message = f"there is no base text '{key}'"
    if others := [other.path.name for other in sharers if other is not file]:
        message += f", though it is also in {quoted(others)}"
    hint = f"add '{key}' to '{base_name}', or remove it here"
    if section := [each for each in lacking if each.startswith(f"{key}.")]:
        hint = f"'{key}' is a section, with keys such as '{section[0]}'"
        hint += "; write each on its own line, with a space after the colon" if file.is_yaml else ""
    elif not others and 0 < len(alike := _alike_keys(file, key, lacking, base)) <= _MAX_NAMED_MISSING:
        hint = f"rename it to {' or '.join(map(repr, alike))}, which this file lacks, or else {hint}"
    elif others and len(alike := _alike_keys(file, key, lacking, base)) == 1:
        hint = f"if '{alike[0]}' in '{base_name}' is this text, give both one key; otherwise {hint}"
    return TextWarning(key, file.keys[key], message, f"{hint}; {IGNORE_HINT}")


def _alike_keys(file: TextFile, key: str, lacking: list[str], base: BaseTexts) -> list[str]:
    """Return the lacking keys that are in the section of `key`, and whose texts have its placeholders."""
    section = key.rpartition(".")[0]
    placeholders = base.placeholders(file, key)
    return [
        each for each in lacking if each.rpartition(".")[0] == section and base.expected(each) == placeholders
    ]
