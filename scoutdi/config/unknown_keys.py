"""Finds the property that an unknown key, or the name of a file in a `{dir: ...}`, was meant to set."""

import re
from collections.abc import Hashable
from difflib import SequenceMatcher, get_close_matches

from scoutdi.config.declarations import PropertyDeclarations
from scoutdi.config.field_paths import field_paths
from scoutdi.config.formats import Assignment
from scoutdi.diagnostics.problems import Location, closest_match, quoted
from scoutdi.diagnostics.report import About, Report
from scoutdi.manifest.redaction import may_be_a_value
from scoutdi.values.nodes import MappingNode, Node, ScalarNode

_MAX_ERRORS_WITH_SUGGESTIONS = 50  # Finding the nearest name takes milliseconds.
_MIN_SIMILARITY_OF_A_FILE = 0.88
_FILE_SUFFIX = re.compile(r"\.(txt|text|secret|conf|cfg|value)$", re.IGNORECASE)


class KnownKeys:
    """The keys that set a property or a field of one.

    Args:
        declarations: The properties.
        prefix: The start of the environment variables' names, which a key may have by mistake.
    """

    def __init__(self, declarations: PropertyDeclarations, prefix: str) -> None:
        self._declarations = declarations
        self._prefix = _letters(prefix)
        self._keys = [
            ".".join((name, *path))
            for name, declaration in declarations.by_name.items()
            for path in field_paths(declaration)
        ]
        self._by_letters = {_letters(key): key for key in reversed(self._keys)}

    def report(self, key: str, where: Location, node: Node, group: Assignment | None, report: Report) -> str:
        """Report a key that sets no property, and return the key that it most likely stands for.

        `group` is the unknown key that it is nested under, if there is one.
        """
        if self._declarations.any_secret and may_be_a_value(key, node, self._declarations.by_name):
            report.redact(where)
            hint = "if it is a value, put it on its key's line, after '=' or a colon and a space"
            report.error("unknown-property", where, "no property has this name", hint)
            return key
        message = f"no property is called '{key}'"
        if key == "export" and isinstance(node, ScalarNode) and "=" in node.text:
            report.error(
                "unknown-property", where, message, "remove 'export', which only a .env file may have"
            )
            return self._restyled(node.text.partition("=")[0]) or key
        meant = self._meant_by(key) if report.error_count < _MAX_ERRORS_WITH_SUGGESTIONS else None
        cause: Hashable = None
        if meant is None and group and (whole := self._misplaced_whole(key)):
            key, meant = whole
            message = f"no property is called '{key}'"
        is_explained = meant is not None and _is_misplaced(key, meant)
        may_search = not is_explained and report.error_count < _MAX_ERRORS_WITH_SUGGESTIONS
        if group and may_search and (renamed := self._group_meant_by(group)):
            written = group[0]
            meant = renamed + key.removeprefix(written.text)
            hint = f"did you mean '{meant}'? Write '{renamed}' in place of '{written.text}'"
            report.error(
                "unknown-property", written.where, message, hint, cause=written.where, about=About(key, meant)
            )
            return meant
        has_slipped = _is_misplaced(key, meant) if meant else any(k.endswith(f".{key}") for k in self._keys)
        if group and (meant is None or has_slipped):
            where = cause = group[0].where
        elif has_slipped and getattr(node, "style", None) != "flat":
            # The keys that have all slipped from the same level are one mistake.
            cause = (where.file, key.rpartition(".")[0])
        hint = self._hint_for(key, node, meant)
        report.error("unknown-property", where, message, hint, cause=cause, about=About(key, meant))
        return meant or key

    def _meant_by(self, key: str) -> str | None:
        """Return the key that `key` spells in another style, nests wrongly or misspells."""
        if restyled := self._restyled(key):
            return restyled
        parts = key.lower().split(".")
        renested = [known for known in self._keys if _is_renested(parts, known.lower().split("."))]
        if len(renested) == 1:
            slip = closest_match(key, self._keys)
            return slip if slip and slip.count(".") == key.count(".") and _is_slip(key, slip) else renested[0]
        if renested and "." not in key:
            return None  # Its likeness to one of them is by chance.
        return closest_match(key, renested) or closest_match(key, self._keys)

    def _group_meant_by(self, group: Assignment) -> str | None:
        """Return the group that has all keys of an unknown one. Of several, only a like name tells which."""
        written, node = group
        names = node.entries if isinstance(node, MappingNode) else ()
        known = {*self._keys, *self._declarations.groups}
        fitting = sorted(each for each in known if all(f"{each}.{name}" in known for name in names))
        if len(fitting) > 1:
            fitting = get_close_matches(written.text[:200], fitting, n=1)
        return fitting[0] if fitting else None

    def _misplaced_whole(self, key: str) -> tuple[str, str] | None:
        """Return the start of `key` that is a map at the wrong level, and the key of that map."""
        parts = key.split(".")
        for start in (".".join(parts[:length]) for length in range(1, min(len(parts), 4))):
            meant = self._meant_by(start)
            if meant and _is_misplaced(start, meant):
                return start, meant
        return None

    def meant_by_file(self, name: str) -> str | None:
        """Return the key that a file's name nearly is. The folder may have others' files, so be strict."""
        name = _FILE_SUFFIX.sub("", name)
        return self._restyled(name) or next((key for key in self._keys if _is_slip(name, key)), None)

    def _hint_for(self, key: str, node: Node, meant: str | None) -> str:
        """Return the remedy for an unknown key, given the result of `_meant_by`."""
        declarations = self._declarations
        is_flat = isinstance(node, ScalarNode) and node.style == "flat"
        if key.partition("[")[0] in declarations.by_name:
            return "only a list or a map takes [...]"
        if key in declarations.groups and not (meant and "." not in meant.removeprefix(key)):
            members = [known for known in self._keys if known.startswith(f"{key}.")]
            return f"it only groups other keys; set one of {quoted(members)}"
        owner, _, last = key.rpartition(".")
        parent = declarations.by_name.get(owner)
        if parent and parent.shape == "list":
            index = last if last.isdigit() else "0"
            return f"'{owner}' is a list: write its items with commas, or as {owner}[{index}]"
        if meant is None:
            if renested := [known for known in self._keys if known.endswith(f".{key}")]:
                return f"did you mean one of {quoted(renested)}?"
            return "declare it under config.properties, or remove it"
        declaration, _ = declarations.match(meant) or (None, ())
        hint = f"did you mean '{meant}' ({declaration.where})?" if declaration else f"did you mean '{meant}'?"
        if not is_flat and _is_misplaced(key, meant) and meant.count(".") != key.count("."):
            place = f"under '{meant.rpartition('.')[0]}'" if "." in meant else "at the top level"
            hint += f" It belongs {place}"
        elif key.isupper() and self._restyled(key):
            hint += " This spelling is for the environment and .env files"
        return hint

    def _restyled(self, key: str) -> str | None:
        letters = _letters(key)
        return self._by_letters.get(letters) or self._by_letters.get(letters.removeprefix(self._prefix))


def _is_misplaced(key: str, meant: str) -> bool:
    """Return whether the key's own name is right, so that the mistake is in what it is nested under."""
    return key.rpartition(".")[2] == meant.rpartition(".")[2]


def _letters(key: str) -> str:
    """Return what all spellings of a key share, such as `db.host`, `DB_HOST` and `dbHost`."""
    return re.sub(r"[\W_]", "", key[:200]).lower()


def _is_renested(parts: list[str], others: list[str]) -> bool:
    """Return whether one key is the other with levels left out."""
    short, long = sorted((parts, others), key=len)
    remaining = iter(long)
    return short[-1] == long[-1] and all(part in remaining for part in short)


def _is_slip(name: str, key: str) -> bool:
    """Return whether they differ by a letter or two, and are not siblings such as `db1` and `db2`."""
    first, second = _letters(name), _letters(key)
    if re.sub(r"\d", "", first) == re.sub(r"\d", "", second) or abs(len(first) - len(second)) > 2:
        return False
    if len(first) == len(second) > 3:
        differences = [index for index in range(len(first)) if first[index] != second[index]]
        if len(differences) == 2 and differences[1] == differences[0] + 1 and sorted(first) == sorted(second):
            return True
    return SequenceMatcher(None, first, second).ratio() >= _MIN_SIMILARITY_OF_A_FILE
