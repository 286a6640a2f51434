// How much room each thing on the map takes, and where its texts lie.

import { count, shortened } from "./words.js";

export const STRAND = 3.6;
export const BODY = 14; // of a router
export const PIP = 16;
export const MAX_PIPS = 10;
export const PIPS_PER_ROW = 5;
const MAX_TRUNK = 12;
const MARGIN = 5;
const BOX_HEIGHT = 26;
const LEAST_ROUTER_WIDTH = 30;
// As in map.css: the font, and the height and the padding of a row.
const TEXTS = {
  box: ["600 13px", 16, 0],
  label: ["500 11.5px", 14, 0],
  owner: ["600 10px", 13, 0],
  doubt: ["italic 10px", 13, 0],
  tag: ["600 10px", 17, 10],
  flag: ["700 11.5px", 20, 12],
};

const pen = document.createElement("canvas").getContext("2d");
const { fontFamily } = getComputedStyle(document.documentElement);

export function measured(kind, text) {
  const [font, height, padding] = TEXTS[kind];
  pen.font = `${font} ${fontFamily}`;
  return { kind, text, height, width: Math.ceil(pen.measureText(text).width) + padding };
}

export const widthOf = ({ isTrunk, strands: { size } }) =>
  isTrunk ? Math.min(MAX_TRUNK, 2 + size * 0.8) : size * STRAND;

export function caption(node) {
  if (node.kind !== "router") {
    return node.kind === "fold" ? count(node.receivers.length, "receiver") : shortened(node.label, 22);
  }
  // A long host name loses its domain first.
  const [, host] = node.name?.length > 15 ? (node.name.match(/^(\S+)\.[\w-]+\.[a-z]+$/) ?? []) : [];
  return shortened(host ?? node.label, 15);
}

/**
 * For each stop, its `width` and `height` in the layout. A router also has the height of its `body`, the
 * `rows` of text under it, and the room of its `pips` above it. `tags` maps a node to a few more words.
 */
export function measure({ stops, lines }, tags) {
  const thickness = new Map();
  for (const line of lines) {
    for (const id of [line.from, line.to]) thickness.set(id, Math.max(thickness.get(id) ?? 0, widthOf(line)));
  }
  // All sources are one size, and so are all receivers, so that their columns line up.
  const [source, receiver] = [true, false].map((isSource) => {
    const boxes = stops.filter(({ node }) => node.kind !== "router" && (node.kind === "source") === isSource);
    const widths = boxes.map(({ node }) => measured("box", caption(node)).width);
    return { width: Math.max(30, ...widths) + 38, height: BOX_HEIGHT };
  });
  const sizeOf = (stop) =>
    stop.node.kind === "router"
      ? routerSize(stop, thickness.get(stop.id) ?? 0, tags.get(stop.node))
      : stop.node.kind === "source"
        ? source
        : receiver;
  return new Map(stops.map((stop) => [stop.id, sizeOf(stop)]));
}

function routerSize({ node, marks, namesNetwork }, thickness, tag) {
  const body = Math.max(BODY, thickness + 6);
  const [network, ...others] = node.networks;
  const isOpen = node.owner_in_doubt && !others.length;
  let bottom = body / 2 + 4;
  const rows = Object.entries({
    label: caption(node),
    owner: (namesNetwork || node.owner_in_doubt) && `${network.brief}${isOpen ? "?" : ""}`,
    doubt: others.length > 0 && `or ${others.length > 1 ? `${others.length} others` : others[0].brief}`,
    tag,
  })
    .filter(([, text]) => text)
    .map(([kind, text]) => measured(kind, text))
    .map((row) => ({ ...row, y: (bottom += row.height) - row.height / 2 }));
  const shown = Math.min(marks.size, MAX_PIPS);
  const height = Math.ceil(shown / PIPS_PER_ROW) * PIP;
  const pips = { width: Math.min(shown, PIPS_PER_ROW) * PIP, height, y: -body / 2 - 4 - height / 2 };
  const top = -body / 2 - (shown && 4 + height);
  return {
    width: Math.max(LEAST_ROUTER_WIDTH, pips.width, ...rows.map(({ width }) => width)),
    height: 2 * Math.max(-top, bottom - 4), // the layout's own gap takes the rest
    body,
    rows,
    pips,
    top,
    bottom,
  };
}

/** A rectangle around all of a stop. */
export const outlineOf = ({ width, height, top = -height / 2, bottom = height / 2 }) => ({
  x: -width / 2 - MARGIN,
  y: top - MARGIN,
  width: width + 2 * MARGIN,
  height: bottom - top + 2 * MARGIN - 1,
  rx: 10,
});

/** The room that marks take to the right of the receivers. */
export function marginRight(scene) {
  const marks = scene.stops.filter(({ node }) => node.kind !== "router").map((stop) => stop.marks.size);
  return 10 + PIP * Math.min(MAX_PIPS, Math.max(0, ...marks));
}
