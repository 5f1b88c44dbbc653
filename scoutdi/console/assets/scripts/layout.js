// Lays out each connected part of a graph in layers, and packs the parts to suit the picture's shape.

import { assignColumns } from "./layering.js";
import { orderColumns } from "./ordering.js";
import { NODE_GAP, NODE_HEIGHT, placeColumns } from "./placing.js";

const PART_GAP = 36;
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
  const size = pack(parts, all.filter((box) => !box.links.length), aspect);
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

/** On shelves, tallest first, and beans without any edge in a grid below. */
function pack(parts, loners, aspect) {
  const cell = loners.reduce((most, box) => Math.max(most, box.width), 0);
  const area = parts.reduce(
    (sum, part) => sum + (part.width + PART_GAP) * (part.height + PART_GAP),
    loners.length * (cell + NODE_GAP) * (NODE_HEIGHT + NODE_GAP),
  );
  const limit = parts.reduce((most, part) => Math.max(most, part.width), Math.sqrt(area * aspect) * 1.1);
  const size = { width: 0, height: 0 };
  const shelve = (items, gap) => {
    let [x, y] = [0, size.height && size.height + PART_GAP];
    for (const { slots, width, height } of items) {
      if (x && x + width > limit) [x, y] = [0, size.height + gap];
      for (const slot of slots) Object.assign(slot, { x: slot.x + x, y: slot.y + y });
      size.width = Math.max(size.width, x + width);
      size.height = Math.max(size.height, y + height);
      x += width + gap;
    }
  };
  for (const box of loners) Object.assign(box, { x: cell / 2, y: NODE_HEIGHT / 2, width: cell });
  shelve(parts, PART_GAP);
  shelve(loners.map((box) => ({ slots: [box], width: cell, height: NODE_HEIGHT })), NODE_GAP);
  return size;
}
