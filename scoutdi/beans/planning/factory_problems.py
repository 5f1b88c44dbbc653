"""Explains why a class cannot be created, or why `bean_id.method` names nothing to call."""

import inspect
import sys
from importlib.util import find_spec

from scoutdi.beans.definitions import BeanDefinition
from scoutdi.beans.index import MAX_ERRORS_WITH_SUGGESTIONS, BeanIndex
from scoutdi.beans.planning.code_slips import Blame, blame_abstract_class, blame_method_name
from scoutdi.diagnostics.problems import Location, closest_match, quoted, suggest, with_article
from scoutdi.diagnostics.report import Report
from scoutdi.values.code_names import code_name
from scoutdi.values.hints import origin_class, type_name
from scoutdi.values.nodes import ScalarNode


def report_unknown_method(bean: BeanDefinition, name: str, where: Location, report: Report) -> None:
    methods = [member for member in dir(origin_class(bean.type)) if not member.startswith("_")]
    message = f"bean '{bean.id}' is {with_article(type_name(bean.type))}, which has no method '{name}'"
    hint = suggest(name, methods, "" if methods else "define it")
    if ":" in name and name in bean.keys.mapping("observes"):
        method = getattr(bean.keys.mapping("observes")[name], "text", "method")
        hint = f"the method comes first; write '{method}: {name}'"
    blame = blame_method_name(Blame(where, message, hint), bean.type, name, methods, report)
    blame.report("unknown-method", report)


def report_abstract_class(cls: type, where: Location, report: Report) -> None:
    missing = quoted(sorted(getattr(cls, "__abstractmethods__", ())))
    hint = f"name a subclass that implements {missing or 'it'}"
    subclasses: list[type] = type.__subclasses__(cls)
    if concrete := [each for each in subclasses if not inspect.isabstract(each)]:
        hint += f", such as '{code_name(concrete[0])}'"
    elif missing and not cls.__dict__.keys() & cls.__abstractmethods__:  # type: ignore[attr-defined]
        hint = f"define {missing} in {cls.__name__}, or {hint}"
    blame = Blame(where, f"{cls.__name__} is abstract", hint)
    blame_abstract_class(blame, cls, report).report("abstract-class", report)


def report_method_name(node: ScalarNode, index: BeanIndex, report: Report) -> None:
    """Report why the text is no `bean_id.method`."""
    bean_id, _, method = node.text.strip().partition(".")
    owner = index.by_id(bean_id)
    if method == "py" and bean_id not in index.switched_off:
        hint = f"name a function in it, such as '{bean_id.replace('/', '.').lstrip('.')}:main'"
        report.error("bad-name", node.where, f"'{node.text}' is a file, not something to call", hint)
    elif method.isidentifier() and (
        bean_id in index.switched_off
        or (
            report.error_count < MAX_ERRORS_WITH_SUGGESTIONS
            and closest_match(bean_id, index.declared)
            and not _defines(bean_id, method, index)
        )
    ):
        index.report_unknown(ScalarNode(bean_id, node.where), report)
    elif method and not owner:
        function = ":".join(node.text.strip().rsplit(".", 1))
        if method.isidentifier() and not _may_be_module(bean_id, method, index):
            index.report_unknown(ScalarNode(bean_id, node.where), report)
        else:
            hint = f"for a function in a module, write '{function}'"
            cls, _, last = node.text.strip().rpartition(".")
            for bean in index.declared.values():
                named = bean.keys.get("class")
                if isinstance(named, ScalarNode) and named.text.replace(":", ".") == cls:
                    hint = f"name the method by its bean: {bean.id}.{last}"
            follows = bean_id in report.doubtful_beans
            report.error("unknown-bean", node.where, f"no bean is called '{bean_id}'", hint, follows=follows)
    elif owner and not method and owner.type:
        methods = [name for name in dir(origin_class(owner.type)) if not name.startswith("_")]
        hint = f"name one of its methods, such as '{bean_id}.{next(iter(methods), 'run')}'"
        report.error("bad-name", node.where, f"'{node.text}' is a bean, not something to call", hint)
    elif owner and method.endswith("()"):
        hint = f"write '{bean_id}.{method[:-2]}', without the parentheses"
        report.error("bad-name", node.where, f"'{node.text}' does not name something to call", hint)
    else:
        hint = "write bean_id.method, or module:function"
        report.error("bad-name", node.where, f"'{node.text}' does not name something to call", hint)


def _defines(module: str, function: str, index: BeanIndex) -> bool:
    """Return whether one of the app's own modules has this name and this function."""
    from scoutdi.values.source_names import source_names

    if index.conditions is None:
        return False
    importer = index.conditions.importer
    return f"{module}:{function}" in map(str, source_names(importer.roots, importer.packages))


def _may_be_module(name: str, function: str, index: BeanIndex) -> bool:
    """Return whether `name.function` is more likely meant as `name:function` than as a bean's method."""
    if name in sys.modules:
        return hasattr(sys.modules[name], function)
    return _defines(name, function, index) or (name.isidentifier() and find_spec(name) is not None)
