"""Bundles the files under `assets` into one HTML document.

The document's content security policy allows only its own script and style.
"""

import base64
import hashlib
import html
import json
import re
from importlib.resources import files
from string import Template
from typing import NamedTuple

from scoutdi.diagnostics.secrets import scrub
from scoutdi.introspection.graph import describe_graph
from scoutdi.loading.blueprint import Blueprint

_IMPORT = re.compile(r'^import (\{[^}]*\}) from "\./(\w+)\.js";$', re.MULTILINE)
_EXPORT = re.compile(r"^export ((?:async )?(?:function|const|class) (\w+))", re.MULTILINE)


class Page(NamedTuple):
    """An HTML document, and the content security policy to send with it."""

    content: bytes
    policy: str


def console_page() -> Page:
    script = _bundle_scripts("console")
    style = _bundle_styles("base", "graph", "panels", "listings")
    policy = _policy(script, style) + "; connect-src 'self'; frame-ancestors 'none'"
    return Page(_render("console", script=script, style=style), policy)


def graph_page(blueprint: Blueprint) -> bytes:
    """Return the dependency graph as a standalone HTML file.

    A file has no HTTP headers, so the document itself carries its content security policy.
    """
    script = _bundle_scripts("standalone")
    style = _bundle_styles("base", "graph")
    # With '<' escaped, no text in the data can close the element that holds it.
    data = json.dumps(describe_graph(blueprint), separators=(",", ":")).replace("<", "\\u003c")
    name = html.escape(scrub(blueprint.settings.name))
    return _render(
        "standalone", script=script, style=style, policy=_policy(script, style), data=data, name=name
    )


def _render(template: str, **substitutions: str) -> bytes:
    text = Template(_read_asset(f"{template}.html")).substitute(
        substitutions, explorer=_read_asset("explorer.html")
    )
    return text.encode(errors="replace")


def _policy(script: str, style: str) -> str:
    return (
        f"default-src 'none'; script-src {_hash(script)}; style-src {_hash(style)}; img-src data:; "
        "base-uri 'none'; form-action 'none'; require-trusted-types-for 'script'"
    )


def _hash(text: str) -> str:
    digest = hashlib.sha256(text.encode()).digest()
    return f"'sha256-{base64.b64encode(digest).decode()}'"


def _bundle_styles(*names: str) -> str:
    return "\n".join(_read_asset(f"styles/{name}.css") for name in names)


def _bundle_scripts(entry: str) -> str:
    """Join the JavaScript module `entry` and all that it imports into one script.

    A single file cannot import, so each module becomes a function that returns its exports.
    """
    wrapped: dict[str, str] = {}

    def add(name: str) -> None:
        source = _read_asset(f"scripts/{name}.js")
        for _, dependency in _IMPORT.findall(source):
            if dependency not in wrapped:
                add(dependency)
        exported = ", ".join(export for _, export in _EXPORT.findall(source))
        body = _IMPORT.sub(r"const \1 = modules.\2;", source)
        body = _EXPORT.sub(r"\1", body)
        wrapped[name] = f"modules.{name} = (() => {{\n{body}return {{ {exported} }};\n}})();\n"

    add(entry)
    return "\n".join(["const modules = {};", *wrapped.values()])


def _read_asset(path: str) -> str:
    return files(__package__).joinpath(f"assets/{path}").read_text(encoding="utf-8")
