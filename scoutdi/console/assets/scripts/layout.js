// Lays out each connected component of a graph in layers, and packs the components to fit the view's shape.

import { assignColumns } from "./layering.js";
import { orderColumns } from "./ordering.js";
import { NODE_HEIGHT, placeColumns } from "./placing.js";

const PART_GAP = 28;
const SHORTEST_SPLIT = 14;

/** Gives a box for each node, and for each edge the slots that it passes, from left to right. */
export function layOut(graph, widthOf, aspect) {
  const boxes = new Map(graph.nodes.map((node) => [node.id, { node, width: widthOf(node), links: [] }]));
  const loops = [];
  for (const edge of graph.edges) {
    const link = { ...edge, from: boxes.get(edge.source), to: boxes.get(edge.target) };
    if (link.from === link.to) loops.push({ edge: link, path: [link.from] });
    else for (const end of [link.from, link.to]) end.links.push(link);
  }
  const all = [...boxes.values()];
  const parts = connectedParts(all).map((members) => layOutPart(members, aspect));
  parts.sort((a, b) => b.height - a.height);
  const size = pack([...parts, ...lonersAsParts(all.filter((box) => !box.links.length))], aspect);
  return { ...size, boxes, arcs: [...parts.flatMap((part) => part.arcs), ...loops] };
}

function connectedParts(boxes) {
  const parts = [];
  for (const start of boxes.filter((box) => box.links.length)) {
    if (!start.part) {
      const reached = new Set([start]);
      for (const box of reached) for (const link of box.links) reached.add(link.from).add(link.to);
      const part = [];
      for (const box of reached) box.part = part;
      parts.push(part);
    }
    start.part.push(start);
  }
  return parts;
}

function layOutPart(boxes, aspect) {
  const links = boxes.flatMap((box) => box.links.filter((link) => link.from === box));
  const capacity = Math.max(SHORTEST_SPLIT, Math.ceil(2.4 * Math.sqrt(boxes.length / aspect)));
  const arcs = assignColumns(boxes, links, capacity);
  const columns = orderColumns(boxes, arcs);
  return { ...placeColumns(columns, aspect), slots: columns.flat(), arcs };
}

function lonersAsParts(boxes) {
  const width = boxes.reduce((most, box) => Math.max(most, box.width), 0);
  for (const box of boxes) Object.assign(box, { x: width / 2, y: NODE_HEIGHT / 2, width, direction: 1 });
  return boxes.map((box) => ({ slots: [box], width, height: NODE_HEIGHT }));
}

/** Tries several widths, and takes the one at which the whole shows largest. */
function pack(parts, aspect) {
  const area = parts.reduce((sum, part) => sum + (part.width + PART_GAP) * (part.height + PART_GAP), 0);
  const widest = parts.reduce((most, part) => Math.max(most, part.width), 0);
  const tries = [0.8, 1, 1.15, 1.3, 1.6].map((stretch) => {
    return shelve(parts, Math.max(widest, stretch * Math.sqrt(area * aspect)));
  });
  const span = ({ width, height }) => Math.max(width, height * aspect);
  const { corners, ...size } = tries.reduce((best, other) => (span(other) < span(best) ? other : best));
  parts.forEach((part, at) => {
    for (const slot of part.slots) Object.assign(slot, { x: slot.x + corners[at].x, y: slot.y + corners[at].y });
  });
  return size;
}

/** The first part on a shelf sets its height; those after it are stacked as far as they fit. */
function shelve(parts, limit) {
  const packed = { width: 0, height: 0, corners: [] };
  let [x, y, shelfTop, stackRight] = [0, 0, 0, 0];
  for (const { width, height } of parts) {
    if (packed.height && y + height > packed.height) [x, y] = [stackRight + PART_GAP, shelfTop];
    if (x && x + width > limit) {
      shelfTop = packed.height + PART_GAP;
      [x, y, stackRight] = [0, shelfTop, 0];
    }
    packed.corners.push({ x, y });
    stackRight = Math.max(stackRight, x + width);
    packed.width = Math.max(packed.width, stackRight);
    packed.height = Math.max(packed.height, y + height);
    y += height + PART_GAP;
  }
  return packed;
}
