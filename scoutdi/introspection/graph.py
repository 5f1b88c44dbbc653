"""Exports the dependency graph as plain data, as Mermaid and as DOT."""

import re
from collections.abc import Iterator
from typing import Any, Literal, NamedTuple

from scoutdi.beans.arguments import BeanRef, Dependencies
from scoutdi.beans.definitions import BeanDefinition
from scoutdi.diagnostics.problems import display_path, printable
from scoutdi.introspection.beans import describe_bean
from scoutdi.loading.blueprint import Blueprint
from scoutdi.values.hints import type_name
from scoutdi.values.nodes import to_python

_MERMAID_KEYWORDS = re.compile(
    r"(end|graph|flowchart|subgraph|class|classDef|click|style|linkStyle|call|href|default)$"
)


class GraphNode(NamedTuple):
    """A bean, a job or `main` in the exported graph.

    Attributes:
        id: A bean's id, or `job:name` or `:main`. No bean id can have a colon.
        kind: `job` is used for `main` too.
        label: The name to show.
        detail: The line below the name: a bean's type and scope, or `job`. Empty for `main`.
    """

    id: str
    kind: Literal["bean", "job"]
    label: str
    detail: str


class GraphEdge(NamedTuple):
    """A dependency of the node `source` on the node `target`.

    Attributes:
        source: The id of the dependent node.
        target: The id of the bean that it depends on.
        kind: `holds` is a direct injection, and `observes` an injection into an observer method.
    """

    source: str
    target: str
    kind: Literal["holds", "decorates", "lazy", "proxy", "needs", "observes"]


def dependency_graph(blueprint: Blueprint) -> tuple[list[GraphNode], list[GraphEdge]]:
    """Return the nodes and edges for the beans, the jobs and `main`. Built-in beans are left out."""
    beans = list(blueprint.plan.beans.values())
    calls = {f"job:{name}": job.call for name, job in blueprint.jobs.items() if job.call}
    if blueprint.main:
        calls[":main"] = blueprint.main
    edges = [edge for name, call in calls.items() for edge in _edges(name, call.dependencies)]
    for bean in beans:
        edges += _edges(bean.id, bean.dependencies, bean.wraps.id if bean.wraps else None)
        edges += [GraphEdge(bean.id, ref.id, "needs") for ref in bean.needs]
        for observer in bean.observers:
            refs = [ref for ref in observer.call.dependencies.refs if ref is not observer.call.owner]
            edges += [GraphEdge(bean.id, ref.id, "observes") for ref in refs]
    nodes = [_bean_node(bean) for bean in beans if not bean.built_in]
    nodes += [_call_node(node_id) for node_id in calls]
    known = {node.id for node in nodes}
    return nodes, [edge for edge in dict.fromkeys(edges) if known >= {edge.source, edge.target}]


def _bean_node(bean: BeanDefinition) -> GraphNode:
    type_text = type_name(bean.type) if bean.type else None
    detail = ", ".join(text for text in (type_text, bean.scope) if text)
    return GraphNode(bean.id, "bean", bean.id, detail)


def _call_node(node_id: str) -> GraphNode:
    prefix, _, name = node_id.partition(":")
    return GraphNode(node_id, "job", label=name, detail=prefix)


def _edges(source: str, dependencies: Dependencies, wrapped: str | None = None) -> Iterator[GraphEdge]:
    """Yield the edges from one node. For a decorator, `wrapped` is the id of the bean that it wraps."""

    def kind(ref: BeanRef) -> Literal["holds", "decorates", "proxy"]:
        if ref.is_proxy:
            return "proxy"
        return "decorates" if ref.id == wrapped else "holds"

    yield from (GraphEdge(source, ref.id, kind(ref)) for ref in dependencies.refs)
    yield from (GraphEdge(source, ref.id, "lazy") for ref in dependencies.lazy_refs)


def describe_graph(blueprint: Blueprint) -> dict[str, Any]:
    """Return the graph as plain data, with the details of each node. It contains no property values."""
    nodes, edges = dependency_graph(blueprint)
    described_nodes = []
    for node in nodes:
        if node.kind == "bean":
            details = _bean_details(blueprint.plan.beans[node.id])
        else:
            details = _call_details(blueprint, node)
        described_nodes.append(details | node._asdict())
    return {"nodes": described_nodes, "edges": [edge._asdict() for edge in edges]}


def _bean_details(bean: BeanDefinition) -> dict[str, Any]:
    return {
        **describe_bean(bean),
        "replaces": [describe_bean(replaced) for replaced in bean.replacement_chain()[1:]],
        "decorators": [layer.id for layer in bean.decorators],
        "interceptors": [ref.id for ref in bean.interceptors.values()],
        "observes": list(dict.fromkeys(type_name(observer.event) for observer in bean.observers)),
        "proxy": bean.proxy,
        "refresh": bean.refresh,
    }


def _call_details(blueprint: Blueprint, node: GraphNode) -> dict[str, Any]:
    root = blueprint.sources.manifest.root
    if node.id == ":main":
        target, where = root["main"], root.key_location("main")
        target = root.mapping("main").get("run") or target
    else:
        job = blueprint.jobs[node.label]
        target, where = job.keys["run"], job.where
    return {"made_by": str(to_python(target)), "file": display_path(where.file), "line": where.line or None}


def as_mermaid(blueprint: Blueprint) -> str:
    """Return the graph as a Mermaid flowchart."""
    nodes, edges = dependency_graph(blueprint)
    names = {node.id: _mermaid_id(node.id, position) for position, node in enumerate(nodes)}
    lines = ["flowchart LR"]
    for node in nodes:
        text = "<br>".join(_mermaid_escape(part) for part in (node.label, node.detail) if part)
        shape = f'["{text}"]' if node.kind == "bean" else f'(["{text}"])'
        lines.append(f"  {names[node.id]}{shape}")
    for edge in edges:
        arrow = "-->" if edge.kind == "holds" else f"-.->|{edge.kind}|"
        lines.append(f"  {names[edge.source]} {arrow} {names[edge.target]}")
    return "\n".join(lines)


def _mermaid_id(node_id: str, position: int) -> str:
    """Return the node's id if Mermaid accepts it, or else an id made from the node's position."""
    is_valid = re.fullmatch(r"[A-Za-z]\w*", node_id) and not _MERMAID_KEYWORDS.match(node_id)
    return node_id if is_valid else f"_{position}"


def _mermaid_escape(text: str) -> str:
    return re.sub(r"[^\w ,.-]", lambda match: f"#{ord(match[0])};", text)


def as_dot(blueprint: Blueprint) -> str:
    """Return the graph in Graphviz's DOT language."""
    nodes, edges = dependency_graph(blueprint)
    lines = [f"digraph {_dot_quote(blueprint.settings.name)} {{", "  rankdir=LR;", "  node [shape=box];"]
    for node in nodes:
        label = _dot_quote(f"{node.label}\n{node.detail}".strip())
        style = ", style=rounded" if node.kind == "job" else ""
        lines.append(f"  {_dot_quote(node.id)} [label={label}{style}];")
    for edge in edges:
        attributes = "" if edge.kind == "holds" else f' [label="{edge.kind}", style=dashed]'
        lines.append(f"  {_dot_quote(edge.source)} -> {_dot_quote(edge.target)}{attributes};")
    return "\n".join([*lines, "}"])


def _dot_quote(text: str) -> str:
    return '"' + printable(text.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n")) + '"'
