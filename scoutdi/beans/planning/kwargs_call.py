"""Finds the call to which a function passes its `**kwargs`, in its code object and without its source."""

import dis
import inspect
from types import CodeType
from typing import Any, NamedTuple

SUPER = "super()"

_WITHOUT_EFFECT = ("NOP", "PRECALL", "KW_NAMES", "EXTENDED_ARG", "LIST_TO_TUPLE", "CALL_INTRINSIC_1")
_NULL = object()


class KwargsCall(NamedTuple):
    """A call such as `super().__init__(name, *args, size=3, **kwargs)`.

    Attributes:
        callee: The parts of the dotted name that is called, such as `(SUPER, "__init__")`.
        positional: How many arguments the call itself passes by position.
        passes_args: Whether it passes on the function's `*args` too.
        keywords: The names that the call itself passes.
    """

    callee: tuple[str, ...]
    positional: int
    passes_args: bool
    keywords: frozenset[str]


class _DottedName(NamedTuple):
    parts: tuple[str, ...]


class _Literal(NamedTuple):
    value: Any


class _Positionals(NamedTuple):
    number: int
    starred: tuple[object, ...] = ()


class _Keywords(NamedTuple):
    names: frozenset[str]
    starred: tuple[object, ...] = ()


def find_kwargs_call(code: CodeType) -> KwargsCall | None:
    """Return the call that gets `**kwargs`. None unless that is all that the function does with them."""
    names = iter(code.co_varnames[code.co_argcount + code.co_kwonlyargcount :])
    args = next(names) if code.co_flags & inspect.CO_VARARGS else ""
    kwargs = next(names)
    steps = list(dis.get_instructions(code))
    mentions = [name for step in steps if "FAST" in step.opname for name in _variables(step)]
    if mentions.count(kwargs) != 1 or kwargs in code.co_cellvars or {"locals", "vars"} & {*code.co_names}:
        return None
    stack = _OperandStack(code)
    for step in steps:
        if step.is_jump_target:
            stack.items.clear()
        if step.opname == "CALL_FUNCTION_EX":
            operands = [each for each in stack.items if each is not _NULL][-3:]
            match operands:
                case [_DottedName(callee), positionals, _Keywords(keywords, (_DottedName((name,)),))]:
                    if name == kwargs:
                        own_args = args if mentions.count(args) == 1 else ""
                        return _call(callee, positionals, keywords, own_args)
        stack.apply(step)
    return None


def _call(callee: tuple[str, ...], passed: object, keywords: frozenset[str], args: str) -> KwargsCall | None:
    match passed:
        case _Literal(tuple(items)):
            return KwargsCall(callee, len(items), False, keywords)
        case _Positionals(number, ()):
            return KwargsCall(callee, number, False, keywords)
        case _Positionals(number, (_DottedName((name,)),)) if name == args:
            return KwargsCall(callee, number, True, keywords)
        case _DottedName((name,)) if name == args:
            return KwargsCall(callee, 0, True, keywords)
    return None


def _variables(step: dis.Instruction) -> tuple[str, ...]:
    """Return the variables that an instruction names. Since Python 3.13, there may be two."""
    return step.argval if isinstance(step.argval, tuple) else (step.argval,)


class _OperandStack:
    """Follows what the instructions of one expression put on the stack. None stands for anything unknown."""

    def __init__(self, code: CodeType) -> None:
        self.items: list[object] = []
        self._class_names = ("__class__", *code.co_qualname.split(".")[-2:-1])

    def apply(self, step: dis.Instruction) -> None:
        name, number = step.opname, step.arg or 0
        if name in _WITHOUT_EFFECT:
            return
        if name == "PUSH_NULL":
            self.items.append(_NULL)
        elif name == "LOAD_CONST":
            self.items.append(_Literal(step.argval))
        elif name == "LOAD_GLOBAL":
            self.items += [_NULL] * (number & 1) + [_DottedName((step.argval,))]
        elif name.startswith("LOAD_FAST") or name == "LOAD_DEREF":
            self.items += [_DottedName((variable,)) for variable in _variables(step)]
        elif name == "STORE_FAST_LOAD_FAST":
            self.items[-1:] = [_DottedName(step.argval[1:])]
        elif name in ("LOAD_ATTR", "LOAD_METHOD", "LOAD_SUPER_ATTR"):
            self._load_attribute(step)
        elif name == "CALL":
            self.items.append(self._super(self._pop(number + 2)))
        elif name in ("BUILD_TUPLE", "BUILD_LIST"):
            self._pop(number)
            self.items.append(_Positionals(number))
        elif name == "BUILD_MAP":
            keys = self._pop(2 * number)[::2]
            names = [key.value for key in keys if isinstance(key, _Literal)]
            self.items.append(_Keywords(frozenset(names)) if len(names) == number else None)
        elif name == "BUILD_CONST_KEY_MAP":
            last = self._pop(number + 1)[-1]
            self.items.append(_Keywords(frozenset(last.value)) if isinstance(last, _Literal) else None)
        elif name in ("LIST_EXTEND", "DICT_MERGE"):
            self.items.append(_merged(*self._pop(2)))
        else:
            effect = dis.stack_effect(step.opcode, step.arg, jump=False)
            self._pop(max(0, 1 - effect))
            self.items += [None] * max(1, effect)

    def _pop(self, number: int) -> list[object]:
        return [self.items.pop() if self.items else None for _ in range(number)][::-1]

    def _load_attribute(self, step: dis.Instruction) -> None:
        consumed = 3 if step.opname == "LOAD_SUPER_ATTR" else 1
        operands = self._pop(consumed)
        owner = self._super(operands) if consumed == 3 else operands[0]
        self.items.append(
            _DottedName((*owner.parts, step.argval)) if isinstance(owner, _DottedName) else None
        )
        self.items += [_NULL] * (dis.stack_effect(step.opcode, step.arg) + consumed - 1)

    def _super(self, operands: list[object]) -> _DottedName | None:
        """Return `SUPER` for the operands of `super()` or `super(OwnClass, self)`."""
        match [each for each in operands if each is not _NULL]:
            case [_DottedName(("super",))]:
                return _DottedName((SUPER,))
            case [_DottedName(("super",)), _DottedName((name,)), _] if name in self._class_names:
                return _DottedName((SUPER,))
        return None


def _merged(collection: object, added: object) -> object:
    if isinstance(collection, _Keywords) and isinstance(added, _Keywords):
        return _Keywords(collection.names | added.names, collection.starred + added.starred)
    if isinstance(collection, _Keywords | _Positionals):
        return collection._replace(starred=(*collection.starred, added))
    return None
