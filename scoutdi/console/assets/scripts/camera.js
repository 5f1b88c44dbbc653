// Pans and zooms the drawing of the graph, by mouse, touch and keyboard.

const MARGIN = 28;
const CLOSEST = 3;
const CLOSEST_FIT = 1.15;
const READABLE = 0.8;
const LABELS_FROM = 0.32;
const DRAG_FROM = 4;
const PAN_KEYS = { ArrowLeft: [80, 0], ArrowRight: [-80, 0], ArrowUp: [0, 80], ArrowDown: [0, -80] };
const ZOOM_KEYS = { "+": 1.4, "=": 1.4, "-": 1 / 1.4 };

export class Camera {
  /** `onPick` gets the element that was clicked. Unless `ownsWheel`, the wheel scrolls until the picture has focus. */
  constructor(svg, world, { onPick, ownsWheel }) {
    Object.assign(this, { svg, world, x: 0, y: 0, scale: 1, content: { width: 0, height: 0 }, isFitted: true });
    this.followPointers(onPick);
    svg.addEventListener("keydown", (event) => this.onKey(event));
    const onWheel = (event) => {
      if (!(ownsWheel || event.ctrlKey || event.metaKey || document.activeElement === svg)) return;
      event.preventDefault();
      const pixels = Math.max(-120, Math.min(120, event.deltaY * (event.deltaMode ? 30 : 1)));
      this.zoom(Math.exp(-pixels * (event.ctrlKey ? 0.006 : 0.002)), this.local(event));
    };
    svg.addEventListener("wheel", onWheel, { passive: false });
    new ResizeObserver(() => this.isFitted && this.fit()).observe(svg);
  }

  fit() {
    this.look(this.content.width / 2, this.content.height / 2, this.fittingScale());
    this.isFitted = true;
  }

  /** Brings a box into view at a readable size, unless it is there already. */
  reveal({ x, y, width }) {
    const [left, top] = [this.x + (x - width / 2) * this.scale, this.y + y * this.scale];
    const across = left >= 0 && left + width * this.scale <= this.svg.clientWidth;
    const inView = across && top >= MARGIN && top <= this.svg.clientHeight - MARGIN;
    if (!inView || this.scale < 0.55) this.look(x, y, Math.max(this.scale, READABLE));
  }

  zoom(factor, [x, y] = [this.svg.clientWidth / 2, this.svg.clientHeight / 2]) {
    const scale = Math.min(CLOSEST, Math.max(this.fittingScale() / 2, this.scale * factor));
    const change = scale / this.scale;
    this.move(x - (x - this.x) * change, y - (y - this.y) * change, scale);
  }

  fittingScale() {
    const across = Math.max(1, this.svg.clientWidth - 2 * MARGIN) / this.content.width;
    return Math.min(CLOSEST_FIT, across, Math.max(1, this.svg.clientHeight - 2 * MARGIN) / this.content.height);
  }

  look(x, y, scale) {
    this.move(this.svg.clientWidth / 2 - x * scale, this.svg.clientHeight / 2 - y * scale, scale);
  }

  move(x, y, scale = this.scale) {
    Object.assign(this, { x, y, scale, isFitted: false });
    this.world.setAttribute("transform", `translate(${x} ${y}) scale(${scale})`);
    this.svg.classList.toggle("distant", scale < LABELS_FROM);
  }

  local(event) {
    const { left, top } = this.svg.getBoundingClientRect();
    return [event.clientX - left, event.clientY - top];
  }

  onKey(event) {
    const [pan, factor] = [PAN_KEYS[event.key], ZOOM_KEYS[event.key]];
    if (event.ctrlKey || event.metaKey || event.altKey || !(pan || factor || event.key === "0")) return;
    event.preventDefault();
    if (pan) this.move(this.x + pan[0], this.y + pan[1]);
    else if (factor) this.zoom(factor);
    else this.fit();
  }

  followPointers(onPick) {
    const { svg } = this;
    const pointers = new Map();
    const distance = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]) || 1;
    let isDragging = false;
    svg.addEventListener("pointerdown", (event) => {
      if (event.button) return;
      isDragging = pointers.size > 0;
      pointers.set(event.pointerId, this.local(event));
    });
    svg.addEventListener("pointermove", (event) => {
      if (!event.buttons) pointers.delete(event.pointerId);
      const [before, now] = [pointers.get(event.pointerId), this.local(event)];
      if (!before || (!isDragging && distance(before, now) < DRAG_FROM)) return;
      isDragging = true;
      svg.setPointerCapture(event.pointerId);
      const other = [...pointers.values()].find((each) => each !== before);
      if (other) this.zoom(distance(now, other) / distance(before, other), other);
      else this.move(this.x + now[0] - before[0], this.y + now[1] - before[1]);
      pointers.set(event.pointerId, now);
    });
    for (const type of ["pointerup", "pointercancel"]) {
      svg.addEventListener(type, (event) => pointers.delete(event.pointerId));
    }
    svg.addEventListener("click", (event) => isDragging || onPick(event.target));
  }
}
