"""Reports the placeholders that load but do not mean what they seem to, such as those of other tools."""

import re
from collections.abc import Iterator
from contextlib import suppress

from scoutdi.config.entries import EntryName
from scoutdi.config.foreign_syntax import Habit, habit_in_placeholder, habits_in_text
from scoutdi.config.known_names import KnownNames
from scoutdi.config.near_misses import near_miss
from scoutdi.diagnostics.problems import REST_OF_LINE, Location
from scoutdi.diagnostics.report import About, Explanation, Report
from scoutdi.values.nodes import MAX_NESTING, MappingNode, ScalarNode
from scoutdi.values.placeholder_syntax import (
    Placeholder,
    PlaceholderError,
    is_safe_to_show,
    split_segments,
)

_MAX_CHECKED_LENGTH = 10_000
_MAX_SHOWN_HABITS = 5
_OTHER_URL_FILTER = re.compile(r"\| *(?:url_?encode|urlquote|quote|quote_plus|encode|uri|ulr|URL) *$")


def check_value(
    node: ScalarNode | MappingNode,
    key: str,
    is_argument: bool,
    is_secret: bool,
    is_from_dotenv: bool,
    *,
    names: KnownNames,
    report: Report,
) -> None:
    """Check one written value. The arguments are the fields of `WrittenValue`."""
    if isinstance(node, MappingNode):
        _check_name_in_braces(node, is_argument, names, report)
        return
    text = node.text[:_MAX_CHECKED_LENGTH]
    habits: list[Habit] = []
    if is_from_dotenv:
        habits = [
            each for each in habits_in_text(text, key, False, names) if not re.match(r"\$\w", each.written)
        ]
    else:
        with suppress(PlaceholderError):  # It is reported where the value is used.
            # An `x` for each character of a placeholder keeps the positions, and the shape of the text.
            literal = text
            for placeholder, written, depth in _placeholders_in(text):
                if not depth:
                    literal = literal[: placeholder.start] + "x" * len(written) + literal[placeholder.end :]
                if habit := habit_in_placeholder(placeholder, written, names):
                    habits.append(habit)
                elif explanation := _explain_fallback(placeholder, node.where, is_secret, names):
                    report.explain(explanation)
            found = habits_in_text(literal, key, is_argument, names)
            habits += [habit for habit in found if habit.written in text]
    if is_secret:
        habits = [habit for habit in habits if _is_no_password(habit, text, names)]
    if not habits:
        return
    if is_from_dotenv:
        escape = "put it in single quotes"
    else:
        escape = "write {literal: ...}" if is_argument else "put it inside ${literal:...}"
    for habit in habits:
        if habit.is_certain:
            report.secrets.allow(habit.name)
    first = habits[0]
    shown_at = report.locate(node.where, first.written, text.count(first.written, 0, first.start))
    explanation = _explain_habits(habits, node.where, is_secret, escape)
    for_secret = _explain_habits(habits, node.where, True, escape)
    report.explain(explanation._replace(shown_at=shown_at, for_secret=(for_secret.message, for_secret.hint)))


def _check_name_in_braces(node: MappingNode, is_argument: bool, names: KnownNames, report: Report) -> None:
    """Explain `{name}` or `{name:fallback}`, which YAML reads as a mapping, if the name is a known one."""
    [written] = node.entries
    name, colon, _ = written.partition(":")
    if names.spelling_of(name) != name:
        return
    key = node.key_location(written)
    end = max(key.column + key.length, node[written].where.column)
    where = node.where._replace(length=end + 1 - node.where.column)
    shown = f"{name}:..." if colon else name  # The fallback may be a secret.
    message = f"{{{shown}}} has no $, so YAML takes it for a mapping"
    hint = f'write "${{{shown}}}"; if a mapping is meant, write {{{shown}: null}}'
    warns = is_argument or "." in name or name.isupper()
    report.explain(Explanation("foreign-placeholder", where, message, hint, cause=where, warns=warns))


def check_comments(text: str, file: str, names: KnownNames, report: Report) -> None:
    """Warn of each `key: #{name}` in a YAML file, where the value has become a comment."""
    for number, line in enumerate(text.split("\n"), 1):
        match = re.match(r" *[\w.-]+: +(#\{[\w.-]+\})", line)
        for habit in habits_in_text(match[1], "", False, names) if match else ():
            if habit.is_certain:
                where = Location(file, number, 1, REST_OF_LINE)
                message = f"{habit.written} is another tool's syntax, which YAML takes for a comment"
                report.explain(Explanation("foreign-placeholder", where, message, f"write {habit.spelling}"))


def _placeholders_in(text: str, depth: int = 0) -> Iterator[tuple[Placeholder, str, int]]:
    """Yield each placeholder with its text, and how deep it lies in the fallbacks of others."""
    for segment in split_segments(text):
        if not isinstance(segment, str):
            yield segment, text[segment.start : segment.end], depth
            if depth < MAX_NESTING and segment.name != "literal":
                yield from _placeholders_in(segment.argument, depth + 1)


def _is_no_password(habit: Habit, text: str, names: KnownNames) -> bool:
    """Return whether a habit in a secret is more than a chance run of characters."""
    is_whole = habit.written == text and is_safe_to_show(habit.name) and "_" in habit.name
    is_distinct = habit.written.startswith(("${", "{{", "%env(", "@format", "@jinja"))
    return habit.is_certain and (is_whole or is_distinct or names.spelling_of(habit.name) is not None)


def _explain_habits(habits: list[Habit], where: Location, is_secret: bool, escape: str) -> Explanation:
    habits = [habit for habit in habits if habit.is_certain][:_MAX_SHOWN_HABITS] or habits[:1]
    first = habits[0]
    spellings = [habit.spelling for habit in habits]
    if is_secret:  # A fallback in a secret is a secret, and so is the text around a placeholder.
        spellings = [
            " and ".join(re.findall(r"\$\{[^{}]*\}", re.sub(r":[^{}]*\}", ":...}", each))) or each
            for each in spellings
        ]
    message = f"{'this value has' if is_secret else f'{first.written} is'} another tool's syntax"
    if first.written.startswith("${"):
        escape = "start it with $${"
        message += ", and scoutdi takes all after its first colon for a fallback"
    else:
        message += ", which scoutdi takes for plain text"
    hint = f"write {' and '.join(dict.fromkeys(spellings))}"
    if first.is_certain:
        hint += f"; if the text is meant as it is, {escape}"
    return Explanation("foreign-placeholder", where, message, hint, warns=first.is_certain)


def _explain_fallback(
    placeholder: Placeholder, where: Location, is_secret: bool, names: KnownNames
) -> Explanation | None:
    """Return the warning for a placeholder whose fallback hides a mistake."""
    name = placeholder.name
    if placeholder.may_be_negative:
        return placeholder.explain_sign(where)
    if not placeholder.has_fallback or name == "literal":
        return None
    if re.search(r"""[\n"']""", name) and "[" not in name:
        hint = "close it with }; for the characters themselves, write $${"
        return Explanation("bad-placeholder", where, "this ${ is closed only by a later brace", hint)
    if "|" in name or _OTHER_URL_FILTER.search(placeholder.argument):
        hint = f"the only filter is |url, as in ${{{name.partition('|')[0].strip()}|url:...}}"
        return Explanation("bad-placeholder", where, "this ${...} has an unknown filter", hint)
    if name in names.declarations.by_name or names.is_variable(name):
        return None
    if re.fullmatch(r"[A-Z][A-Z0-9_]*-.+", name):  # As in `${URL-http://localhost}`.
        variable, _, start = name.partition("-")
        fallback = "..." if is_secret else f"{start}{placeholder.operator}{placeholder.argument}"
        message = f"the - after {variable} is the shell's syntax, and scoutdi takes it for part of the name"
        return Explanation("foreign-placeholder", where, message, f"write ${{{variable}:{fallback}}}")
    is_open = names.declarations.open_prefixes.variable_for(name) is not None
    if name.isupper() or is_open or not re.search(r"[._-]", name):
        return None
    entry = EntryName.parse(name, names.declarations)
    nearest = near_miss(name, [*names.declarations.by_name, *(entry.field_names() if entry else ())])
    if nearest is None or (entry and name in entry.field_names()):
        return None
    message = f"no property is called '{name}', so this is always its fallback"
    hint, about = f"did you mean '{nearest}'?", About(name, nearest)
    return Explanation("unknown-property", where, message, hint, cause=name, about=about)
