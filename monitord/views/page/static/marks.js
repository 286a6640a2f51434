// A source's colour and number, as they appear on the map and in text.

import { html, svg } from "./dom.js";

const COLOURS = 10;

/** Past ten sources the colours repeat. The number, and dashes on the lines, tell them apart. */
export const colour = (source) => `c${source.place % COLOURS}${source.place >= COLOURS ? ".again" : ""}`;

const SQUARE = "M-6.5-6.5h13v13h-13z";
const DIAMOND = "M0-8.5 8.5 0 0 8.5-8.5 0z";
const OUTLINES = {
  merge: DIAMOND,
  "likely-merge": DIAMOND,
  shared: SQUARE,
  "some-share": SQUARE,
  possible: SQUARE,
};

/** `kind` is a join's certainty, or one of OUTLINES. */
export function pip(source, kind, attributes = {}) {
  return svg(
    `g.pip.${kind}.${source ? colour(source) : "neutral"}`,
    attributes,
    kind in OUTLINES ? svg("path.shape", { d: OUTLINES[kind] }) : svg("circle.shape", { r: 7 }),
    svg("text", kind === "unknown" || kind === "unseen" ? "?" : source && String(source.place + 1)),
    kind === "stale" && svg("path.strike", { d: "M-7 7 7-7" }),
  );
}

export const badge = (source, kind = "exact") =>
  svg("svg.badge", { viewBox: "-9 -9 18 18", "aria-hidden": "true" }, pip(source, kind));

export const triangle = (attributes = {}) =>
  svg(
    "g.triangle",
    attributes,
    svg("path", { d: "M0-8 8.5 7h-17z" }),
    svg("path.bang", { d: "M0-2.5v4m0 3v.1" }),
  );

export const warning = () =>
  svg("svg.warning", { viewBox: "-9 -9 18 18", "aria-hidden": "true" }, triangle());

export const sourceName = (model, name) =>
  html("span.source-name", badge(model.sourceNamed.get(name)), html("span", name));
