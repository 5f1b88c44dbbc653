// The interactive graph: connects the drawing with search, selection and focus.

import { Camera } from "./camera.js";
import { nodeDetails, nodeList } from "./details.js";
import { byId, el, fill, setText } from "./dom.js";
import { Graph } from "./graph.js";
import { Picture, toneOf } from "./picture.js";
import { counted } from "./words.js";

export class Explorer {
  constructor({ ownsWheel }) {
    const svg = byId("graph-picture");
    const idAt = (element) => element.closest(".node")?.dataset.id ?? null;
    Object.assign(this, { search: byId("graph-search"), side: byId("graph-side"), selected: null, centre: null });
    this.picture = new Picture(svg);
    this.camera = new Camera(svg, this.picture.world, { ownsWheel, onPick: (target) => this.pick(idAt(target)) });
    this.show({ nodes: [], edges: [] });
    svg.addEventListener("dblclick", (event) => idAt(event.target) && this.focus(idAt(event.target)));
    this.search.addEventListener("input", () => this.pick(null));
    this.search.addEventListener("keydown", (event) => this.onSearchKey(event));
    this.side.addEventListener("keydown", (event) => this.onListKey(event));
    svg.closest(".explorer").addEventListener("keydown", (event) => event.key === "Escape" && this.back(event));
    byId("graph-in").addEventListener("click", () => this.camera.zoom(1.5));
    byId("graph-out").addEventListener("click", () => this.camera.zoom(1 / 1.5));
    byId("graph-fit").addEventListener("click", () => this.camera.fit());
    byId("graph-whole").addEventListener("click", () => this.focus(null));
    byId("graph-depth").addEventListener("change", () => this.focus(this.centre));
    document.addEventListener("keydown", (event) => {
      if (event.key !== "/" || event.target.matches("input, select")) return;
      event.preventDefault();
      this.search.focus();
      this.search.select();
    });
  }

  /** Keeps the view, the selection and the focus, as far as the new graph allows. */
  show(data) {
    const text = JSON.stringify(data);
    if (text === this.shown) return;
    this.shown = text;
    this.graph = new Graph(data);
    for (const role of ["selected", "centre"]) if (!this.graph.byId.has(this[role])) this[role] = null;
    const { width, height } = this.camera.content;
    this.draw();
    const { content } = this.camera;
    if (this.camera.isFitted || content.width !== width || content.height !== height) this.camera.fit();
    fill(byId("graph-legend"), legend(data));
    this.update();
  }

  draw() {
    const depth = Number(byId("graph-depth").value);
    this.picture.draw(this.centre ? this.graph.around(this.centre, depth) : this.graph);
    this.camera.content = this.picture.layout;
    byId("graph-focus").hidden = !this.centre;
  }

  pick(id) {
    this.selected = id;
    this.update();
  }

  /** For a choice made outside the picture, which has to go and find the bean. */
  select(id) {
    if (id && !this.graph.byId.has(id)) return;
    this.selected = id;
    if (id && !this.picture.layout.boxes.has(id)) return this.focus(id);
    this.update();
    if (id) this.camera.reveal(this.picture.layout.boxes.get(id));
    this.keepKeyboard();
  }

  focus(id) {
    const isChoosingDepth = document.activeElement === byId("graph-depth");
    this.centre = id;
    this.selected = id ?? this.selected;
    this.draw();
    this.camera.fit();
    this.update();
    if (!isChoosingDepth) this.keepKeyboard();
  }

  /** The button that was pressed is gone, and the keyboard would start again from the top. */
  keepKeyboard() {
    (this.side.querySelector("h3, button") ?? this.search).focus({ preventScroll: true });
  }

  back(event) {
    event.preventDefault();
    if (this.selected) return this.select(null);
    if (this.centre) return this.focus(null);
    this.search.value = "";
    this.update();
  }

  update() {
    const { graph, selected } = this;
    const query = this.search.value.trim();
    const found = query ? graph.search(query) : graph.nodes;
    const actions = { select: (id) => this.select(id), focus: (id) => this.focus(id) };
    this.picture.light(selected, query ? new Set(found.map((node) => node.id)) : null);
    const entries = found.map((node) => [node, node.scope ?? node.detail]);
    if (selected) fill(this.side, nodeDetails(graph, selected, actions));
    else if (found.length) fill(this.side, nodeList(entries, actions.select));
    else fill(this.side, el("p.footnote", {}, query ? "No bean matches." : "No beans."));
    this.side.scrollTop = 0;
    setText(byId("graph-summary"), this.summary(query && found));
  }

  summary(found) {
    const { nodes, edges, byId: known } = this.graph;
    const share = (number) => `${number.toLocaleString("en")} of ${nodes.length.toLocaleString("en")}`;
    if (this.centre) return `${share(this.picture.layout.boxes.size)}, around ${known.get(this.centre).label}`;
    if (found) return `${share(found.length)} match`;
    return `${counted(nodes.filter((node) => node.kind === "bean").length, "bean")}, ${counted(edges.length, "link")}`;
  }

  onSearchKey(event) {
    if (event.key !== "Enter" && event.key !== "ArrowDown") return;
    event.preventDefault();
    this.pick(null);
    this.side.querySelector(".node-list button")?.[event.key === "Enter" ? "click" : "focus"]();
  }

  onListKey(event) {
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (!step) return;
    event.preventDefault();
    const buttons = [...this.side.querySelectorAll(".node-list button")];
    const next = buttons.indexOf(event.target) + step;
    (next < 0 ? this.search : buttons[next])?.focus();
  }
}

function legend({ nodes, edges }) {
  const tones = [...new Set(nodes.map(toneOf))].sort();
  const dashed = [...new Set(edges.map((edge) => edge.kind))].filter((kind) => kind !== "holds").sort();
  return [
    tones.map((tone) => el("span", {}, el(`span.swatch.${tone}`), tone === "keyed" ? "keyed scope" : tone)),
    edges.length > 0 && el("span", {}, el("span.line"), "injected"),
    dashed.length > 0 && el("span", {}, el("span.line.dashed"), dashed.join(", ")),
  ];
}
