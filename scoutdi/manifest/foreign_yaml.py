"""Gives scoutdi's spelling for another tool's placeholder or tag, where YAML cannot parse it."""

import re

from scoutdi.diagnostics.problems import REST_OF_LINE, Location
from scoutdi.diagnostics.report import Explanation, Report

_MAX_SEARCHED_COLUMNS = 2000
_START = r"(?:^ *- +|: +|[\[,] *)"  # What stands before an unquoted value.
_NAME = r"([A-Za-z_][\w.-]*)"
_NAMESPACE = r"(?:\.?(?:env|Values|vars|secrets)\.)?"
_TAG = r"!(?i:env|env_?var|environ|envsubst|var)"
# Each pattern has the name as its first group, and perhaps a fallback as its second.
_PLACEHOLDERS = (
    rf"{_START}(?:[^\s\"']*\$)?\{{\{{ *{_NAMESPACE}{_NAME} *(?:\| *default\(([^()]*)\) *|\|[^{{}}]*)?\}}\}}",
    rf"""{_START}\{{\{{ *(?:env|env_var|lookup\(["']env["'],)[( ]*["']{_NAME}["']""",
    rf"{_START}%env\((?:\w*:)*{_NAME}\)%",
    rf"{_START}%\((?!asctime|message|level|name\)){_NAME}\)s",
    rf"{_START}%(?=\w\w){_NAME}%",
    rf"{_START}@(?:format|jinja) .*?\{{ *(?:this\.|env\[)['\"]?{_NAME}",
    rf"{_TAG} +\[ *{_NAME} *(?:, *([^\[\],]*))?\]",
    rf"""{_TAG} +["']?(?:[^\s$]*\$\{{)?{_NAME}(?::-?([^{{}}]*)\}})?""",
)


def explain_unparsed(text: str, file: str, report: Report) -> None:
    """Give each error in the file a hint, if its line has another tool's syntax."""
    lines = text.split("\n")
    for number in report.lines_with_problems(file):
        line = lines[number - 1][:_MAX_SEARCHED_COLUMNS] if 0 < number <= len(lines) else ""
        if hint := _hint_for(line, text):
            where = Location(file, number, 1, REST_OF_LINE)
            report.explain(Explanation("foreign-placeholder", where, *hint, warns=False))


def _hint_for(line: str, text: str) -> tuple[str, str] | None:
    """Return what is foreign in the line, and its remedy. It never quotes what may be a password."""
    message = "this is another tool's syntax"
    service = re.search(rf"{_START}@\??{_NAME} *(?:[,\]}}#]|$)", line)
    if service and _is_declared(service[1], text):
        return message, f"for the bean, write {{ref: {service[1]}}}; for the text, put it in quotes"
    for pattern in _PLACEHOLDERS:
        if not (match := re.search(pattern, line)):
            continue
        name, fallback = match[1], (*match.groups()[1:], None)[0]
        is_evident = "." in name or (name.isupper() and "_" in name) or _is_declared(name, text)
        is_folder = line.startswith(("/", "\\"), match.end())
        if match[0].endswith(f"%{name}%") and not (is_evident or is_folder):
            continue
        if fallback is not None:
            is_number = re.fullmatch(r"\d{1,5}", fallback.strip()) and not re.search(
                "(?i)pass|pin|secret", line
            )
            name += f":{fallback.strip() if is_number else 'fallback'}"
        if re.search(_TAG, match[0]):
            return "a placeholder needs no tag", f'remove the tag, and write "${{{name}}}"'
        return message, f'for the value, write "${{{name}}}"; for the text itself, put it in quotes'
    if service and re.search(r"\b(?:args|attributes)\b", text):
        return message, "for a bean, write {ref: its_id}; for text, put it in quotes"
    return None


def _is_declared(name: str, text: str) -> bool:
    return re.search(rf"(?m)(?:^|[{{,]) *{re.escape(name)}:", text) is not None
