// The map as the viewer handles it: drawing, clicks, and moving the focus.

import { byId, fill } from "./dom.js";
import { drawScene } from "./draw.js";
import { layOut } from "./layout.js";
import { marginRight, measure } from "./sizes.js";
import { Viewport } from "./viewport.js";

const MAX_STRETCH = 2.2;
const DIRECTIONS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };

export class MapView {
  #frame = byId("map");
  #world = byId("world");
  #shown = null;
  #stretch = [1, 1];
  #centres = new Map();
  #current = null; // the id of the node that Tab reaches
  viewport = new Viewport(this.#frame, this.#world);

  constructor({ onChoose, onFold, onTrouble }) {
    const withNode = (action) => (event) => {
      const stop = this.#stopOf(event.target);
      if (stop) action(stop.node);
    };
    this.#frame.addEventListener("click", withNode(onChoose));
    this.#frame.addEventListener("click", ({ target }) => {
      const flag = target.closest(".flag");
      if (flag) onTrouble(flag.dataset.trouble);
    });
    this.#frame.addEventListener("focusin", ({ target }) => this.#setCurrent(target.dataset.id));
    this.#frame.addEventListener("keydown", (event) => {
      if (event.ctrlKey || event.metaKey || event.altKey) return;
      if (event.key in DIRECTIONS) this.#step(...DIRECTIONS[event.key]);
      else if (event.key === "Enter" || event.key === " ") withNode(onChoose)(event);
      else if (event.key === "f") withNode(onFold)(event);
      else return;
      event.preventDefault();
    });
    new ResizeObserver(() => this.#shown && !this.viewport.isMoved && this.#draw()).observe(byId("canvas"));
  }

  /** Gives false if a later scene overtook this one. */
  async show(scene, tags) {
    this.#frame.setAttribute("aria-busy", "true");
    const sizes = measure(scene, tags);
    const boxOf = ({ id, node: { kind } }) => {
      const { width, height } = sizes.get(id);
      return { id, kind, width, height };
    };
    const layout = await layOut(scene.stops.map(boxOf), scene.lines);
    if (!layout) return false;
    this.#shown = { scene, layout, sizes };
    this.#draw();
    this.#frame.setAttribute("aria-busy", "false");
    return true;
  }

  fit() {
    Object.assign(this.viewport, { isMoved: false, showsAll: true });
    if (this.#shown) this.#draw();
  }

  focus(id = this.#current) {
    const element = this.#element(id);
    element?.focus({ preventScroll: true });
    if (element) this.viewport.reveal(element);
  }

  revealChosen() {
    const element =
      this.#world.querySelector(".router.chosen") ?? [...this.#world.querySelectorAll(".chosen")].at(-1);
    if (element) this.viewport.reveal(element);
  }

  #draw() {
    const { scene, layout, sizes } = this.#shown;
    const tight = boundsOf(layout, marginRight(scene));
    const { room } = this.viewport;
    if (!this.viewport.isMoved) {
      // Rows or columns are spread out, to give the map the shape of its window.
      const scale = this.viewport.scaleFor(tight);
      const factor = (axis, size) => {
        const places = [...layout.centres.values()].map((centre) => centre[axis]);
        const span = Math.max(...places) - Math.min(...places) || 1;
        return Math.min(MAX_STRETCH, 1 + Math.max(0, room[size] / scale - tight[size]) / span);
      };
      this.#stretch = [factor("x", "width"), factor("y", "height")];
    }
    const spread = stretched(layout, this.#stretch);
    const [hadFocus, place] = [
      this.#frame.contains(document.activeElement),
      this.#centres.get(this.#current),
    ];
    this.#centres = spread.centres;
    fill(this.#world, drawScene(scene, sizes, spread));
    this.viewport.show(boundsOf(spread, marginRight(scene)));
    this.#setCurrent(this.#centres.has(this.#current) ? this.#current : this.#nearest(place));
    if (hadFocus) this.#element(this.#current)?.focus({ preventScroll: true });
  }

  #element(id) {
    return this.#world.querySelector(`[data-id="${id}"]`);
  }

  #stopOf(target) {
    const id = target.closest(".stop")?.dataset.id;
    return this.#shown?.scene.stops.find((stop) => stop.id === id);
  }

  #setCurrent(id) {
    if (!id) return;
    this.#element(this.#current)?.setAttribute("tabindex", -1);
    this.#current = id;
    this.#element(id)?.setAttribute("tabindex", 0);
  }

  #nearest(place, distance = Math.hypot) {
    if (!place) return this.#centres.keys().next().value;
    let [best, least] = [null, Infinity];
    for (const [id, { x, y }] of this.#centres) {
      const away = distance(x - place.x, y - place.y);
      if (away < least) [best, least] = [id, away];
    }
    return best;
  }

  #step(right, down) {
    const next = this.#nearest(this.#centres.get(this.#current), (x, y) => {
      const [ahead, aside] = [x * right + y * down, Math.abs(x * down + y * right)];
      return ahead > 1 ? ahead + aside * (down ? 4 : 1) : Infinity;
    });
    if (next) this.focus(next);
  }
}

function stretched({ centres, bends }, [across, down]) {
  const spread = (point) => ({ ...point, x: point.x * across, y: point.y * down });
  return {
    centres: new Map([...centres].map(([id, centre]) => [id, spread(centre)])),
    bends: new Map([...bends].map(([id, points]) => [id, points.map(spread)])),
  };
}

function boundsOf({ centres, bends }, rightMargin) {
  let [left, top, right, bottom] = [Infinity, Infinity, -Infinity, -Infinity];
  for (const { x, y, width = 0, height = 0 } of [...centres.values(), ...[...bends.values()].flat()]) {
    [left, right] = [Math.min(left, x - width / 2), Math.max(right, x + width / 2 + rightMargin)];
    [top, bottom] = [Math.min(top, y - height / 2), Math.max(bottom, y + height / 2)];
  }
  return { x: left, y: top - 10, width: right - left, height: bottom - top + 20 };
}
