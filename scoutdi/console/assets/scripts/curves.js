// Turns laid-out edges into SVG path data.

import { NODE_HEIGHT } from "./placing.js";

const ARROW = 8;

const point = (x, y) => `${Math.round(x)} ${Math.round(y)}`;
const side = (slot, sign) => slot.x + (sign * slot.direction * slot.width) / 2;

/** An edge that points back runs a little lower, or it would hide under the one that it answers. */
const level = (slot, arc) => slot.y + (arc.turned && !slot.isLane ? 12 : 0);

/** One piece for each pair of slots. Edges that share lanes have equal pieces, which are drawn once. */
export function piecesOf(arc) {
  const { path } = arc;
  if (path.length === 1) return [`M${loopEnd(path[0], -14)}c0 -16 28 -16 28 0`];
  return path.slice(1).map((to, at) => {
    const from = path[at];
    const [x1, y1, x2, y2] = [side(from, 1), level(from, arc), side(to, -1), level(to, arc)];
    const bend = from.band === to.band ? Math.abs(x2 - x1) / 2 : Math.min(160, 30 + Math.abs(y2 - y1) / 5);
    const controls = `${point(x1 + from.direction * bend, y1)} ${point(x2 - to.direction * bend, y2)}`;
    return `M${point(x1, y1)}C${controls} ${point(x2, y2)}${to.isLane ? `H${Math.round(side(to, 1))}` : ""}`;
  });
}

export function arrowOf(arc) {
  const { path, turned } = arc;
  if (path.length === 1) return `M${loopEnd(path[0], 14)}l-5 -6l8 -1z`;
  const [box, sign] = turned ? [path[0], 1] : [path.at(-1), -1];
  return `M${point(side(box, sign), level(box, arc))}l${sign * box.direction * ARROW} ${-ARROW / 2}v${ARROW}z`;
}

const loopEnd = (box, shift) => point(box.x + shift, box.y - NODE_HEIGHT / 2);
