// Smooth lines through the layout's points, as strands that run side by side.

const SAMPLES = 28;

/** The slope at a point: level at the ends and at turns, so that the line never overshoots. */
function slopeAt(points, at) {
  if (at === 0 || at === points.length - 1) return 0;
  const { x, y } = points[at];
  const [before, after] = [points[at - 1], points[at + 1]].map((each) => (each.y - y) / (each.x - x));
  return before * after > 0 ? Math.sign(before) * Math.min(Math.abs(before), Math.abs(after)) : 0;
}

/** A cubic Bézier curve's value, and its rate of change. */
function bezier([a, b, c, d], t) {
  const u = 1 - t;
  return [
    a * u ** 3 + 3 * u * t * (b * u + c * t) + d * t ** 3,
    (b - a) * u * u + 2 * (c - b) * u * t + (d - c) * t * t,
  ];
}

/** Samples of a curve through the points, each with its normal. */
export function spine(points) {
  const samples = [{ ...points[0], normalX: 0, normalY: 1 }];
  for (let at = 1; at < points.length; at += 1) {
    const [from, to] = [points[at - 1], points[at]];
    const reach = (to.x - from.x) / 2;
    const across = [from.x, from.x + reach, to.x - reach, to.x];
    const down = [from.y, from.y + slopeAt(points, at - 1) * reach, to.y - slopeAt(points, at) * reach, to.y];
    const steps = Math.abs(to.y - from.y) < 0.5 ? 1 : SAMPLES;
    for (let step = 1; step <= steps; step += 1) {
      const [[x, rateX], [y, rateY]] = [bezier(across, step / steps), bezier(down, step / steps)];
      const length = Math.hypot(rateX, rateY) * Math.sign(reach) || 1;
      samples.push({ x, y, normalX: -rateY / length, normalY: rateX / length });
    }
  }
  return samples;
}

export function strandPath(samples, offset) {
  const point = ({ x, y, normalX, normalY }) =>
    `${(x + normalX * offset).toFixed(1)},${(y + normalY * offset).toFixed(1)}`;
  return `M${samples.map(point).join(" ")}`;
}

/** The point half way across, and the line's direction there in degrees. */
export function halfway(samples) {
  const x = (samples[0].x + samples.at(-1).x) / 2;
  const after = Math.max(
    1,
    samples.findIndex((each) => each.x > x !== samples[0].x > x),
  );
  const [from, to] = [samples[after - 1], samples[after]];
  const y = from.y + ((to.y - from.y) * (x - from.x)) / (to.x - from.x || 1);
  return { x, y, angle: (Math.atan2(to.y - from.y, to.x - from.x) * 180) / Math.PI };
}
