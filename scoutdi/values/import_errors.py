"""Words each way in which a name in the manifest can fail to import."""

import sys
from collections.abc import Hashable
from pathlib import Path
from types import ModuleType
from typing import Any

from scoutdi.diagnostics.errors import ScoutError
from scoutdi.diagnostics.own_code import failing_frame
from scoutdi.diagnostics.problems import Location, closest_match, suggest
from scoutdi.diagnostics.report import Report
from scoutdi.values.code_names import DOTTED_NAME, REFERENCE
from scoutdi.values.import_path import (
    modules_in,
)


class ImportFailedError(ScoutError):
    """A name in the manifest could not be imported. It has the code, message and hint of the problem.

    Attributes:
        absent_module: The named module, or a module that it imports, does not exist.
        absent_dependency: The named module exists, but a module that it imports does not.
        cause: What is wrong in the code, if anything. Many names may fail for it, and one is reported.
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
    ) -> None:
        super().__init__(f"{message}; {hint}")
        self.code = code
        self.message = message
        self.hint = hint
        self.absent_module = absent_module
        self.absent_dependency = absent_dependency
        self.cause = cause

    def report(self, report: Report, where: Location) -> None:
        report.error(self.code, where, self.message, self.hint, cause=self.cause)


def bad_name_error(name: str) -> ImportFailedError:
    hint = "write it as module:name, such as shop.mail:SmtpMailer"
    if "${" in name:
        hint = "${...} does not work in names of code; choose between beans with `when` or a profile"
    elif "." in name and DOTTED_NAME.fullmatch(name):
        hint = f"did you mean '{':'.join(name.rsplit('.', 1))}'?"
    elif "/" in name and REFERENCE.fullmatch(
        dotted := name.replace(".py:", ":").replace("/", ".").lstrip(".")
    ):
        hint = f"name the module and not its file: '{dotted}'"
    return ImportFailedError("bad-name", f"'{name}' does not name a Python object", hint)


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
        return ImportFailedError("import-failed", message, hint, absent_module=True, absent_dependency=True)
    hint = suggest(missing, names, "install it, or add the folder that holds it to `paths`")
    if missing == f"{parent}.py":
        hint = f"name the module and not its file: '{parent}'"
    return ImportFailedError("import-failed", f"there is no module '{missing}'", hint, absent_module=True)


def missing_attribute_error(owner: Any, attribute: str, hides_own_module: bool) -> ImportFailedError:
    name = getattr(owner, "__name__", type(owner).__name__)
    hint = "define it there, or correct the name"
    if match := closest_match(
        attribute, (candidate for candidate in dir(owner) if not candidate.startswith("__"))
    ):
        hint = f"did you mean '{match}'?"
    if hides_own_module:
        hint = f"another module called '{name}' was imported first and hides yours; rename yours"
    kind = "module " if isinstance(owner, ModuleType) else ""
    return ImportFailedError("import-failed", f"{kind}'{name}' has no '{attribute}'", hint)


def cycle_error(error: BaseException) -> ImportFailedError | None:
    from scoutdi.values.import_cycles import find_import_cycle

    if cycle := find_import_cycle(error):
        return ImportFailedError("import-cycle", cycle.message, cycle.hint, cause=cycle.message)
    return None


def import_raised_error(name: str, error: BaseException) -> ImportFailedError:
    """Return the error for a module whose code raised. Its hint names the line that raised."""
    if isinstance(error, SyntaxError) and error.filename and error.filename.endswith(".py"):
        location = Location(error.filename, error.lineno or 0)
        cause = error.msg
    else:
        location = _failing_line(error)
        cause = str(error)
    message = f"importing '{name}' raised {type(error).__name__}: {cause}"
    return ImportFailedError("import-failed", message, f"mend {location}", cause=(location, cause))


def _failing_line(error: BaseException) -> Location:
    frame, line = failing_frame(error)
    return Location(frame.f_code.co_filename, line)
