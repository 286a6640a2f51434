// Panning and zooming. The map follows its window until the viewer moves it, and then stays put.

const PADDING = 24;
const [MIN_SCALE, MAX_SCALE] = [0.05, 4];
const MAX_FIT_SCALE = 1.7;
const LEGIBLE_SCALE = 0.8;
const PHONE_PIXELS = 600;
const DRAG_PIXELS = 4;

export class Viewport {
  #place = { x: 0, y: 0, scale: 1 };
  #bounds = null;
  isMoved = false;
  showsAll = false; // even on a phone, where that is too small to read

  constructor(frame, world) {
    Object.assign(this, { frame, world });
    frame.addEventListener("wheel", (event) => this.#onWheel(event), { passive: false });
    frame.addEventListener("pointerdown", (event) => this.#drag(event));
  }

  get room() {
    const { width, height } = this.frame.getBoundingClientRect();
    return { width: Math.max(1, width - 2 * PADDING), height: Math.max(1, height - 2 * PADDING) };
  }

  show(bounds) {
    this.#bounds = bounds;
    if (!this.isMoved) this.fit();
  }

  scaleFor({ width, height }) {
    const { room } = this;
    const least = room.width < PHONE_PIXELS && !this.showsAll ? LEGIBLE_SCALE : 0;
    return Math.min(MAX_FIT_SCALE, Math.max(least, room.width / width), room.height / height);
  }

  /** A map that is wider than its window shows its sources. */
  fit() {
    if (!this.#bounds) return;
    const { x, y, width, height } = this.#bounds;
    const { room } = this;
    const scale = this.scaleFor(this.#bounds);
    this.#move(
      PADDING + Math.max(0, room.width - width * scale) / 2 - x * scale,
      PADDING + room.height / 2 - (y + height / 2) * scale,
      scale,
    );
    this.isMoved = false;
  }

  zoom(factor, aroundX = this.room.width / 2 + PADDING, aroundY = this.room.height / 2 + PADDING) {
    const { x, y, scale } = this.#place;
    const ratio = Math.min(MAX_SCALE, Math.max(Math.min(scale, MIN_SCALE), scale * factor)) / scale;
    this.#move(aroundX - (aroundX - x) * ratio, aroundY - (aroundY - y) * ratio, scale * ratio);
  }

  pan(right, down) {
    this.#move(this.#place.x + right, this.#place.y + down, this.#place.scale);
  }

  /** Pans just enough for an element to be seen. */
  reveal(element) {
    const [outer, inner] = [this.frame, element].map((each) => each.getBoundingClientRect());
    const shortfall = (low, high) =>
      Math.max(0, outer[low] - inner[low]) + Math.min(0, outer[high] - inner[high]);
    const [right, down] = [shortfall("left", "right"), shortfall("top", "bottom")];
    if (right || down) this.pan(right + Math.sign(right) * PADDING, down + Math.sign(down) * PADDING);
  }

  #move(x, y, scale) {
    this.#place = { x, y, scale };
    this.isMoved = true;
    this.world.setAttribute("transform", `translate(${x} ${y}) scale(${scale})`);
  }

  #onWheel(event) {
    event.preventDefault();
    const { left, top } = this.frame.getBoundingClientRect();
    const pixels = event.deltaMode === WheelEvent.DOM_DELTA_PIXEL ? event.deltaY : event.deltaY * 30;
    this.zoom(Math.exp(-pixels / 500), event.clientX - left, event.clientY - top);
  }

  #drag(start) {
    if (start.button !== 0 || !start.isPrimary) return;
    const done = new AbortController();
    let last = start;
    const follow = (event) => {
      const [right, down] = [event.clientX - last.clientX, event.clientY - last.clientY];
      if (!event.isPrimary || (last === start && Math.hypot(right, down) < DRAG_PIXELS)) return;
      this.frame.setPointerCapture(event.pointerId); // which also keeps the drag from choosing a node
      this.pan(right, down);
      last = event;
    };
    addEventListener("pointermove", follow, done);
    for (const type of ["pointerup", "pointercancel"]) addEventListener(type, () => done.abort(), done);
  }
}
