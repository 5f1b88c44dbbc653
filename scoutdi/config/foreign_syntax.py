"""Recognises other tools' placeholders in a text, and gives scoutdi's spelling for each.

Logging formats, templates, SQL and shell commands have the same shapes, and are correct values. So a shape
counts only if the name in it is known, or is evidently that of a variable.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

from scoutdi.config.known_names import KnownNames, placeholder_for, without_namespace
from scoutdi.config.near_misses import near_miss
from scoutdi.values.placeholder_syntax import Placeholder

_NAME = r"(?P<name>[A-Za-z_]\w*(?:[.-]\w+)*)"
_QUOTED_NAME = rf"""["']?{_NAME}["']?"""
_DEFAULT = r"(?: *+\| *+d(?:efault)?[( ](?P<fallback>[^(){}|]*+)\)?)?"
_FILTERS = r"(?: *+\|[^{}]*+)?"
_SECOND_ARGUMENT = r"(?:, *(?:default *= *)?(?P<fallback>[^(){}]*))?"
# These say that they read the environment, so any name counts.
_EXPLICIT = [
    re.compile(pattern)
    for pattern in (
        rf"%env\((?:\w*:)*{_NAME}\)%",  # Symfony
        rf"%\(ENV_{_NAME}\)s",  # Supervisor
        rf"\{{\{{ *(?:env|env_var|getenv)[( ]{_QUOTED_NAME}{_SECOND_ARGUMENT}\)?{_FILTERS} *\}}\}}",  # dbt
        rf"""\{{\{{ *lookup\(["'][\w.]*env["'], *{_QUOTED_NAME}\){_DEFAULT}{_FILTERS} *\}}\}}""",  # Ansible
        rf"(?:#\{{|<%=|\{{\{{?) *(?:ENV|env|systemEnvironment)\[{_QUOTED_NAME}\] *(?:\}}\}}?|%>)",
        rf"(?<!\$)\{{env:{_NAME}(?::(?P<fallback>[^{{}}]*))?\}}",  # tox
        rf"\$env:{_NAME}",  # PowerShell
    )
]
_JINJA = re.compile(rf"\{{\{{-? *\.?{_NAME}{_DEFAULT}{_FILTERS} *-?\}}\}}")
# In a date format such as `%d%m`, the second sign starts another field.
_PERCENT = re.compile(rf"%(?=\w\w|\w%(?![\w%:^#-])){_NAME}%")
_PRINTF = re.compile(rf"%\({_NAME}\)[sd]")
_SHELL = re.compile(r"(?<![\w$\\])\$(?P<name>[A-Z_][A-Z0-9_]*\b|[a-z_]\w*(?:\.\w+)*)")
_MAKE = re.compile(rf"(?<!\$)\$\({_NAME}(?::-?(?P<fallback>[^()]*))?\)")
_SPRING = re.compile(rf"#\{{ *@?{_NAME} *\}}")
_SLIPPED = re.compile(rf"(?:\{{\$|\$ \{{){_NAME}\}}")
_SINGLE_BRACES = re.compile(rf"(?<![{{$#%])\{{{_NAME}\}}(?!\}})")
_SHAPES = (_JINJA, _PERCENT, _PRINTF, _SHELL, _MAKE, _SPRING, _SLIPPED, _SINGLE_BRACES)

_DYNACONF = re.compile(r"(?:@\w+ +)?@(?:format|jinja) +(?=.*\{)")
_SERVICE = re.compile(rf"@\??{_NAME}")
_LOG_FIELD = re.compile(r"%\((?:asctime|message|level\w+|name|module|lineno|funcName|process|thread\w*)\)")
_OTHER_LANGUAGE = re.compile(
    r"\{%|</\w+>|^\s*(?:select|insert|update|delete|with)\s.*\b(?:from|into|set)\b|\bi?like\s+'"
    r"|\b(?:ba|z)?sh -c\b|&&| \| [a-z]+ |^\s*(?:echo|export|cd|exec) |^#!",
    re.IGNORECASE | re.DOTALL,
)
# The last words of the keys whose values another program fills in or matches.
_TEMPLATE_KEY = re.compile(
    r"(?:template|format|fmt|pattern|like|filter|search|query|sql|command|cmd|script|regex|prompt)s?$",
    re.IGNORECASE,
)
_VARIABLE_NAME = re.compile(r"[A-Z][A-Z0-9]+(?:_[A-Z0-9]+)+")
_COMMON_VARIABLES = re.compile("HOME|PORT|HOST|USER(NAME|PROFILE)?|(LOCAL)?APPDATA|PROGRAMDATA|TE?MP|PWD")


class Habit(NamedTuple):
    """Another tool's syntax, and what to write in its place.

    Attributes:
        name: The name in it.
        is_certain: Whether it is worth a warning. Otherwise it only explains an error of its value.
        start: Its index in the text.
    """

    written: str
    spelling: str
    name: str
    is_certain: bool = True
    start: int = 0


def habits_in_text(text: str, key: str, is_argument: bool, names: KnownNames) -> list[Habit]:
    """Return the habits in literal text, which is under `key`. Only an argument can refer to a bean."""
    if service := _SERVICE.fullmatch(text):
        return list(_service_habit(service, key, is_argument, names))
    habits = [
        Habit(match[0], _spelling(match, match["name"]), match["name"], start=match.start())
        for pattern in _EXPLICIT
        for match in pattern.finditer(text)
    ]
    prefix = _DYNACONF.match(text)
    if not habits:
        for pattern in _SHAPES:
            habits += _habits_of_shape(pattern, text, key, is_argument, names)
    if not prefix:
        return sorted(habits, key=lambda habit: habit.start)
    respelt = text[prefix.end() :]
    for habit in habits:
        respelt = respelt.replace(habit.written, habit.spelling)
    return [Habit(prefix[0].strip(), respelt, "")]


def _service_habit(match: re.Match[str], key: str, is_argument: bool, names: KnownNames) -> Iterator[Habit]:
    """Yield the habit for Symfony's `@service`."""
    name = match["name"]
    is_bean = name in names.bean_ids
    if key in ("ref", "needs", "replaces", "decorates", "interceptors"):
        yield Habit(match[0], f"{name}, without the @", name, is_certain=False)
    elif is_argument:
        bean_id = name if is_bean else near_miss(name, names.bean_ids) or name
        yield Habit(match[0], f"{{ref: {bean_id}}}", name, is_certain=is_bean)


def _habits_of_shape(
    pattern: re.Pattern[str], text: str, key: str, is_argument: bool, names: KnownNames
) -> list[Habit]:
    matches = list(pattern.finditer(text))
    if not matches or (pattern is _PRINTF and _LOG_FIELD.search(text)):
        return []
    is_prose = len(pattern.sub("x", text).split()) > 1
    is_dynaconf = _DYNACONF.match(text) is not None
    is_template = bool(_OTHER_LANGUAGE.search(text) or _TEMPLATE_KEY.search(key))
    habits = []
    for match in matches:
        name = match["name"]
        known = names.spelling_of(name)
        if is_argument and match[0] == text and not known and name in names.bean_ids:
            is_certain = pattern not in (_PERCENT, _SINGLE_BRACES) and not is_template
            return [Habit(text, f"{{ref: {name}}}", name, is_certain)]
        is_word = name.isalpha() and not name.isupper()
        if is_dynaconf:
            is_certain = True
        elif pattern is _SINGLE_BRACES:  # `str.format` and routes have these.
            is_variable = name.isupper() and not is_prose and names.is_variable(name)
            is_certain = not is_template and (
                is_variable or ("." in name and name in names.declarations.by_name)
            )
        elif is_template:
            is_certain = (
                "." in name and name in names.declarations.by_name and not _OTHER_LANGUAGE.search(text)
            )
        elif known:
            is_certain = not (is_prose and (is_word or (pattern is _JINJA and _is_guess(name, known))))
        else:
            is_certain = _is_evidently_a_variable(match, pattern, names, is_prose)
        meant = known or near_miss(name, names.declarations.by_name) or without_namespace(name)
        spelling = _spelling(match, name if name.isupper() else meant)
        habits.append(Habit(match[0], spelling, name, is_certain, match.start()))
    # A text that has other fields of this shape is a template, in which a known word is a coincidence.
    if not all(habit.is_certain for habit in habits):
        habits = [each._replace(is_certain=each.is_certain and not _is_plain(each.name)) for each in habits]
    return [habit for habit in habits if habit.is_certain or habit.written == text]


def _is_guess(name: str, known: str) -> bool:
    """Return whether `name` is only another style of the known name, as `user.name` is of `user_name`."""
    return without_namespace(name) != known


def _is_plain(name: str) -> bool:
    return not name.isupper() and "." not in name


def _is_evidently_a_variable(
    match: re.Match[str], pattern: re.Pattern[str], names: KnownNames, is_prose: bool
) -> bool:
    """Return whether an unknown name can only be meant as that of a variable or a property."""
    name = match["name"]
    bare = without_namespace(name)
    if (
        pattern is _PERCENT
        and re.match(r"[0-9A-Fa-f]{2}", name)
        and re.search(r"%[0-9A-F]{2}", match.string[match.end() - 1 :])
    ):
        return False  # Percent-encoded text, such as `%C3_X%20`.
    if _VARIABLE_NAME.fullmatch(bare) or (bare != name and bare.isupper()) or name.startswith("Values."):
        return True
    if name.isupper():
        is_alone = match[0] == match.string and pattern is not _PERCENT and len(name) > 3
        return is_alone or (not is_prose and _COMMON_VARIABLES.fullmatch(name) is not None)
    return not is_prose and "." in name and near_miss(name, names.declarations.by_name) is not None


def _spelling(match: re.Match[str], name: str) -> str:
    if re.search(r"\| *urlencode", match[0]):
        name += "|url"
    return placeholder_for(name, match.groupdict().get("fallback"))


def habit_in_placeholder(placeholder: Placeholder, written: str, names: KnownNames) -> Habit | None:
    """Return the habit in a `${...}` that only scoutdi reads as a name and a fallback."""
    name, argument, start = placeholder.name, placeholder.argument, placeholder.start
    if not placeholder.has_fallback:
        return None  # It fails, and the error has the hint.
    suffix = "|url" if placeholder.encodes else ""
    inner = re.fullmatch(rf" *{_NAME} *(?:(?::-?|,)(?P<fallback>.*))?", argument, re.DOTALL)
    if inner and placeholder.operator == ":":
        inner_name = inner["name"]
        if _reads_namespace(name, inner_name, names):
            meant = inner_name if inner_name.isupper() else names.spelling_of(inner_name) or inner_name
            return Habit(written, _spelling(inner, meant + suffix), inner_name, start=start)
        if (key := f"{name}.{inner_name}") in names.declarations.by_name and not names.spelling_of(name):
            return Habit(written, _spelling(inner, key + suffix), inner_name, start=start)  # configparser
    bare = without_namespace(name)
    if bare != name and name not in names.declarations.by_name and not names.is_variable(name):
        is_entry = name.partition(".")[0] in names.declarations.by_name
        if not is_entry and (bare.isupper() or names.spelling_of(bare)):
            return Habit(written, placeholder_for(bare + suffix, argument), bare, start=start)
    if name.endswith("?"):  # The Elvis operator.
        return Habit(written, placeholder_for(name.rstrip("? ") + suffix, argument), name, start=start)
    if placeholder.operator == ":" and re.match(r"=[^=]", argument):
        return Habit(written, placeholder_for(name + suffix, argument[1:]), name, start=start)
    if placeholder.operator == ":" and re.match(r"\+[^\d.]", argument):
        return Habit(written, "the text itself, and choose it with a profile or `when`", name, start=start)
    return None


def _reads_namespace(namespace: str, name: str, names: KnownNames) -> bool:
    """Return whether `${namespace:name}` means the variable `name`, as `${env:HOME}` does."""
    if namespace.lower() not in (
        "env",
        "oc.env",
        "oc.select",
        "sys",
        "self",
        "var",
        "environment",
        "localenv",
    ):
        return False
    if namespace.startswith("oc.") or _VARIABLE_NAME.fullmatch(name) or names.is_variable(name):
        return True
    # `${ENV:PROD}` and `${env:dev}` are a name and its fallback.
    if namespace.isupper() or namespace in names.declarations.by_name:
        return False
    return name.isupper() or names.spelling_of(name) is not None
