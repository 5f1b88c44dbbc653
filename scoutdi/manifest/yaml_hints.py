"""Explains common YAML mistakes by their cause, where the parser's message gives only a symptom."""

import re
from typing import Any

from scoutdi.diagnostics.problems import REST_OF_LINE, Location
from scoutdi.diagnostics.report import Report
from scoutdi.values.nodes import Node, ScalarNode
from scoutdi.values.scalars import CURLY_QUOTES, NO_BREAK_SPACES

YamlProblem = tuple[str, Location, str, str]  # Code, location, message and hint.

_MAX_SEARCHED_COLUMNS = 2000
_LINES_TO_LOOK_BACK = 3

_NO_BREAK_PROBLEM = "no-break-space", "this line has a no-break space", "type an ordinary space in its place"
_CURLY_QUOTES_PROBLEM = (
    "curly-quotes",
    "these are curly quotes, which YAML does not take for quotes",
    'use straight quotes; to keep the curly ones, put "straight ones" around them',
)
WINDOWS_PATH_PROBLEM = (
    "backslash",
    "between double quotes, a backslash starts an escape",
    "use single quotes, or forward slashes in a path",
)
# A pattern for the faulty line, with the code, message and hint to report. The first match wins.
_KNOWN_MISTAKES = (
    (r"^(`)``", ("syntax", "this is a Markdown code fence", "remove the lines that start with ```")),
    (r"^ *(- +)*\t", ("tab-indentation", "this line is indented with a tab", "indent with spaces")),
    (f"[{NO_BREAK_SPACES}]", _NO_BREAK_PROBLEM),
    (
        r"""[{\[,][^"']*?(\$\{)""",
        ("syntax", "${...} needs quotes inside {...} and [...]", 'put the value in quotes: "${name}"'),
    ),
    (f"[{CURLY_QUOTES}]", _CURLY_QUOTES_PROBLEM),
    (r'"[^"]*(\\)', WINDOWS_PATH_PROBLEM),
    (
        r"""^[^{\['"]*: +(['"]).*(?<!\\)\1(?!\1).+\1 *$""",
        ("syntax", "this value has its own quote inside it", "put the other kind of quotes around the value"),
    ),
    (
        r"^ *(?:(?:factory|run|main|app): +[\w.]+|[\w-]+: +[a-z_][\w.]*(?=: +[A-Z]))(:) +\w+ *$",
        (
            "syntax",
            "an unquoted value cannot hold a colon and a space",
            "for module:name, remove the space after this colon; otherwise put the value in quotes",
        ),
    ),
    (
        r"^[^{]*: +(ref): +[\w.-]+ *$",
        ("syntax", "'ref' needs braces here", "put braces around it: {ref: some_id}"),
    ),
    (
        r"(?:: |^ *- |[\[,]) *([*@`%])",
        ("syntax", "an unquoted value cannot start with this character", "put the value in quotes"),
    ),
    (
        r""": +(\{)\w+\} *[^\s#]""",
        ("syntax", "an unquoted value that starts with { is read as a mapping", "put the text in quotes"),
    ),
    (
        r"""^[^{\["']*?: +[^{\["'#]*?(:)( |$)""",
        ("syntax", "an unquoted value cannot hold a colon and a space", "put the value in quotes"),
    ),
)
NO_COLON = "this key has no colon"
_ASSIGNMENT = r"( *)[\w.-]+ *="
_WRAPPED_IN_CURLY = re.compile("[\u201c\u201d][^\u201c\u201d]*[\u201c\u201d]?|[\u2018\u2019].*[\u2018\u2019]")
_MISPLACED_NO_BREAK = re.compile(f"(^|:|^-)[{NO_BREAK_SPACES}]|[{NO_BREAK_SPACES}]$")
QUOTED_DRIVE = re.compile(r'"[A-Za-z]:\\(?!\\)')
TIGHT_COMMENT = re.compile(r" #[^\s#]")
# What looks like a part of the value: after an empty one, a colour or a channel; after text, a number.
_CUT_FROM_EMPTY = re.compile(
    r" +(#(?!(?i:todo|fixme|none|optional|unset|empty|default|required)\b)[\w-]+) *$"
)
_CUT_FROM_TEXT = re.compile(r"(?<=[^\W\d]) (#(\d|\$?\{\w).*)")


def too_deep(where: Location) -> YamlProblem:
    return "limit", where, "nesting is deeper than 64 levels, the limit", "flatten the data"


def explain(error: Any, text: str, file: str) -> YamlProblem:
    """Return the problem for a parser error, naming the likely cause if it is a known mistake."""
    mark = getattr(error, "problem_mark", None)
    if mark is None:
        return _control_character_problem(text, file)
    if "nesting depth" in error.problem:  # The parser reads ahead, so it can reach its own limit first.
        return too_deep(Location(file, mark.line + 1))
    context = error.context_mark
    # The parser notices these errors on a later line, but the mistake is where the construct starts.
    if context and any(word in error.problem for word in ("end of stream", "expected ':'", "document ind")):
        mark = context
    last_line_index = text.rstrip("\n").count("\n")
    line_index = min(mark.line, last_line_index)
    if problem := _find_known_mistake(text.split("\n"), line_index, file):
        return problem
    if context and "flow" in (error.context or "") and _has_left(text, context.line, line_index, mark.line):
        opener = text.split("\n")[context.line][context.column : context.column + 1]
        if closer := {"{": "}", "[": "]"}.get(opener):
            where = Location(file, context.line + 1, context.column + 1)
            return "syntax", where, f"this '{opener}' is never closed", f"close it with '{closer}'"
    hint = "check the indentation, and that each key has a space after its colon"
    if context and "flow" in (error.context or ""):
        hint = f"close the bracket on line {context.line + 1}, and put text with , : {{ or [ in quotes"
    elif "quoted" in (error.context or ""):
        hint = "close the quote; inside single quotes, write an apostrophe twice"
    return "syntax", Location(file, line_index + 1, mark.column + 1), f"invalid YAML: {error.problem}", hint


def _has_left(text: str, opened_on: int, line_index: int, noticed_on: int) -> bool:
    """Return whether the parser gave up at the end, or on a line that is outside the bracket's block."""
    lines = text.split("\n")
    if opened_on > line_index:
        return False
    indents = [len(lines[index]) - len(lines[index].lstrip()) for index in (opened_on, line_index)]
    return noticed_on > line_index or (line_index > opened_on and indents[1] <= indents[0])


def _control_character_problem(text: str, file: str) -> YamlProblem:
    """Return the problem for a character that YAML forbids, for which the parser gives no line."""
    control = re.search(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x84\x86-\x9f\ufffe\uffff]", text)
    start = control.start() if control else 0
    where = Location(file, text.count("\n", 0, start) + 1, start - text.rfind("\n", 0, start))
    return "syntax", where, "YAML does not allow this control character", "delete it, and save as UTF-8"


def _find_known_mistake(lines: list[str], line_index: int, file: str) -> YamlProblem | None:
    """Search the line of a parser error, and the few before it, for a known mistake."""
    for pattern, (code, message, hint) in _KNOWN_MISTAKES:
        if match := re.search(pattern, lines[line_index][:_MAX_SEARCHED_COLUMNS]):
            start = match.start(1) if code != "tab-indentation" and match.groups() else match.end() - 1
            return code, Location(file, line_index + 1, start + 1), message, hint
    first_index = line_index
    while first_index and re.match(_ASSIGNMENT, lines[first_index - 1]):
        first_index -= 1
    sign = re.match(_ASSIGNMENT, lines[first_index])
    if sign and re.match(rf"{sign[1]}\S", lines[line_index]):
        hint = "write 'key: value', with a colon in place of '='"
        return "syntax", Location(file, first_index + 1, sign.end()), NO_COLON, hint
    for earlier_index in range(max(0, line_index - _LINES_TO_LOOK_BACK), line_index):
        if _MISPLACED_NO_BREAK.search(lines[earlier_index].lstrip(" ")):
            code, message, hint = _NO_BREAK_PROBLEM
            return code, Location(file, earlier_index + 1), message, hint
    return None


def not_a_mapping(root: Node, text: str) -> YamlProblem:
    """Return the problem for a file whose root is a scalar or a list."""
    if isinstance(root, ScalarNode) and any(char in NO_BREAK_SPACES for char in text):
        code, message, hint = _NO_BREAK_PROBLEM
        return code, root.where, message, hint
    hint = "write 'key: value' lines, with a space after each colon"
    return "wrong-type", root.where, "this file must hold a mapping", hint


def check_scalar(node: ScalarNode, style: str | None, line: str, report: Report) -> None:
    """Report a scalar that is valid YAML but surely a mistake, such as text in curly quotes.

    The node gets the text that was meant, so that no other problem follows from the mistake.
    """
    if style == '"' and QUOTED_DRIVE.match(line, node.where.column - 1):
        code, message, hint = WINDOWS_PATH_PROBLEM
    elif not style and _MISPLACED_NO_BREAK.search(node.text):
        code, message, hint = _NO_BREAK_PROBLEM
        node.text = node.text.rstrip(NO_BREAK_SPACES)
    elif not style and _WRAPPED_IN_CURLY.fullmatch(node.text):
        code, message, hint = _CURLY_QUOTES_PROBLEM
        node.text, node.style = node.text.strip(CURLY_QUOTES), "quoted"
    else:
        return
    report.error(code, node.where, message, hint)
    report.mute([node.where])


def check_comment(node: ScalarNode, line: str, report: Report) -> None:
    """Warn of an unquoted value whose end, or all of it, YAML takes for a comment."""
    if node.where.length == REST_OF_LINE or node.text in ("true", "false", "null"):
        return
    end = node.where.column - 1 + len(node.text)
    if cut := (_CUT_FROM_TEXT if node.text else _CUT_FROM_EMPTY).match(line, end):
        where = node.where._replace(column=cut.start(1) + 1, length=REST_OF_LINE)
        report.redact(where)  # It may be a part of a secret.
        message = f"a space and a # start a comment, so this value {'ends here' if node.text else 'is empty'}"
        hint = "put the value in quotes; if this is a comment, put a space after the #"
        if foreign := re.match(r"#(\{[a-z_]+(\.[\w-]+)+\})", line[cut.start(1) :]):
            hint = f"for a placeholder, write ${foreign[1]}; otherwise {hint}"
        report.warning("cut-value", where, message, hint)
