// The course of each line, clear of every label, mark and box.
// The layout leaves a line a level lane through each column. It cuts the corners where nothing is there.

import { spine } from "./curves.js";
import { BODY, widthOf } from "./sizes.js";

// How much of its first and of its second column a stretch runs level through, the least first.
const SHARES = [0, 0.35, 0.7, 1];
const LEVELS = SHARES.flatMap((one) => SHARES.map((other) => [one, other])).sort(
  (one, other) => one[0] + one[1] - other[0] - other[1],
);

export const frameAt = (x, y, { width, height }) => ({
  left: x - width / 2,
  right: x + width / 2,
  top: y - height / 2,
  bottom: y + height / 2,
});

export const overlap = (one, other, margin = 0) =>
  one.left - margin < other.right &&
  other.left < one.right + margin &&
  one.top - margin < other.bottom &&
  other.top < one.bottom + margin;

function frameAround(points) {
  const [xs, ys] = [points.map(({ x }) => x), points.map(({ y }) => y)];
  return { left: Math.min(...xs), right: Math.max(...xs), top: Math.min(...ys), bottom: Math.max(...ys) };
}

export function touches(samples, frames, margin) {
  const whole = frameAround(samples);
  const near = frames.filter((frame) => overlap(whole, frame, margin));
  return near.some((frame) =>
    samples.some((sample, at) => at > 0 && overlap(frameAround([samples[at - 1], sample]), frame, margin)),
  );
}

/** A frame with an `id` is a stop's body, which that stop's own lines may touch. */
export function obstaclesOf(sizes, centres) {
  return [...sizes].flatMap(([id, size]) => {
    const { x, y } = centres.get(id);
    if (!size.rows) return { ...frameAt(x, y, size), id };
    const parts = [...size.rows, size.pips].filter(({ width }) => width > 0);
    const body = { ...frameAt(x, y, { width: BODY, height: size.body }), id };
    return [body, ...parts.map((part) => frameAt(x, y + part.y, part))];
  });
}

/** Gives each line's samples. */
export function coursesOf(lines, sizes, { centres, bends }, obstacles) {
  const halfWidths = new Map();
  for (const { x, width } of centres.values()) {
    halfWidths.set(Math.round(x), Math.max(halfWidths.get(Math.round(x)) ?? 0, width / 2));
  }
  const course = (line) => {
    const [from, to] = [centres.get(line.from), centres.get(line.to)];
    const way = Math.sign(to.x - from.x);
    const inset = (id) => (sizes.get(id).rows ? 4 : sizes.get(id).width / 2);
    const points = [
      { ...from, inset: inset(line.from) },
      ...bends.get(line.id).map((bend) => ({ ...bend, inset: 0 })),
      { ...to, inset: inset(line.to) },
    ];
    const edge = ({ x, y, inset }, side, share = 0) => ({
      x: x + side * Math.max(inset, share * (halfWidths.get(Math.round(x)) ?? 0)),
      y,
    });
    const others = obstacles.filter(({ id }) => id !== line.from && id !== line.to);
    const margin = widthOf(line) / 2 + (line.troubles.length ? 6 : 2);
    const isClear = (samples) => !touches(samples, others, margin);
    const smooth = spine([edge(points[0], way), ...points.slice(1, -1), edge(points.at(-1), -way)]);
    if (isClear(smooth)) return smooth;
    const stretch = (start, end) => {
      let samples;
      for (const [first, second] of LEVELS) {
        const curve = spine([edge(start, way, first), edge(end, -way, second)]);
        samples = [...spine([edge(start, way)]), ...curve, ...spine([edge(end, -way)])];
        if (isClear(samples)) break;
      }
      return samples;
    };
    return points.slice(1).flatMap((end, at) => stretch(points[at], end));
  };
  return new Map(lines.map((line) => [line, course(line)]));
}
