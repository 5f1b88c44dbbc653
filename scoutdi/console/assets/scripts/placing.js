// Layout, step 3: assigns coordinates to the slots (nodes and lanes) of the ordered columns.

export const NODE_HEIGHT = 44;

const NODE_GAP = 14;
const LANE_HEIGHT = 6;
const COLUMN_GAP = 56;
const WIDEST_GAP = 260;
const BAND_GAP = 44;
const STRAIGHTENING_BUDGET = 60000;
const WIDEST_UNFOLDED = 2600;

/** Sets each slot's centre, `width`, `band` and `direction` (1 or -1). Returns the size of the whole. */
export function placeColumns(columns, aspect) {
  const heights = columns.map((column) => column.reduce((sum, slot) => sum + room(slot), 0));
  // Straight edges are not worth a picture that is much taller than its tallest column.
  const reach = heights.reduce((most, height) => Math.max(most, height)) * 0.55 + NODE_HEIGHT;
  const rounds = Math.max(12, Math.min(80, STRAIGHTENING_BUDGET / columns.flat().length));
  for (const column of columns) settle(column, () => 0, reach);
  for (let round = 0; round < rounds; round++) {
    for (const column of round % 2 ? [...columns].reverse() : columns) settle(column, amongNeighbours, reach);
  }
  return spread(columns, aspect);
}

const room = (slot) => (slot.isLane ? LANE_HEIGHT : NODE_HEIGHT + NODE_GAP);

function amongNeighbours(slot) {
  const sides = [slot.lefts, slot.rights].filter((side) => side.length);
  const mean = (side) => side.reduce((sum, other) => sum + other.y, 0) / side.length;
  return sides.length ? sides.reduce((sum, side) => sum + mean(side), 0) / sides.length : slot.y;
}

/** As near to where each wishes to be as order and spacing allow: slots that collide move as one block. */
function settle(column, wish, reach) {
  const blocks = [];
  let offset = 0;
  const offsets = column.map((slot) => (offset += room(slot)) - room(slot) / 2);
  column.forEach((slot, at) => {
    const block = { sum: wish(slot) - offsets[at], size: 1 };
    while (blocks.length && blocks.at(-1).sum / blocks.at(-1).size > block.sum / block.size) {
      const above = blocks.pop();
      block.sum += above.sum;
      block.size += above.size;
    }
    blocks.push(block);
  });
  let at = 0;
  for (const { sum, size } of blocks) {
    const top = Math.max(-reach, Math.min(reach - offset, sum / size));
    for (const end = at + size; at < end; at++) column[at].y = top + offsets[at];
  }
}

/** A long chain is folded into bands that run to and fro, so that it fills the picture. */
function spread(columns, aspect) {
  const widths = columns.map((column) => column.reduce((most, slot) => Math.max(most, slot.width ?? 0), 0));
  const gaps = columns.map(gapAfter);
  const length = widths.reduce((sum, width, at) => sum + width + gaps[at], 0);
  const [top, bottom] = extent(columns);
  const folded = Math.max(WIDEST_UNFOLDED, Math.sqrt(length * (bottom - top + BAND_GAP) * aspect));
  const limit = length > 2.2 * folded ? folded : Infinity;
  const bands = [[]];
  let [x, direction, width] = [0, 1, 0];
  columns.forEach((column, at) => {
    if (direction > 0 ? x + widths[at] > limit : x - widths[at] < 0) {
      x -= direction * gaps[at - 1];
      direction = -direction;
      bands.push([]);
    }
    const placed = { x: x + (direction * widths[at]) / 2, width: widths[at], direction, band: bands.length };
    for (const slot of column) Object.assign(slot, placed);
    bands.at(-1).push(column);
    width = Math.max(width, placed.x + widths[at] / 2);
    x += direction * (widths[at] + gaps[at]);
  });
  let height = -BAND_GAP;
  for (const band of bands) {
    const [first, last] = extent(band);
    for (const slot of band.flat()) slot.y += height + BAND_GAP - first;
    height += BAND_GAP + last - first;
  }
  return { width, height };
}

/** Steep edges need more room to be told apart. */
function gapAfter(column) {
  let rise = 0;
  for (const slot of column) for (const other of slot.rights) rise = Math.max(rise, Math.abs(other.y - slot.y));
  return Math.min(WIDEST_GAP, COLUMN_GAP + rise / 8);
}

function extent(columns) {
  const half = (slot) => (slot.isLane ? LANE_HEIGHT : NODE_HEIGHT) / 2;
  return [
    columns.reduce((least, [first]) => Math.min(least, first.y - half(first)), Infinity),
    columns.reduce((most, column) => Math.max(most, column.at(-1).y + half(column.at(-1))), -Infinity),
  ];
}
