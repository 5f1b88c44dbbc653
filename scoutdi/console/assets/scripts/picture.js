// Draws a laid-out graph as SVG, and highlights parts of it.

import { arrowOf, piecesOf } from "./curves.js";
import { fill, shape } from "./dom.js";
import { layOut } from "./layout.js";
import { NODE_HEIGHT } from "./placing.js";

const PADDING = 12;
const LONGEST_LABEL = 36;
const SCOPES = ["application", "transient", "request", "transaction"];

export const toneOf = (node) => (node.kind === "job" ? "job" : SCOPES.includes(node.scope) ? node.scope : "keyed");

const cut = (text) => (text.length > LONGEST_LABEL ? `${text.slice(0, 20)}…${text.slice(-15)}` : text);
const caption = (node) => cut(node.kind === "job" ? node.detail || "entry point" : (node.type ?? node.scope));
const lineOf = (arc) => (arc.edge.kind === "holds" ? "solid" : "dashed");

export class Picture {
  constructor(svg) {
    this.svg = svg;
    [this.edges, this.litEdges, this.nodes] = ["g.edges", "g.lit-edges", "g.nodes"].map((name) => shape(name));
    this.world = shape("g", {}, this.edges, this.litEdges, this.nodes);
    svg.append(this.world);
  }

  draw(graph) {
    const aspect = Math.min(3, Math.max(0.6, this.svg.clientWidth / this.svg.clientHeight || 2));
    this.layout = layOut(graph, this.measurer(), aspect);
    fill(this.edges, drawEdges(this.layout.arcs));
    fill(this.nodes, [...this.layout.boxes.values()].map((box) => (box.element = drawNode(box))));
  }

  /** `matches` is the set of ids that a search found, or null. */
  light(selected, matches) {
    const touches = ({ edge }) => edge.source === selected || edge.target === selected;
    const arcs = this.layout.arcs.filter(touches);
    const near = new Set([selected, ...arcs.flatMap(({ edge }) => [edge.source, edge.target])]);
    const isSelected = this.layout.boxes.has(selected);
    for (const [id, { element }] of this.layout.boxes) {
      element.classList.toggle("selected", id === selected);
      element.classList.toggle("match", Boolean(matches?.has(id)));
      element.classList.toggle("faded", isSelected ? !near.has(id) : Boolean(matches && !matches.has(id)));
    }
    this.edges.classList.toggle("faded", isSelected || Boolean(matches));
    fill(this.litEdges, drawEdges(arcs));
  }

  measurer() {
    const { fontFamily } = getComputedStyle(this.svg);
    const [large, small] = ["600 13px", "11px"].map((size) => {
      return Object.assign(document.createElement("canvas").getContext("2d"), { font: `${size} ${fontFamily}` });
    });
    return (node) => {
      const widest = Math.max(large.measureText(cut(node.label)).width, small.measureText(caption(node)).width);
      return Math.max(84, Math.ceil(widest) + 2 * PADDING);
    };
  }
}

/** One path for each column: few elements, yet the browser can skip those that are out of sight. */
function drawEdges(arcs) {
  const paths = new Map();
  const add = (kind, slot, piece) => {
    const key = `${kind} ${slot.column}`;
    if (!paths.has(key)) paths.set(key, { kind, pieces: new Set() });
    paths.get(key).pieces.add(piece);
  };
  for (const arc of arcs) {
    piecesOf(arc).forEach((piece, at) => add(lineOf(arc), arc.path[at], piece));
    add("arrow", arc.edge.to, arrowOf(arc));
  }
  return [...paths.values()].map(({ kind, pieces }) => shape(`path.${kind}`, { d: [...pieces].join("") }));
}

function drawNode({ node, x, y, width }) {
  const corner = `${Math.round(x - width / 2)} ${Math.round(y - NODE_HEIGHT / 2)}`;
  return shape(
    `g.node.${toneOf(node)}`,
    { transform: `translate(${corner})`, "data-id": node.id },
    shape("title", {}, `${node.label}\n${node.detail}`),
    shape("rect", { width, height: NODE_HEIGHT, rx: node.kind === "job" ? 16 : 6 }),
    shape("text.label", { x: PADDING, y: 19 }, cut(node.label)),
    shape("text.caption", { x: PADDING, y: 34 }, caption(node)),
  );
}
