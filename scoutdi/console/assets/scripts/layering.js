// Layout, step 1: assigns each node a column, to the left of the nodes that it depends on.

const BUILT_FIRST = new Set(["holds", "decorates", "needs"]);
const TIGHTENING_ROUNDS = 12;

/** Sets `column` on each node. Returns the edges as arcs that all point right, some turned round. */
export function assignColumns(nodes, edges, capacity) {
  const ordered = inDependencyOrder(nodes, edges);
  ordered.forEach((node, rank) => Object.assign(node, { rank, before: [], after: [] }));
  const arcs = edges.map((edge) => {
    const turned = edge.from.rank > edge.to.rank;
    const [left, right] = turned ? [edge.to, edge.from] : [edge.from, edge.to];
    left.after.push(right);
    right.before.push(left);
    return { edge, left, right, turned };
  });
  for (const node of ordered) node.column = earliest(node);
  tighten(ordered);
  splitTallColumns(ordered, capacity);
  return arcs;
}

const earliest = (node) => node.before.reduce((most, other) => Math.max(most, other.column + 1), 0);
const latest = (node) => node.after.reduce((least, other) => Math.min(least, other.column - 1), Infinity);

/** A cycle is cut where the app cuts it: at an edge that is followed only later, such as a lazy one. */
function inDependencyOrder(nodes, edges) {
  const waits = new Map(nodes.map((node) => [node, { all: 0, firm: 0, out: [] }]));
  for (const edge of edges) {
    waits.get(edge.from).out.push(edge);
    waits.get(edge.to).all += 1;
    waits.get(edge.to).firm += BUILT_FIRST.has(edge.kind);
  }
  const ordered = nodes.filter((node) => !waits.get(node).all);
  const left = new Set(nodes.filter((node) => waits.get(node).all));
  for (let at = 0; at < nodes.length; at++) {
    if (at === ordered.length) {
      const stuck = [...left];
      ordered.push(stuck.find((node) => !waits.get(node).firm) ?? stuck[0]);
      left.delete(ordered[at]);
    }
    for (const edge of waits.get(ordered[at]).out) {
      const wait = waits.get(edge.to);
      wait.firm -= BUILT_FIRST.has(edge.kind);
      if (--wait.all === 0 && left.delete(edge.to)) ordered.push(edge.to);
    }
  }
  return ordered;
}

/** Shortens edges, by moving each node towards the side on which it has more of them. */
function tighten(ordered) {
  const backwards = [...ordered].reverse();
  for (let round = 0; round < TIGHTENING_ROUNDS; round++) {
    for (const node of backwards) {
      if (node.after.length && node.after.length >= node.before.length) node.column = latest(node);
    }
    for (const node of ordered) if (node.before.length > node.after.length) node.column = earliest(node);
  }
}

/** A thousand beans in one column would be a thread. They are dealt out, so that siblings stay level. */
function splitTallColumns(ordered, capacity) {
  const columns = [];
  for (const node of ordered) (columns[node.column] ??= []).push(node);
  let next = 0;
  for (const column of columns.filter(Boolean)) {
    const anchor = (node) => (node.before[0] ?? node.after[0]).rank;
    column.sort((a, b) => anchor(a) - anchor(b));
    const parts = Math.ceil(column.length / capacity);
    column.forEach((node, at) => (node.column = next + (at % parts)));
    next += parts;
  }
}
