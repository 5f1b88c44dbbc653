// Layout, step 2: adds lanes for edges that pass through a column, and orders each column to reduce crossings.

const MOST_LANES = 30000;
const SWEEP_BUDGET = 240000;

/** Sets `path` on each arc. Returns the columns of slots: nodes and lanes, linked to those beside them. */
export function orderColumns(nodes, arcs) {
  const columns = [];
  for (const node of nodes) {
    Object.assign(node, { lefts: new Set(), rights: new Set(), lanesIn: [], lanesOut: [] });
    (columns[node.column] ??= []).push(node);
  }
  addLanes(columns, arcs);
  const slots = columns.flat();
  for (const slot of slots) Object.assign(slot, { lefts: [...slot.lefts], rights: [...slot.rights] });
  seed(columns, nodes);
  sweep(columns, Math.max(4, Math.min(24, Math.floor(SWEEP_BUDGET / slots.length / 4))));
  columns.forEach(centreTrunk);
  return columns;
}

/** Edges share lanes with the others of their busier end, so a bean that all need is one trunk. */
function addLanes(columns, arcs) {
  let spare = MOST_LANES;
  const span = (arc) => arc.right.column - arc.left.column;
  for (const arc of [...arcs].sort((a, b) => span(a) - span(b))) {
    const { left, right } = arc;
    const lanes = left.after.length > right.before.length ? left.lanesOut : right.lanesIn;
    arc.path = [left];
    if (spare <= 0 && span(arc) > 1) {
      arc.path.push(right);
      continue;
    }
    for (let column = left.column + 1; column < right.column; column++) {
      if (!lanes[column]) {
        lanes[column] = { isLane: true, column, lefts: new Set(), rights: new Set() };
        columns[column].push(lanes[column]);
        spare -= 1;
      }
      arc.path.push(lanes[column]);
    }
    arc.path.push(right);
    for (let at = 1; at < arc.path.length; at++) {
      arc.path[at - 1].rights.add(arc.path[at]);
      arc.path[at].lefts.add(arc.path[at - 1]);
    }
  }
}

/** A depth-first walk puts what belongs together side by side, and leaves a tree without crossings. */
function seed(columns, nodes) {
  const stack = [...nodes].sort((a, b) => b.rank - a.rank);
  for (let count = 0; stack.length; ) {
    const slot = stack.pop();
    if (slot.row !== undefined) continue;
    slot.row = count++;
    for (const side of [slot.lefts, slot.rights]) for (const other of [...side].reverse()) stack.push(other);
  }
  for (const column of columns) number(column.sort((a, b) => a.row - b.row));
}

const number = (column) => column.forEach((slot, row) => (slot.row = row));

function sweep(columns, rounds) {
  const copy = () => columns.map((column) => [...column]);
  let [best, fewest] = [copy(), crossings(columns)];
  for (let round = 0; round < rounds && fewest; round++) {
    const [side, walk] = round % 2 ? ["rights", [...columns].reverse()] : ["lefts", columns];
    for (const column of walk) sortByNeighbours(column, side);
    for (const column of walk) swapNeighbours(column);
    const count = crossings(columns);
    if (count < fewest) [best, fewest] = [copy(), count];
  }
  best.forEach((column, at) => number((columns[at] = column)));
}

/** A slot with nothing on that side keeps its place. */
function sortByNeighbours(column, side) {
  const linked = column.filter((slot) => slot[side].length);
  for (const slot of linked) slot.mean = slot[side].reduce((sum, other) => sum + other.row, 0) / slot[side].length;
  linked.sort((a, b) => a.mean - b.mean);
  let next = 0;
  column.forEach((slot, row) => (column[row] = slot[side].length ? linked[next++] : slot));
  number(column);
}

function swapNeighbours(column) {
  for (let row = 1; row < column.length; row++) {
    const [upper, lower] = [column[row - 1], column[row]];
    let gain = 0;
    for (const side of ["lefts", "rights"]) {
      for (const a of upper[side]) for (const b of lower[side]) gain += Math.sign(a.row - b.row);
    }
    if (gain > 0) [column[row - 1], column[row], lower.row, upper.row] = [lower, upper, row - 1, row];
  }
}

/** Where one lane passes the leaves of its own bean, any place is free of crossings, and the middle is shortest. */
function centreTrunk(column) {
  const lanes = column.filter((slot) => slot.isLane);
  if (lanes.length !== 1) return;
  const [lane] = lanes;
  const isLeaf = (slot) => slot.lefts.length + slot.rights.length === 1;
  const joins = (side) => column.every((slot) => slot[side].length === 1 && slot[side][0] === lane[side][0]);
  if (!column.every((slot) => slot === lane || isLeaf(slot)) || !(joins("lefts") || joins("rights"))) return;
  column.splice(lane.row, 1);
  column.splice(column.length >> 1, 0, lane);
  number(column);
}

/** Counts inversions with a Fenwick tree. */
function crossings(columns) {
  let count = 0;
  for (let at = 1; at < columns.length; at++) {
    const tree = new Int32Array(columns[at].length + 1);
    let seen = 0;
    for (const { rights } of columns[at - 1]) {
      for (const { row } of rights) {
        count += seen;
        for (let index = row + 1; index > 0; index -= index & -index) count -= tree[index];
      }
      for (const { row } of rights) {
        for (let index = row + 1; index < tree.length; index += index & -index) tree[index] += 1;
      }
      seen += rights.length;
    }
  }
  return count;
}
