// Turns a scene and its layout into SVG.

import { coursesOf, frameAt, obstaclesOf, overlap, touches } from "./courses.js";
import { halfway, strandPath } from "./curves.js";
import { svg } from "./dom.js";
import { colour, pip, triangle } from "./marks.js";
import { isBroken, isUnreachable } from "./model.js";
import { drawGrounds } from "./networks.js";
import { BODY, caption, MAX_PIPS, measured, outlineOf, PIP, PIPS_PER_ROW, STRAND, widthOf } from "./sizes.js";
import { count, listed } from "./words.js";

const AVOIDABLE_BODY = 8;
// Where a flag may stand, from the middle of its line: the nearest first.
const FLAG_PLACES = [26, 38, 50, 64, 80, 100, 125]
  .flatMap((lift) => [0, -25, 25, -50, 50].flatMap((shift) => [-lift, lift].map((dy) => [shift, dy])))
  .sort((one, other) => Math.hypot(...one) - Math.hypot(...other));

const at = (x, y) => ({ transform: `translate(${x.toFixed(1)} ${y.toFixed(1)})` });
const receiversOf = (node) => node.receivers ?? (node.kind === "receiver" ? [node] : []);

export function drawScene(scene, sizes, layout) {
  const { centres } = layout;
  const obstacles = obstaclesOf(sizes, centres);
  const courses = coursesOf(scene.lines, sizes, layout, obstacles);
  const run = (line) => centres.get(line.to).x - centres.get(line.from).x;
  const drawLine = (line) =>
    svg(
      "g.line",
      halo(line, courses.get(line)),
      strands(line, courses.get(line)),
      lineNote(line, courses.get(line), run(line) < 0),
    );
  // A trouble's flag stands on its longest line, where there is most room.
  const troubled = scene.lines
    .filter((line) => line.troubles.length)
    .sort((one, other) => Math.abs(run(one)) - Math.abs(run(other)));
  const flagged = new Map(troubled.flatMap((line) => line.troubles.map((trouble) => [trouble, line])));
  return [
    drawGrounds(scene, sizes, centres, courses),
    svg("g", [...scene.lines].sort((one, other) => one.lit - other.lit).map(drawLine)),
    svg(
      "g",
      scene.stops.map((stop) => drawStop(stop, centres.get(stop.id), sizes.get(stop.id))),
    ),
    svg("g", troubleFlags(flagged, scene.chosenTrouble, courses, obstacles)),
  ];
}

/** Dashed where the fault may lie on another link of the stretch. */
function halo(line, samples) {
  const isVague = line.troubles.every((trouble) => trouble.between.length > 0);
  const band = (classes, margin) =>
    svg(`path.halo.${classes}`, { d: strandPath(samples, 0), "stroke-width": widthOf(line) + margin });
  return line.troubles.length > 0 && [band(isVague ? "vague" : "", 12), band("inner", 7)];
}

function troubleFlags(flagged, chosen, courses, obstacles) {
  const taken = [...obstacles];
  const isFree = (frame) =>
    !taken.some((other) => overlap(frame, other, 2)) &&
    ![...courses].some(([line, samples]) => touches(samples, [frame], widthOf(line) / 2 + 7));
  return [...flagged].map(([trouble, line]) => {
    const { x, y } = halfway(courses.get(line));
    const size = measured("flag", trouble.title + (trouble.stale ? " (stale)" : ""));
    const frameOf = ([right, down]) => frameAt(x + right, y + down, size);
    const [right, down] = FLAG_PLACES.find((place) => isFree(frameOf(place))) ?? FLAG_PLACES[0];
    taken.push(frameOf([right, down]));
    const { width, height, text } = size;
    return svg(
      `g.flag.${trouble === chosen ? "chosen" : ""}`,
      { ...at(x + right, y + down), "data-trouble": trouble.id, role: "img", "aria-label": trouble.summary },
      svg("title", trouble.summary),
      svg("path", { d: `M0 0l${-right} ${-down}` }),
      svg("rect", { x: -width / 2, y: -height / 2, width, height, rx: 5 }),
      svg("text", text),
    );
  });
}

function strands(line, samples) {
  const all = [...line.strands.values()];
  const strand = ({ source, kind, lit, isAvoidable }, place) =>
    svg(`path.strand.${kind}.${colour(source)}.${lit ? "lit" : "dim"}.${isAvoidable ? "some-flows" : ""}`, {
      d: strandPath(samples, (place - (line.coloured.length - 1) / 2) * STRAND),
      "data-source": source.name,
    });
  const isLit = !line.coloured.length && all.some(({ lit }) => lit);
  const looks = [
    isLit ? "lit" : "dim",
    all.every(({ kind }) => kind === "lost") && "lost",
    all.every(({ isAvoidable }) => isAvoidable) && "some-flows",
  ];
  const trunk = () =>
    svg(
      `path.trunk.${looks.filter(Boolean).join(".")}`,
      { d: strandPath(samples, 0), "stroke-width": widthOf(line) },
      svg(
        "title",
        listed(
          all.map(({ source }) => source.name),
          20,
        ),
      ),
    );
  return [line.isTrunk && trunk(), line.coloured.map(strand)];
}

function lineNote(line, samples, runsBack) {
  const { x, y, angle } = halfway(samples);
  const skipped = line.skipped.length;
  const owners = listed(line.skipped.flatMap(({ networks }) => networks.slice(0, 1).map(({ name }) => name)));
  return svg(
    `g.note.${line.lit ? "lit" : "dim"}`,
    at(x, y),
    skipped > 0 && [
      svg("title", `${count(skipped, "more router")} in a row${owners && `, in ${owners}`}`),
      svg("rect", { x: -12, y: -8, width: 24, height: 16, rx: 8 }),
      svg("text", `+${skipped}`),
    ],
    runsBack &&
      svg("path", { d: "M-4-5 5 0-4 5z", transform: `rotate(${angle}) translate(${skipped && 18})` }),
  );
}

function drawStop(stop, centre, size) {
  const { node } = stop;
  const receivers = receiversOf(node);
  const flags = {
    dim: !stop.lit,
    chosen: stop.chosen,
    down: node.down,
    silent: node.kind === "router" && !node.addresses.length,
    guessed: node.certain === false,
    // It may be one toward another receiver, but a filled branch of a diamond would mislead.
    weak: node.cutsOff && !stop.isAvoidable,
    "some-flows": stop.isAvoidable,
    broken: receivers.some(isBroken),
    unreachable: receivers.some(isUnreachable),
  };
  const classes = Object.keys(flags).filter((name) => flags[name]);
  const description = describe(stop);
  return svg(
    `g.stop.${node.kind}.${classes.join(".")}`,
    {
      ...at(centre.x, centre.y),
      "data-id": stop.id,
      role: "button",
      tabindex: -1,
      "aria-label": description,
    },
    svg("title", description),
    node.kind === "router" ? router(stop, size) : box(stop, size, flags),
  );
}

function router(stop, size) {
  const { body, rows, top } = size;
  const width = stop.isAvoidable ? AVOIDABLE_BODY : BODY;
  const height = stop.isAvoidable ? Math.max(width, body - 6) : body;
  const place = (number, total) => {
    const row = Math.floor(number / PIPS_PER_ROW);
    const inRow = Math.min(PIPS_PER_ROW, total - row * PIPS_PER_ROW);
    return at(((number % PIPS_PER_ROW) - (inRow - 1) / 2) * PIP, top + (row + 0.5) * PIP);
  };
  return [
    svg("rect.target", outlineOf(size)),
    svg("rect.body", { x: -width / 2, y: -height / 2, width, height, rx: width / 2 }),
    rows.map((row) => (row.kind === "tag" ? drawTag(row) : svg(`text.${row.kind}`, { y: row.y }, row.text))),
    pips(stop, place),
  ];
}

function drawTag({ text, width, y }) {
  return svg(
    "g.tag",
    at(0, y + 1),
    svg("rect", { x: -width / 2, y: -7.5, width, height: 15, rx: 4 }),
    svg("text", text),
  );
}

function box(stop, { width, height }, flags) {
  const { node } = stop;
  const frame = { x: -width / 2, y: -height / 2, width, height, rx: 6 };
  const sign = flags.broken ? "!" : flags.unreachable || flags.down ? "×" : node.kind === "fold" && "+";
  const isSource = node.kind === "source";
  return [
    node.kind === "fold" && svg("rect.body.behind", { ...frame, ...at(3, 3) }),
    svg(`rect.body.${isSource ? colour(node) : ""}`, frame),
    isSource && pip(node, node.down ? "stale" : "exact", at(14 - width / 2, 0)),
    svg("text.label", { x: (isSource ? 27 : 10) - width / 2 }, caption(node)),
    sign && !isSource && svg("text.sign", { x: width / 2 - 12 }, sign),
    flags.down && svg("text.sign", { y: height / 2 + 10 }, "down"),
    stop.troubles.size > 0 && triangle(at(-width / 2 - 1, -height / 2 + 3)),
    pips(stop, (number) => at(width / 2 + 16 + number * PIP, 0)),
  ];
}

function pips(stop, place) {
  const marks = [...stop.marks.values()];
  const total = Math.min(marks.length, MAX_PIPS);
  if (marks.length > MAX_PIPS) marks.sort((one, other) => other.lit - one.lit);
  const shown = marks.length > MAX_PIPS ? marks.slice(0, MAX_PIPS - 1) : marks;
  return [
    shown.map(({ source, kind, lit }, number) =>
      svg(`g.${lit ? "lit" : "dim"}`, place(number, total), pip(source, kind)),
    ),
    shown.length < marks.length &&
      svg("text.more", place(shown.length, total), `+${marks.length - shown.length}`),
  ];
}

const MARK_WORDS = {
  exact: "joins here (exact)",
  "some-join": "joins here on some flows",
  likely: "likely joins here",
  bounded: "likely joins here (bounded)",
  stale: "was last thought to join here (stale)",
  unknown: "has an unknown join",
  unseen: "is not seen to join the primary",
  merge: "merges with another source here",
  "likely-merge": "likely merges with another source here",
  shared: "also shares a router with the primary here",
  "some-share": "shares a router with the primary here on some flows",
  possible: "may share a router with the primary here",
};

function describe({ node, marks, isAvoidable, troubles }) {
  const receivers = receiversOf(node);
  return [
    node.kind === "fold" ? `${caption(node)}, folded` : `${node.kind} ${node.label}`,
    node.name && node.addresses.join(", "),
    node.networks?.map(({ name }) => name).join(" or "),
    node.owner_in_doubt && "its owner is in doubt",
    node.certain === false && "only likely one router",
    isAvoidable && "only some flows cross it",
    node.down && `down: ${node.down}`,
    node.cutsOff && `single point of failure for ${count(node.cutsOff.length, "receiver")}`,
    receivers.some(isBroken) && "an expectation is broken",
    receivers.some(isUnreachable) && "no answer to some source",
    troubles.size > 0 && `hurt by ${listed([...troubles].map(({ title }) => title))}`,
    ...[...marks.values()].map(({ source, kind }) => `${source.name} ${MARK_WORDS[kind]}`),
  ]
    .filter(Boolean)
    .join("\n");
}
