// The data model of the dependency graph: finds a node's neighbours, and searches nodes.

import { matcher, place } from "./words.js";

export class Graph {
  constructor({ nodes, edges }) {
    Object.assign(this, { nodes, edges });
    this.byId = new Map(nodes.map((node) => [node.id, { ...node, outgoing: [], incoming: [] }]));
    for (const edge of edges) {
      this.byId.get(edge.source).outgoing.push(edge);
      this.byId.get(edge.target).incoming.push(edge);
    }
  }

  /** What the node needs and what needs it, up to `depth` steps away in each direction. */
  around(id, depth) {
    const kept = new Set();
    for (const [side, end] of [["outgoing", "target"], ["incoming", "source"]]) {
      const steps = new Map([[id, 0]]);
      for (const [each, step] of steps) {
        kept.add(each);
        if (step >= depth) continue;
        for (const edge of this.byId.get(each)[side]) if (!steps.has(edge[end])) steps.set(edge[end], step + 1);
      }
    }
    return {
      nodes: this.nodes.filter((node) => kept.has(node.id)),
      edges: this.edges.filter((edge) => kept.has(edge.source) && kept.has(edge.target)),
    };
  }

  /** Best first. A replacer is found by the ids that it answers to. */
  search(query) {
    const [matches, wanted] = [matcher(query), query.trim().toLowerCase()];
    const names = (node) => [node, ...(node.replaces ?? [])].map((each) => (each.label ?? each.id).toLowerCase());
    const rank = (node) => {
      const own = names(node);
      if (own.includes(wanted)) return 0;
      return own[0].startsWith(wanted) ? 1 : matches(...own) ? 2 : 3;
    };
    return this.nodes
      .filter((node) => matches(...names(node), node.detail, node.made_by, place(node), node.qualifiers))
      .map((node) => [rank(node), node])
      .sort((a, b) => a[0] - b[0])
      .map(([, node]) => node);
  }
}
