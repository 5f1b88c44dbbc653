"""Warns of spaces, quotes and comments that have become part of a value in a source that has only text."""

import re
from dataclasses import dataclass
from enum import Enum
from typing import Any, Literal, NamedTuple, get_args, get_origin

from scoutdi.config.declarations import PropertyDeclaration, Url
from scoutdi.diagnostics.problems import Location
from scoutdi.diagnostics.report import Explanation, Report
from scoutdi.values.convert import MAPPINGS, SEQUENCES
from scoutdi.values.fields import alternatives, is_model_type, parses_json
from scoutdi.values.flat_text import is_in_quotes
from scoutdi.values.hints import is_subclass, origin_class
from scoutdi.values.nodes import ScalarNode
from scoutdi.values.parts import typed_path
from scoutdi.values.wrappers import is_secret_type


class StrayCharacters(NamedTuple):
    """A warning about a value. The message does not quote it."""

    kind: Literal["space", "quotes", "comment"]
    message: str
    hint: str

    @property
    def code(self) -> str:
        return "stray-whitespace" if self.kind == "space" else "stray-characters"

    def explanation(self, where: Location, warns: bool = False) -> Explanation:
        return Explanation(self.code, where, self.message, self.hint, cause=(self.code, where), warns=warns)


@dataclass(slots=True, eq=False, repr=False, kw_only=True)
class StrayNode(ScalarNode):
    """A value that gets a warning if its type keeps the stray characters."""

    strays: StrayCharacters


def with_strays(node: ScalarNode, strays: StrayCharacters | None) -> ScalarNode:
    return StrayNode(node.text, node.where, node.style, node.secret, strays=strays) if strays else node


def strays_in_properties(raw_value: str) -> StrayCharacters | None:
    """Return the warning for a value as a properties file has it. An escape shows what is meant."""
    stripped = raw_value.rstrip(" \t\f")
    if stripped.startswith(("'", '"')) and is_in_quotes(stripped):
        hint = f"remove the quotes; if they are meant, write the first as \\{stripped[0]}"
        return StrayCharacters("quotes", "this value is in quotes, which count as part of it", hint)
    if (
        "#" in stripped
        and re.search(r"[^\\ \t]([ \t]+#[ \t]|[ \t]{2,}#)", stripped)
        and not stripped.startswith(("{", "["))
    ):
        hint = "give the comment its own line; if the # is meant, write \\#"
        return StrayCharacters("comment", "this value ends in a # comment, which is part of it", hint)
    ends_in_escape = (len(stripped) - len(stripped.rstrip("\\"))) % 2 == 1
    if len(raw_value) - len(stripped) > ends_in_escape:
        hint = "delete the trailing space; if it is meant, write a backslash before each space"
        return StrayCharacters("space", "this value ends in white space, which is part of it", hint)
    return None


def strays_in_variable(text: str) -> StrayCharacters | None:
    """Return the warning for an environment variable in quotes, which `docker --env-file` passes on."""
    if not (text.startswith(("'", '"')) and is_in_quotes(text)):
        return None
    hint = "remove the quotes, which docker --env-file keeps; if they are meant, set the value in a file"
    return StrayCharacters("quotes", "this value is in quotes, which count as part of it", hint)


def explain_strays(
    strays: StrayCharacters,
    where: Location,
    declaration: PropertyDeclaration,
    path: tuple[str, ...],
    report: Report,
) -> None:
    """Give the stray characters as the cause of the value's error, or else warn if they change the value."""
    warns = _changes_value(strays, declaration, path)
    if warns or strays.kind != "space":
        report.explain(strays.explanation(where, warns))


def _changes_value(strays: StrayCharacters, declaration: PropertyDeclaration, path: tuple[str, ...]) -> bool:
    """Return whether the characters end up in the value. Most types strip them, or refuse them."""
    hint: Any = typed_path(declaration.hint, path)[1]
    if hint is None or parses_json(hint):
        return False
    if declaration.keeps_types and strays.kind == "quotes":
        return False  # The quotes are JSON's, and say that it is text.
    if strays.kind == "space":
        is_trimmed = declaration.item is Url or "choices" in declaration.options
        keeps_spaces = any(each in (str, bytes, Any) or is_secret_type(each) for each in alternatives(hint))
        return keeps_spaces and not (is_trimmed and declaration.shape == "single")
    return any(map(_takes_text, alternatives(hint)))


def _takes_text(hint: Any) -> bool:
    cls = origin_class(hint)
    if cls in SEQUENCES:
        return all(_takes_text(item) for item in get_args(hint)[:1])
    is_structured = cls in MAPPINGS or is_model_type(hint)
    is_choice = get_origin(hint) is Literal or is_subclass(hint, Enum)
    return not (is_structured or is_choice or cls in (bool, int, float, type(None)))
