"""Checks that what the active profiles change or remove exists."""

import glob
import re
from collections.abc import Collection, Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from scoutdi.diagnostics.problems import Location, closest_match, suggest
from scoutdi.diagnostics.report import Report
from scoutdi.diagnostics.spelling import slips_between, words_of
from scoutdi.manifest.file_tracker import read_bytes_or_none
from scoutdi.manifest.follow_on import mute
from scoutdi.manifest.merging import BEAN_FACTORY_KEYS
from scoutdi.manifest.schema_shapes import SETTINGS_SECTIONS, core_keys, plugin_keys
from scoutdi.values.nodes import MappingNode, Node, ScalarNode, is_null, leaves

_KeyPath = tuple[str, ...]


class _Section(NamedTuple):
    """A section of named entries. An entry that has none of its `complete_with` keys declares nothing."""

    noun: str
    code: str
    complete_with: Sequence[str] = ()


_SECTIONS: dict[_KeyPath, _Section] = {
    ("beans",): _Section("bean", "unknown-bean", (*BEAN_FACTORY_KEYS, "replaces", "stereotypes")),
    ("jobs",): _Section("job", "unknown-job", ("run",)),
    ("config", "properties"): _Section("property", "unknown-property"),
    ("semaphores",): _Section("semaphore", "unknown-semaphore"),
    ("stereotypes",): _Section("stereotype", "unknown-stereotype"),
    ("scopes",): _Section("scope", "unknown-scope"),
    ("roles",): _Section("role", "no-effect"),
}
_BUILT_IN: dict[_KeyPath, tuple[str, ...]] = {
    ("scopes",): ("session", "conversation"),
    ("beans",): ("exception_handler",),
}
_HOLD_VALUES = ("values", "args", "value", "default", "attributes")  # Under these, null is a value.
_MEANT_AS_NEW = ("replaces", "decorates", "description", "qualifiers", "order")
_MIN_LENGTH_OF_A_SLIPPED_WORD = 4


class ProfileChecker:
    """Compares each profile with the manifest that it is applied to.

    A name is known if any profile declares it, or a file that may be imported on another occasion.
    """

    def __init__(self, declared: MappingNode, unread_imports: Sequence[ScalarNode], report: Report) -> None:
        self._declared = declared
        self._unread_imports = unread_imports
        self._report = report
        self._steps: list[tuple[str, MappingNode, MappingNode]] = []
        self._removed_beans: list[tuple[str, str, Location, MappingNode]] = []

    def note(self, name: str, profile: MappingNode, before: MappingNode) -> None:
        """Record a profile with its imports, and the manifest as it is before the profile is applied."""
        self._steps.append((name, profile, before))

    def check(self, root: MappingNode) -> MappingNode:
        """Report the names that do not exist. Return `root` without the changes to such beans and jobs."""
        for profile_name, profile, before in self._steps:
            for path, where in _removals(profile, ()):
                if not _has(before, path):
                    self._check_removal(profile_name, path, where, before, root)
            for path, section in _SECTIONS.items():
                entries, known = _at(profile, path), _at(before, path)
                for name, entry in entries.entries.items():
                    is_new = name not in known and name not in _BUILT_IN.get(path, ())
                    if not is_new or is_null(entry) or name not in _at(root, path):
                        continue
                    where = entries.key_location(name)
                    others = [other for other in known.entries if other not in entries]
                    final = _at(root, (*path, name))
                    if section.complete_with and not any(key in final for key in section.complete_with):
                        root = self._drop_change(profile_name, (*path, name), where, others, root)
                    elif not any(key in final for key in _MEANT_AS_NEW):
                        self._check_new_entry(profile_name, (*path, name), where, others, root)
        return root

    def check_removed_beans(self, scanned_ids: Collection[str], all_scans_ran: bool) -> None:
        """Report the removals of beans that had to wait for the scans, which have found `scanned_ids`."""
        for profile, name, where, before in self._removed_beans:
            known = [*before.mapping("beans").entries, *scanned_ids]
            if name not in known and (all_scans_ran or closest_match(name, known)):
                self._report_idle_removal(profile, ("beans", name), where, known)

    def _check_removal(
        self, profile: str, path: _KeyPath, where: Location, before: MappingNode, root: MappingNode
    ) -> None:
        # A key of an entry that does not exist is not worth a word of its own.
        if not _has(before, path[:-1]) and any(
            path[: len(each)] == each for each in _SECTIONS if len(each) < len(path) - 1
        ):
            return
        known = _at(before, path[:-1]).entries
        if self._exists_elsewhere(profile, path) or (
            self._is_open_ended and not closest_match(path[-1], known)
        ):
            return
        if path[:-1] == ("beans",) and "scan" in root:
            self._removed_beans.append((profile, path[-1], where, before))
        else:
            self._report_idle_removal(profile, path, where, known)

    def _report_idle_removal(
        self, profile: str, path: _KeyPath, where: Location, known: Collection[str]
    ) -> None:
        name = path[-1]
        if section := _SECTIONS.get(path[:-1]):
            code, reason = section.code, f"there is no {section.noun} '{name}'"
            hint = "remove this entry"
            if section.complete_with and _plugin_may_add(self._steps[-1][2]):
                hint += f"; if a plugin adds the {section.noun}, remove it from that plugin's section"
            hint = suggest(name, known, hint)
        else:
            owner = f"'{path[-2]}'" if len(path) > 1 else "the manifest"
            code, reason, hint = (
                "no-effect",
                f"{owner} has no '{name}'",
                "give it a value, or remove this entry",
            )
            if len(path) == 1 and name not in core_keys():
                hint = f"to switch it on, write '{name}: {{}}'; otherwise, remove this entry"
        self._report.warning(code, where, f"{reason}, so profile '{profile}' removes nothing here", hint)

    def _drop_change(
        self, profile: str, path: _KeyPath, where: Location, others: list[str], root: MappingNode
    ) -> MappingNode:
        """Report a change to a bean or job that does not exist, and return `root` without it."""
        section, name, entry = _SECTIONS[path[:-1]], path[-1], _at(root, path)
        if entry.has_errors:
            return root
        declaring = self._profiles_with(path, profile)
        elsewhere = {
            other
            for _, layer in self._declared.mappings()
            for other in _at(layer, path[:-1]).entries
            if self._profiles_with((*path[:-1], other), profile)
        }
        closest = closest_match(name, others) or closest_match(name, elsewhere)
        message = f"there is no {section.noun} '{name}' for profile '{profile}' to change"
        if self._exists_elsewhere(profile, path) or (self._is_open_ended and not closest):
            if declaring:
                hint = (
                    f"only profile '{declaring[0]}' declares it, so choose that too; "
                    f"if the change is for that case alone, add 'when: {{profile: {declaring[0]}}}' to it"
                )
            elif name in _at(self._steps[0][2], path[:-1]):
                hint = "an earlier profile removes it; choose only one of the two, or declare it anew here"
            else:
                hint = "correct the name; if an import that is not read declares it, move the change there"
            if "when" not in entry:
                self._report.warning(section.code, where, f"{message}, so the change is left out", hint)
        else:
            key = section.complete_with[0]
            hint = f"correct the name; to declare a {section.noun}, give it '{key}'"
            if closest:
                hint = f"did you mean '{closest}'?"
            elif "scan" in root and section.noun == "bean":
                hint += ", also if a scan finds its class"
            elif _plugin_may_add(root):
                hint += f"; if a plugin adds the {section.noun}, change that plugin's section instead"
            if "when" in entry:  # If that does not hold, the entry does no harm.
                self._report.warning(section.code, where, message, hint, suspect=True)
                self._report.mute([where])
                return root
            self._report.error(section.code, where, message, hint)
            self._doubt(path, closest, root)
        entries = _at(root, path[:-1]).copy()
        entries.drop(name)
        root = root.copy()
        root.put(path[0], entries)
        return root

    def _doubt(self, path: _KeyPath, closest: str | None, root: MappingNode) -> None:
        """Hide the problems of the entry that was meant, since the change may have mended them."""
        entries = _at(root, path[:-1])
        if closest and closest in entries:
            self._report.mute([entries.key_location(closest)])
            mute(entries[closest], self._report)
            if path[0] == "beans":
                self._report.doubtful_beans[closest] = entries[closest]

    def _check_new_entry(
        self, profile: str, path: _KeyPath, where: Location, others: list[str], root: MappingNode
    ) -> None:
        """Warn of a whole entry that nothing uses, and whose name is one slip from that of another."""
        section, name = _SECTIONS[path[:-1]], path[-1]
        closest = next((other for other in others if _is_slip(name, other)), None)
        if not closest or self._exists_elsewhere(profile, path):
            return
        use = re.compile(rf"(?<![\w.:-]){re.escape(name)}(?![\w:-])|\$\{{{re.escape(name)}:")
        if any(isinstance(leaf, ScalarNode) and use.search(leaf.text) for leaf in leaves(root)):
            return
        message = f"there is no {section.noun} '{name}' for profile '{profile}' to change, so it adds one"
        remedy = {"property": "give it a 'description'", "bean": "give it an 'order'"}
        hint = f"did you mean '{closest}'? If it is another, {remedy.get(section.noun, 'name it less alike')}"
        self._report.warning(section.code, where, message, hint, suspect=True)
        if section.noun == "bean":
            self._report.doubtful_beans[closest] = _at(root, path)

    def _exists_elsewhere(self, profile: str, path: _KeyPath) -> bool:
        section = _SECTIONS.get(path[:-1])
        if section and path[-1] in self._imported_words:
            return True
        if any(_has(before, path) for _, _, before in self._steps[:1]):
            return True  # An earlier profile has removed it.
        return bool(self._profiles_with(path, profile))

    def _profiles_with(self, path: _KeyPath, but: str) -> list[str]:
        """Return the other profiles that declare the entry, and do not only change it."""
        keys = _SECTIONS[path[:-1]].complete_with if path[:-1] in _SECTIONS else ()
        return [
            name
            for name, other in self._declared.mappings()
            if name != but
            and _has(other, path)
            and (not keys or any(key in _at(other, path) for key in keys))
        ]

    @cached_property
    def _other_files(self) -> list[list[Path]]:
        """For each import that this load has not read, the files that it may name."""
        active = [name for name, _, _ in self._steps]
        entries = [
            entry.get("file") if isinstance(entry, MappingNode) else entry
            for name, profile in self._declared.mappings()
            if name not in active
            for entry in profile.sequence("imports")
        ]
        found = []
        for name in (*self._unread_imports, *entries):
            if isinstance(name, ScalarNode):
                folder = Path(name.where.file).parent
                pattern = re.sub(r"\$\{[^}]*\}", "*", name.text)
                found.append([folder / each for each in glob.glob(pattern, root_dir=folder)])  # noqa: PTH207
        return found

    @cached_property
    def _is_open_ended(self) -> bool:
        """Whether an import names a file that is not here, and so may declare any name."""
        return not all(self._other_files)

    @cached_property
    def _imported_words(self) -> set[str]:
        read = {layer.where.file for _, profile, _ in self._steps for layer in profile.entries.values()}
        files = {file for files in self._other_files for file in files if str(file) not in read}
        texts = ((read_bytes_or_none(file) or b"").decode(errors="replace") for file in files)
        return {key for text in texts for key in re.findall(r"""([\w.-]+)["']?:""", text)}


def _is_slip(name: str, other: str) -> bool:
    """Return whether two names differ as a typing slip does, and not as `db_a` and `db_b` do."""
    if name[:1].lower() != other[:1].lower() or abs(len(name) - len(other)) > 1:
        return False
    if words_of(name) == words_of(other):
        return True
    if len(set(name) ^ set(other)) > 2 or re.sub(r"\d", "", name) == re.sub(r"\d", "", other):
        return False
    differing = set(words_of(name)) ^ set(words_of(other))
    is_plural = f"{name}s" == other or f"{other}s" == name
    return (
        slips_between(name, other) == 1
        and not is_plural
        and max(map(len, differing), default=0) >= _MIN_LENGTH_OF_A_SLIPPED_WORD
    )


def _removals(mapping: MappingNode, path: _KeyPath) -> Iterator[tuple[_KeyPath, Location]]:
    """Yield the path of each null in a profile that is there to remove something, and its key's location."""
    is_named = path in _SECTIONS
    for key, node in mapping.entries.items():
        if key in _HOLD_VALUES and not is_named and (key in ("value", "default") or not is_null(node)):
            continue
        if is_null(node):
            yield (*path, key), mapping.key_location(key)
        elif isinstance(node, MappingNode) and path[:-1] not in _SECTIONS:
            yield from _removals(node, (*path, key))


def _at(mapping: MappingNode, path: _KeyPath) -> MappingNode:
    for key in path:
        mapping = mapping.mapping(key)
    return mapping


def _has(mapping: MappingNode, path: _KeyPath) -> bool:
    node: Node | None = _at(mapping, path[:-1]).get(path[-1]) if path else mapping
    return node is not None and not is_null(node)


def _plugin_may_add(root: MappingNode) -> bool:
    """Return whether a plugin may add beans or jobs. It does so after the profiles are applied."""
    return not SETTINGS_SECTIONS.issuperset(plugin_keys(root))
