"""Words each way in which a name in the manifest can fail to import."""

import linecache
import re
import sys
from collections.abc import Hashable, Sequence
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

from scoutdi.diagnostics.errors import ScoutError
from scoutdi.diagnostics.own_code import failing_frame, is_own_code
from scoutdi.diagnostics.problems import REST_OF_LINE, Location, closest_match, quoted, suggest
from scoutdi.diagnostics.report import Report
from scoutdi.values.code_names import DOTTED_NAME, REFERENCE
from scoutdi.values.import_path import (
    modules_in,
)

if TYPE_CHECKING:
    from scoutdi.values.source_names import SourceName


class ImportFailedError(ScoutError):
    """A name in the manifest could not be imported. It has the code, message and hint of the problem.

    Attributes:
        absent_module: The named module, or a module that it imports, does not exist.
        absent_dependency: The named module exists, but a module that it imports does not.
        cause: What is wrong in the code, if anything. Many names may fail for it, and one is reported.
        line: The line of the app's Python code that fails, if any. The problem is reported there.
        follows: Whether it may only follow from another error.
    """

    def __init__(
        self,
        code: str,
        message: str,
        hint: str,
        *,
        absent_module: bool = False,
        absent_dependency: bool = False,
        cause: Hashable = None,
        line: Location | None = None,
    ) -> None:
        super().__init__(f"{message}; {hint}")
        self.code = code
        self.message = message
        self.hint = hint
        self.absent_module = absent_module
        self.absent_dependency = absent_dependency
        self.cause = cause
        self.line = line if line and line.line and is_own_code(line.file) else None
        self.follows = False

    def report(self, report: Report, where: Location, hint: str = "") -> None:
        """Report the failure of the name at `where`, with `hint` in place of its own if one is given."""
        follows = self.follows or report.is_muted(where)
        if self.line and not follows:
            where = self.line
            linecache.checkcache(where.file)
            lines = linecache.getlines(where.file)
            report.add_source(where.file, "".join(lines))
            text = "".join(lines[where.line - 1 : where.line])
            if where.column == 1:
                where = where._replace(column=len(text) - len(text.lstrip()) + 1, length=REST_OF_LINE)
        report.error(self.code, where, self.message, hint or self.hint, follows=follows, cause=self.cause)


def bad_name_error(name: str, roots: Sequence[Path] = (), packages: Sequence[Path] = ()) -> ImportFailedError:
    hint = "write it as module:name, such as shop.mail:SmtpMailer"
    # A file's path, or another language's separators.
    dotted = re.sub(r"\.py(?=:|$)", "", re.sub(r" *::? *|#| import ", ":", name.removesuffix("()")))
    dotted = re.sub(r"[/\\]+", ".", dotted.removeprefix("from ")).lstrip(".")
    if "${" in name:
        hint = "${...} does not work in names of code; choose between beans with `when` or a profile"
    elif name.endswith(".py") and DOTTED_NAME.fullmatch(dotted):
        found = [str(each) for each in _source_names(roots, packages) if each.module == dotted]
        hint = f"name the module and not its file, and a name in it: '{next(iter(found), f'{dotted}:name')}'"
    elif "." in dotted and DOTTED_NAME.fullmatch(dotted):
        hint = f"did you mean '{':'.join(dotted.rsplit('.', 1))}'?"
    elif REFERENCE.fullmatch(dotted):
        hint = f"name the module and not its file: '{dotted}'" if "/" in name else f"write '{dotted}'"
    elif dotted.count(":") > 1 and DOTTED_NAME.fullmatch(whole := dotted.replace(":", ".")):
        hint = f"write one colon only, after the module: '{':'.join(whole.rsplit('.', 1))}'"
    elif match := _defined_elsewhere(dotted, roots, packages):
        hint = f"write it with its module: '{match}'"
    return ImportFailedError("bad-name", f"'{name}' does not name a Python object", hint)


def _source_names(roots: Sequence[Path], packages: Sequence[Path]) -> list["SourceName"]:
    from scoutdi.values.source_names import source_names

    return source_names(roots, packages)


def _defined_elsewhere(name: str, roots: Sequence[Path], packages: Sequence[Path]) -> str | None:
    """Return `module:name` for a module of the app that defines a class or function of this name."""
    return next((str(each) for each in _source_names(roots, packages) if each.name == name), None)


def missing_module_error(
    name: str, error: ModuleNotFoundError, roots: list[Path], packages: list[Path]
) -> ImportFailedError:
    """Return the error for a module, or one that it imports, that does not exist. It suggests a near miss."""
    missing = error.name or name
    parent = missing.rpartition(".")[0]
    folders = getattr(sys.modules.get(parent), "__path__", []) if parent else roots
    names = [f"{parent}.{sibling}".lstrip(".") for folder in folders for sibling in modules_in(Path(folder))]
    if not parent:
        names += [package.name for package in packages]
    if not f"{name}.".startswith(f"{missing}."):
        message = f"module '{name}' imports '{missing}', which is not installed (at {_failing_line(error)})"
        hint = "install it, or switch this off with `when: {importable: " + missing + "}`"
        if match := closest_match(missing, set(names) - {name}):
            hint = f"did you mean '{match}'? If not, {hint}"
        elif parent and parent in sys.modules:
            message = f"module '{name}' imports '{missing}', which does not exist (at {_failing_line(error)})"
            hint = f"correct the import: '{parent}' has {quoted(names)}" if names else "correct the import"
        return ImportFailedError(
            "import-failed",
            message,
            hint,
            absent_module=True,
            absent_dependency=True,
            cause=("module", missing),
            line=_failing_line(error),
        )
    hint = "install it, or add the folder that holds it to `paths`"
    if not closest_match(missing, names):
        modules = dict.fromkeys(each.module for each in _source_names(roots, packages))
        last_name = name.rpartition(".")[2]
        if found := next((each for each in modules if f".{each}".endswith(f".{last_name}")), None):
            hint = f"did you mean '{found}'?"
        elif parent and names:
            hint = f"choose from {quoted(names)}"
    hint = suggest(missing, names, hint)
    if missing == f"{parent}.py":
        hint = f"name the module and not its file: '{parent}'"
    message = f"there is no module '{missing}'"
    return ImportFailedError("import-failed", message, hint, absent_module=True, cause=("module", missing))


def missing_attribute_error(
    owner: Any, attribute: str, hides_own_module: bool, roots: Sequence[Path], packages: Sequence[Path]
) -> ImportFailedError:
    name = getattr(owner, "__name__", type(owner).__name__)
    hint = "define it there, or correct the name"
    if match := closest_match(
        attribute, (candidate for candidate in dir(owner) if not candidate.startswith("__"))
    ):
        hint = f"did you mean '{match}'?"
    if isinstance(owner, ModuleType):
        if found := _defined_elsewhere(attribute, roots, packages):
            hint = f"did you mean '{found}'?" if found != f"{name}:{attribute}" else hint
        elif not match and (
            own := [each.name for each in _source_names(roots, packages) if each.module == name]
        ):
            hint += f"; it has {quoted(own)}"
    if hides_own_module:
        hint = f"another module called '{name}' was imported first and hides yours; rename yours"
    kind = "module " if isinstance(owner, ModuleType) else ""
    message = f"{kind}'{name}' has no '{attribute}'"
    return ImportFailedError("import-failed", message, hint, cause=message)


def cycle_error(error: BaseException) -> ImportFailedError | None:
    from scoutdi.values.import_cycles import find_import_cycle

    if cycle := find_import_cycle(error):
        return ImportFailedError("import-cycle", cycle.message, cycle.hint, cause=cycle.message)
    return None


def import_raised_error(name: str, error: BaseException) -> ImportFailedError:
    """Return the error for a module whose code raised. Its hint names the line that raised."""
    if isinstance(error, SyntaxError) and error.filename and error.filename.endswith(".py"):
        location = Location(error.filename, error.lineno or 0, error.offset or 1)
        cause = error.msg
    else:
        location = _failing_line(error)
        cause = str(error)
        location = _line_of_field(location, cause) or location
    message = f"importing '{name}' raised {type(error).__name__}: {_without_values(cause, error)}"
    hint = f"mend {location}" + (f": {remedy}" if (remedy := _remedy(error)) else "")
    return ImportFailedError("import-failed", message, hint, cause=(location, cause), line=location)


def _without_values(text: str, error: BaseException) -> str:
    """Return an exception's text without pydantic's further lines, which quote values."""
    from scoutdi.values.exception_hints import is_validation_error

    return text.partition("\n")[0] if is_validation_error(error) else text


def _line_of_field(decorator: Location, message: str) -> Location | None:
    """Return the line of the field that `@dataclass` has refused, which Python does not point to."""
    field = re.match(r"mutable default .* for field (\w+)|non-default argument '(\w+)' follows", message)
    linecache.checkcache(decorator.file)
    lines = linecache.getlines(decorator.file) if field else []
    for number, line in enumerate(lines[decorator.line :], decorator.line + 1):
        if field and re.match(rf"\s+{field[1] or field[2]} *:", line):
            return Location(decorator.file, number)
    return None


def _remedy(error: BaseException) -> str:
    """Return the likely fix for the commonest exceptions of a module's own code, or ""."""
    from scoutdi.values.exception_hints import remedy_for

    return remedy_for(error)


def _failing_line(error: BaseException) -> Location:
    frame, line = failing_frame(error)
    return Location(frame.f_code.co_filename, line)
