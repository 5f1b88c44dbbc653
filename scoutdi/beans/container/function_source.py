"""Collects the lines of one generated function, and turns them into that function.

No name or value of the user's is part of the source: each is a global of the function. So beans of the same
shape have the same source, which is compiled once.
"""

from collections.abc import Callable, Mapping, Sequence
from enum import Enum
from functools import lru_cache, partial
from types import CodeType, FunctionType
from typing import Any

from scoutdi.beans.container.bean_notes import add_bean_note
from scoutdi.beans.definitions import BeanDefinition

FIRST_LINE_GLOBAL = "FIRST_LINE"  # The global that has the number of the body's first line.


class Form(Enum):
    """How a generated function waits. Each value is the expression that waits for some `Steps`.

    A `STEPS` function is a generator for `concurrency.steps`. It is the slowest form, but it serves sync and
    async callers alike, and it uses no Python stack for a chain of dependencies.
    """

    SYNC = "run({}, loop)"
    ASYNC = "await arun({})"
    STEPS = "(yield {})"


class FunctionSource:
    """The source of one function. In it, `c4`, `c5`, ... are globals, and `v0`, `v1`, ... are locals.

    Attributes:
        last_parameter: One more parameter, by default None, that an async function has.
        body: The lines so far.
        beans: The beans that the next line is part of creating, outermost first. An exception from that line
            gets a note for each of them.
    """

    def __init__(self, form: Form, names: Mapping[str, Any]) -> None:
        self.form = form
        self.last_parameter = "creation"
        self.body: list[str] = []
        self.beans: tuple[BeanDefinition, ...] = ()
        self._beans_by_line: list[tuple[BeanDefinition, ...]] = []
        self._globals = dict(names)
        self._assigned_globals: list[str] = []

    def constant(self, value: object, name: str = "") -> str:
        """Make `value` a global of the function, and return its name."""
        name = name or f"c{len(self._globals)}"
        self._globals[name] = value
        return name

    def memo(self) -> str:
        """Return the name of a new global that starts as None, and that the function may assign."""
        self._assigned_globals.append(self.constant(None))
        return self._assigned_globals[-1]

    def add(self, line: str) -> None:
        self.body.append(line)
        self._beans_by_line.append(self.beans)

    def assign(self, expression: str) -> str:
        """Add a line that assigns the expression to a new local variable, and return the variable."""
        variable = f"v{len(self.body)}"
        self.add(f"{variable} = {expression}")
        return variable

    def wait(self, steps: str) -> str:
        """Return the expression that runs some `Steps` and gives their result."""
        return self.form.value.format(steps)

    def define(
        self, parameters: str, before: Sequence[str], on_error: Sequence[str], after: Sequence[str]
    ) -> Callable[..., Any]:
        """Return the function of `before`, the body and `after`. `on_error` runs if the body raises."""
        is_async = self.form is Form.ASYNC
        lines = [
            f"async def make({parameters}, {self.last_parameter}):"
            if is_async
            else f"def make({parameters}):"
        ]
        if self._assigned_globals:
            lines.append(f"global {', '.join(self._assigned_globals)}")
        if self.form is Form.STEPS:
            lines.append("if False: yield")  # The body may have nothing to wait for.
        lines += [*before, "try:"]
        self._globals[FIRST_LINE_GLOBAL] = first_line = len(lines) + 1
        self._globals["add_notes"] = partial(_add_notes, self._beans_by_line, first_line)
        lines += [f"    {line}" for line in self.body or ["pass"]]
        lines.append("except BaseException as error:")
        lines += [f"    {line}" for line in ("add_notes(error)", *on_error, "raise")]
        # Python specialises a code object for one set of globals, so each function gets a copy.
        code = _compile("\n    ".join([*lines, *after])).replace()
        return FunctionType(code, self._globals, argdefs=(None,) if is_async else None)


@lru_cache(maxsize=2048)
def _compile(source: str) -> CodeType:
    module = compile(source, "<scoutdi factory>", "exec")
    return next(constant for constant in module.co_consts if isinstance(constant, CodeType))


def _add_notes(
    beans_by_line: list[tuple[BeanDefinition, ...]], first_line: int, error: BaseException
) -> None:
    """Name the beans that the failed line was creating, innermost first."""
    if isinstance(error, Exception) and error.__traceback__:
        for bean in reversed(beans_by_line[error.__traceback__.tb_lineno - first_line]):
            add_bean_note(error, "creating", bean)
