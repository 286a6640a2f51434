// A pair's round trip and loss over time, drawn by uPlot, with its moves and troubles marked.

import { get } from "./api.js";
import { fill, html } from "./dom.js";
import { note, section } from "./parts.js";
import { link } from "./selection.js";
import { clock, count, milliseconds, moment, percent } from "./words.js";

const SPANS = new Map([
  ["1h", 3600],
  ["24h", 86400],
  ["7d", 7 * 86400],
  ["all", null],
]);
const MOST_BINS = 60;
const PROBES_FOR_LOSS = 5; // a round has one probe, so its own loss would be all or nothing
const SHARE_AFTER = 0.25; // of the span, beyond a past moment
const LEAST_SECONDS = 10;

/** With a `trouble`, it says whose chart this is, and the span is at first one that holds the trouble. */
export async function chartSection({ source, receiver }, { model, status, choice, trouble }) {
  const end = model.moment?.time ?? (trouble?.ending ? trouble.last_time : status.time);
  const holds = ([, seconds]) => !seconds || end - (trouble?.since ?? end) < seconds * (1 - SHARE_AFTER);
  const name = SPANS.has(choice.span) ? choice.span : status.interval ? [...SPANS].find(holds)[0] : "all";
  const span = SPANS.get(name);
  const until = Math.min(status.time, end + span * SHARE_AFTER);
  const title = `Round trip and loss${trouble ? ` of ${source} → ${receiver}` : ""}`;
  const spanLink = (each) => link({ ...choice, span: each }, each === name ? "span.chosen" : "span", each);
  try {
    const series = await get("series", { source, receiver, ...(span && { since: until - span, until }) });
    return section(
      title,
      html("nav.spans", { "aria-label": "Span of time" }, [...SPANS.keys()].map(spanLink)),
      series.points.length
        ? Object.assign(new PairChart(), { series, until, shownTime: model.moment?.time })
        : note("Nothing was measured in this time."),
    );
  } catch (error) {
    return section(title, note(`Cannot read the history: ${error.message}`));
  }
}

function summed(points) {
  const sum = (of, valueOf) => of.reduce((total, point) => total + valueOf(point), 0);
  const timed = points.filter(({ rtt }) => rtt !== null);
  const weight = ({ probes, lost }) => Math.max(1, probes - lost);
  return {
    start: points[0].start,
    end: points.at(-1).end,
    rtt: timed.length ? sum(timed, (point) => point.rtt * weight(point)) / sum(timed, weight) : null,
    worst: timed.length ? Math.max(...timed.map((point) => point.worst_rtt)) : null,
    probes: sum(points, (point) => point.probes),
    lost: sum(points, (point) => point.lost),
  };
}

/** No bin spans a gap. */
function binned(points, leastProbes = 0) {
  const least = (points.at(-1).end - points[0].start) / MOST_BINS;
  const bins = [];
  for (const point of points) {
    const last = bins.at(-1);
    const isShort = last && (point.start - last[0].start < least || summed(last).probes < leastProbes);
    if (isShort && last.at(-1).end === point.start) last.push(point);
    else bins.push([point]);
  }
  return bins.map(summed);
}

/** uPlot's columns. A row of nulls breaks the line at each gap. */
function columns(bins, rowsOf) {
  const rows = bins.flatMap((bin, place) => {
    const own = rowsOf(bin);
    const isAfterGap = place > 0 && bins[place - 1].end < bin.start;
    return isAfterGap ? [own[0].map((_, column) => (column ? null : bin.start)), ...own] : own;
  });
  return rows[0].map((_, column) => rows.map((row) => row[column]));
}

function figures({ rtt, worst, probes, lost }) {
  return [
    rtt === null ? "no reply" : `${milliseconds(rtt)}, at worst ${milliseconds(worst)}`,
    probes > 0 && `${lost.toLocaleString("en")} of ${count(probes, "probe")} lost`,
  ]
    .filter(Boolean)
    .join(" · ");
}

/** An element of its own, so that its plots go when it does. */
class PairChart extends HTMLElement {
  #plots = [];
  #resizing = new ResizeObserver(() => {
    for (const plot of this.#plots) plot.setSize({ width: this.clientWidth, height: plot.height });
  });

  connectedCallback() {
    const { points, moves, troubles } = this.series;
    const [bins, lossBins, whole] = [binned(points), binned(points, PROBES_FOR_LOSS), summed(points)];
    const [readout, plots] = [html("p.readout"), html("div", { role: "img", "aria-label": figures(whole) })];
    const key = html(
      "p.key",
      html("span", html("i.mean"), "mean"),
      html("span", html("i.worst"), "worst"),
      moves.length > 0 && html("span", html("i.moved"), count(moves.length, "move")),
      troubles.length > 0 && html("span", html("i.troubled"), count(troubles.length, "trouble")),
      this.shownTime && html("span", html("i.shown"), "this map"),
    );
    this.replaceChildren(plots, key, readout);
    const read = (bin) =>
      fill(
        readout,
        html("small.detail", bin ? moment(bin.end) : `Since ${moment(whole.start)}`),
        figures(bin ?? whole),
      );
    read();
    const colours = this.#colours();
    const common = { colours, read, within: plots };
    const line = (stroke, width) => ({ stroke, width, points: { show: false } });
    const isAlone = (plot, number) =>
      [...plot.data[number].keys()].filter((at) => [-1, 1].every((by) => plot.data[number][at + by] == null));
    const middle = ({ start, end }) => (start + end) / 2;
    const share = ({ lost, probes }) => (probes ? lost / probes : null);
    this.#plots = [
      this.#plot(common, {
        bins,
        height: 104,
        data: columns(bins, (bin) => [[middle(bin), bin.worst, bin.rtt]]),
        series: [
          line(colours.trunk, 1),
          { ...line(colours.accent, 2), points: { show: false, filter: isAlone, fill: colours.accent } },
        ],
        top: (most) => (most || 0.001) * 1.15,
        words: milliseconds,
        troubles, // in the other plot, their shade would look like loss
      }),
      this.#plot(common, {
        bins: lossBins,
        height: 92,
        data: columns(lossBins, (bin) => [bin.start, bin.end].map((time) => [time, share(bin)])),
        series: [{ ...line(colours.bad, 0), fill: colours.bad }],
        top: (most) => [0.02, 0.1, 0.2, 0.5].find((each) => each >= most) ?? 1,
        words: (value) => (value ? `${percent(value)} lost` : "0"),
        hasTimes: true,
      }),
    ];
    this.#resizing.observe(this);
  }

  disconnectedCallback() {
    this.#resizing.disconnect();
    for (const plot of this.#plots.splice(0)) plot.destroy();
  }

  /** A canvas cannot use the theme's variables, so an element resolves them. */
  #colours() {
    const probe = this.appendChild(html("i"));
    const resolved = ["accent", "bad", "bad-fill", "ink", "muted", "rule", "trunk", "warn"].map((name) => {
      probe.style.color = `var(--${name})`;
      return [name, getComputedStyle(probe).color];
    });
    probe.remove();
    return Object.fromEntries(resolved);
  }

  #plot({ colours, read, within }, { bins, height, data, series, top, words, troubles = [], hasTimes }) {
    const to = Math.max(bins.at(-1).end, this.until); // so that it shows when measuring has stopped
    const from = Math.min(bins[0].start, to - LEAST_SECONDS);
    const { fontSize, fontFamily } = getComputedStyle(this);
    const letter = parseFloat(fontSize) * 0.8;
    const axis = { stroke: colours.muted, font: `${letter}px ${fontFamily}`, ticks: { show: false }, gap: 4 };
    const follow = (plot) => {
      if (plot.cursor.left >= 0 && !plot.over.matches(":hover")) return; // it only follows the other plot
      const time = plot.cursor.left >= 0 ? plot.posToVal(plot.cursor.left, "x") : NaN;
      read(bins.find(({ start, end }) => start <= time && time <= end));
    };
    const options = {
      width: this.clientWidth,
      height,
      padding: [8, 14, hasTimes ? 0 : 8, 0],
      legend: { show: false },
      cursor: { y: false, drag: { x: false }, points: { show: false }, sync: { key: "pair" } },
      scales: { x: { range: [from, to] }, y: { range: (_, least, most) => [0, top(most)] } },
      series: [{}, ...series],
      axes: [
        {
          ...axis,
          show: Boolean(hasTimes),
          size: letter * 2,
          space: letter * 7,
          grid: { show: false },
          values: (_, times, __, ___, step) => times.map((time) => clock(time, to - from, step)),
        },
        {
          ...axis,
          size: letter * 5.4,
          space: letter * 2.2,
          grid: { stroke: colours.rule, width: 1 },
          values: (_, values) => values.map((value) => (value ? words(value) : "0")),
        },
      ],
      hooks: { drawClear: [(plot) => this.#mark(plot, colours, troubles)], setCursor: [follow] },
    };
    return new uPlot(options, data, within);
  }

  #mark(plot, colours, troubles) {
    const { ctx, bbox } = plot;
    const at = (time) => plot.valToPos(time, "x", true);
    const upright = (time, colour, dashes) => {
      ctx.strokeStyle = colour;
      ctx.setLineDash(dashes.map((length) => length * devicePixelRatio));
      ctx.stroke(new Path2D(`M${at(time)} ${bbox.top}v${bbox.height}`));
    };
    ctx.save();
    ctx.clip(new Path2D(`M${bbox.left} ${bbox.top}h${bbox.width + 2}v${bbox.height}H${bbox.left}z`));
    ctx.fillStyle = colours["bad-fill"];
    ctx.lineWidth = 1.5 * devicePixelRatio;
    for (const { since, last_time: last } of troubles) {
      ctx.fillRect(at(since), bbox.top, Math.max(at(last) - at(since), 2), bbox.height);
    }
    for (const { time } of this.series.moves) upright(time, colours.warn, [4, 3]);
    if (this.shownTime) upright(this.shownTime, colours.ink, []);
    ctx.restore();
  }
}

customElements.define("pair-chart", PairChart);
