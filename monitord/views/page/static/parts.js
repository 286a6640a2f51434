// Pieces that the side panel's views are made of.

import { html } from "./dom.js";
import { choiceOf, link } from "./selection.js";

const MAX_ROWS = 300;

export const section = (title, ...content) => html("section", html("h3", title), content);

export const heading = (kind, ...title) =>
  html("div.heading", link({}, "back", "← Overview"), html("small", kind), html("h2", title));

export const note = (text) => html("p.muted", text);

export const pill = (kind, words = kind) => html(`span.pill.${kind}`, words);

export const nodeLink = (node) =>
  node ? link(choiceOf(node), "plain", node.label) : "a router that was not seen";

export const row = (choice, main, aside) => link(choice, "row", html("span", main), html("small", aside));

export const facts = (entries) =>
  html(
    "dl",
    entries.filter((entry) => entry?.[1]).map(([term, value]) => [html("dt", term), html("dd", value)]),
  );

/** The first few rows, with the others behind a disclosure. `id` keeps that open across updates. */
export function rows(id, items, makeRow, shown = 8) {
  const rest = items.slice(shown, MAX_ROWS);
  return [
    items.slice(0, shown).map(makeRow),
    rest.length > 0 &&
      html(
        "details",
        { "data-id": id },
        html("summary", { "data-id": `${id}-more` }, `${items.length - shown} more`),
        rest.map(makeRow),
        items.length > MAX_ROWS && note(`Search for the other ${items.length - MAX_ROWS}.`),
      ),
  ];
}
