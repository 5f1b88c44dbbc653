"""Rules for the source that ruff, mypy and import-linter do not check."""

import ast
from collections import defaultdict

from tests.support import ROOT

SOURCES = {
    path.relative_to(ROOT).as_posix(): ast.parse(path.read_text())
    for package in ("scoutdi", "pytest_scoutdi")
    for path in (ROOT / package).rglob("*.py")
}

# Public in the standard library, in spite of the underscore.
STANDARD_NAMES = {"_asdict", "_replace", "_get_running_loop", "_set_running_loop", "_exit"}


def is_private(name):
    return name.startswith("_") and not name.endswith("__") and name not in STANDARD_NAMES


def is_self(node):
    return isinstance(node, ast.Name) and node.id in ("self", "cls")


def test_a_private_attribute_is_used_only_in_the_module_that_defines_it():
    foreign = []
    for file, tree in SOURCES.items():
        nodes = list(ast.walk(tree))
        attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
        defined = {node.attr for node in attributes if is_self(node.value)}
        defined |= {node.name for node in nodes if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef)}
        defined.add("_scoutdi")  # The mark that an integration leaves on a framework's object.
        foreign += [
            f"{file}:{node.lineno} {node.attr}"
            for node in attributes
            if is_private(node.attr) and node.attr not in defined
        ]
    assert foreign == []


def test_a_private_name_is_not_imported():
    imports = [
        (file, alias.name)
        for file, tree in SOURCES.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.ImportFrom)
        for alias in node.names
    ]
    assert imports and [(file, name) for file, name in imports if is_private(name)] == []


def test_a_class_name_has_one_meaning():
    files = defaultdict(list)
    for file, tree in SOURCES.items():
        for node in tree.body:
            if isinstance(node, ast.ClassDef):
                files[node.name].append(file)
    assert [name for name, found in files.items() if len(found) > 1] == ["ScoutMiddleware"]  # ASGI and WSGI.


def test_annotations_are_read_in_one_module():
    """On Python 3.14, each of these raises for a hint that only a type checker can evaluate."""
    readers = {"__annotations__", "get_annotations", "get_type_hints", "getfullargspec"}
    found = [
        f"{file}:{node.lineno}"
        for file, tree in SOURCES.items()
        for node in ast.walk(tree)
        if file != "scoutdi/values/annotations.py"
        and isinstance(node, ast.Attribute | ast.Name)
        and (ast.unparse(node).rpartition(".")[2] in readers or ast.unparse(node) == "inspect.signature")
    ]
    assert found == [], "use annotations_of, class_hints or inspect_signature of scoutdi.values.annotations"


def test_each_module_says_what_it_is_for():
    assert [file for file, tree in SOURCES.items() if not ast.get_docstring(tree)] == []
