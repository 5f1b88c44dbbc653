// Renders the panel beside the graph: a list of beans, or the details of one bean.

import { el } from "./dom.js";
import { toneOf } from "./picture.js";
import { place } from "./words.js";

const AT_A_TIME = 100;
const EDGE_NOTES = { holds: "", needs: "made first", observes: "when observing" };

/** `entries` are pairs of a node and a note. */
export function nodeList(entries, select) {
  const list = el("ul.node-list");
  const row = ([node, note]) =>
    el(
      "li",
      {},
      el(
        "button",
        { type: "button", click: () => select(node.id) },
        el(`span.swatch.${toneOf(node)}`),
        el("span.name", {}, node.label),
        el("span.quiet", {}, note),
      ),
    );
  const addFrom = (start) => {
    const end = start + AT_A_TIME;
    const rows = entries.slice(start, end).map(row);
    list.append(...rows);
    if (end < entries.length) {
      const showMore = () => {
        more.remove();
        addFrom(end)[0].firstChild.focus();
      };
      const more = el("li", {}, el("button.more", { type: "button", click: showMore }, `${entries.length - end} more`));
      list.append(more);
    }
    return rows;
  };
  addFrom(0);
  return list;
}

export function nodeDetails(graph, id, { select, focus }) {
  const node = graph.byId.get(id);
  const links = (ids) => ids?.map((each) => el("button.link", { type: "button", click: () => select(each) }, each));
  const code = (text) => text && el("code", {}, text);
  const replaced = (bean) => el("div", {}, bean.id, " ", el("code.quiet", {}, place(bean)));
  const facts = {
    Scope: node.scope && [node.scope, ...["eager", "proxy", "refresh"].filter((key) => node[key])].join(", "),
    Order: node.order?.toString(),
    Type: node.type,
    [node.kind === "job" ? "Runs" : "Made by"]: code(node.made_by),
    Declared: code(place(node)),
    Replaces: node.replaces?.map(replaced),
    Decorates: links(node.decorates && [node.decorates]),
    Decorators: links(node.decorators),
    Interceptors: links(node.interceptors),
    Qualifiers: node.qualifiers?.join(", "),
    Observes: node.observes?.join(", "),
  };
  const neighbours = (title, edges, end) => {
    const entries = edges.map((edge) => [graph.byId.get(edge[end]), EDGE_NOTES[edge.kind] ?? edge.kind]);
    return [el("h4", {}, `${title} `, el("span.quiet", {}, entries.length)), nodeList(entries, select)];
  };
  return el(
    "div.details",
    {},
    el(
      "div.title",
      {},
      el(`span.swatch.${toneOf(node)}`),
      el("h3", { tabindex: -1 }, node.label),
      el("button", { type: "button", title: "Show only its neighbourhood", click: () => focus(id) }, "Focus"),
      el("button", { type: "button", "aria-label": "Close the details", click: () => select(null) }, "×"),
    ),
    el(
      "dl",
      {},
      Object.entries(facts)
        .filter(([, fact]) => fact && fact.length !== 0)
        .map(([name, fact]) => [el("dt", {}, name), el("dd", {}, fact)]),
    ),
    neighbours("Needs", node.outgoing, "target"),
    node.kind === "bean" && neighbours("Needed by", node.incoming, "source"),
  );
}
