"""Passes the words after `--` on the command line to the parameters of a call that ask for them."""

import inspect
from collections.abc import Sequence
from typing import Any, get_args, get_origin

from scoutdi.beans.arguments import Arguments, ArgumentSource, Constant
from scoutdi.beans.signatures import NO_HINT, Parameter, Signature, UnresolvedHint
from scoutdi.diagnostics.problems import Location
from scoutdi.values.convert import SEQUENCES
from scoutdi.values.hints import bare_type
from scoutdi.values.nodes import MappingNode, Node, SequenceNode, from_python, mapping_of

_WHERE = Location("the words after --")


def as_literal(node: Node) -> MappingNode:
    """Return `{literal: node}`, in which `${...}` and directives are only text."""
    return mapping_of({"literal": node}, node.where)


def with_argv(args: Node | None, signature: Signature, words: Sequence[str]) -> Node | None:
    """Return `args` with the words as the argument `argv`, if there is such a parameter and it is unset."""
    parameter = next(filter(_takes_word_list, signature.parameters), None)
    if parameter is None:
        return args
    if not parameter.required and not words:
        return args
    named = args.copy() if isinstance(args, MappingNode) else MappingNode(_WHERE)
    if isinstance(args, SequenceNode):
        names = [each.name for each in signature.parameters if each.positional]
        if len(args.items) > len(names):
            return args
        named = mapping_of(dict(zip(names, args.items, strict=False)), args.where)
    if parameter.name not in named:
        named.put(parameter.name, as_literal(from_python(list(words), _WHERE)))
    return named


def _takes_word_list(parameter: Parameter) -> bool:
    if parameter.variadic or parameter.name not in ("argv", "args", "words"):
        return False
    if _is_unknown(parameter.hint):
        return parameter.name == "argv"
    hint = bare_type(parameter.hint)
    return (get_origin(hint) or hint) in SEQUENCES and get_args(hint) in ((), (str,), (str, ...))


def _is_unknown(hint: Any) -> bool:
    return hint in (NO_HINT, Any) or isinstance(hint, UnresolvedHint)


def variadic_for_words(signature: Signature) -> Parameter | None:
    """Return the `*args` that takes the words. A wrapper's `*args, **kwargs`, such as click's, does not."""
    variadic = signature.variadic(inspect.Parameter.VAR_POSITIONAL)
    if variadic is None or any(map(_takes_word_list, signature.parameters)):
        return None
    if signature.variadic(inspect.Parameter.VAR_KEYWORD) and _is_unknown(variadic.hint):
        return None
    return variadic


def word_nodes(words: Sequence[str]) -> list[Node]:
    return [as_literal(from_python(word, _WHERE, "flat")) for word in words]


def append_positional(arguments: Arguments, signature: Signature, sources: list[ArgumentSource]) -> None:
    """Add arguments for `*args`. All the parameters before it then have to be passed by position."""
    positional = [parameter for parameter in signature.parameters if parameter.positional]
    for parameter in positional[len(arguments.positional) :]:
        arguments.positional.append(arguments.named.pop(parameter.name, Constant(parameter.default)))
    arguments.positional += sources
