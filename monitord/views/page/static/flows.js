// What the panels say about load-balanced paths.

import { html } from "./dom.js";
import { sourceName } from "./marks.js";
import { alwaysCrosses, isBalanced } from "./model.js";
import { nodeLink, note, pill, row, rows, section } from "./parts.js";
import { choiceOf } from "./selection.js";
import { OPEN, UNSEEN_FLOWS } from "./terms.js";

/** The primary has no join of its own, so the others' joins with it tell what was looked at. */
const unseenFlows = (pair) =>
  pair.status ? pair.unseenFlows : pair.receiver.bySource.find((each) => each.unseenFlows)?.unseenFlows;

export const unseenNotes = (pairs) =>
  [...new Set(pairs.map(unseenFlows))].map((why) => why && note(UNSEEN_FLOWS[why]));

export const unseenPartNote = () => note("More may be shared where the paths are unseen.");

const everyFlow = (pair) => (unseenFlows(pair) ? "every flow seen" : "every flow");

/** Which of a pair's flows cross a router that is on one of its ECMP paths. */
export const crossingWords = (pair, node) => (alwaysCrosses(pair, node) ? everyFlow(pair) : "some flows");

/** Whether a router is shared with the primary, and on which flows if there are several. */
export function sharingPills(pair, { certain, flows }) {
  const words = {
    every: everyFlow(pair),
    some: "some flows",
    unproven: certain && "some flows, perhaps all",
  }[flows];
  return [certain ? pill("proven") : pill("likely", "possible"), words && [" ", pill("flows", words)]];
}

export function sharedOnFlowsSection(pair) {
  const sharedRow = (each) => row(choiceOf(each.node), each.node.label, sharingPills(pair, each));
  return (
    pair.crossings.length > 0 &&
    section(
      "Shared routers",
      rows("shared", pair.crossings, sharedRow, 12),
      pair.range[1] === OPEN && unseenPartNote(),
    )
  );
}

/** Each further ECMP path, as the stretches where it leaves the source's main path. */
export function otherFlowsSection(model, pairs) {
  const detourLine = (nodes) =>
    html(
      "p.stretch",
      nodes.map((node, at) => [at > 0 && " → ", nodeLink(node)]),
    );
  const ofPair = (pair) => [
    html("p", sourceName(model, pair.source.name)),
    rows(`ways-${pair.source.id}`, detours(pair), detourLine, 6),
  ];
  const balanced = pairs.filter(isBalanced);
  return balanced.length > 0 && section("Where other flows go", balanced.map(ofPair));
}

function detours({ path, ecmpPaths }) {
  const found = new Map();
  for (const ecmpPath of ecmpPaths.slice(1)) {
    let start = 0;
    ecmpPath.forEach((node, at) => {
      if (at === 0 || (!path.includes(node) && at < ecmpPath.length - 1)) return;
      const stretch = ecmpPath.slice(start, at + 1);
      const isMain = stretch.length === 2 && path[path.indexOf(stretch[0]) + 1] === node;
      if (!isMain) found.set(stretch.map(({ id }) => id).join(), stretch);
      start = at;
    });
  }
  return [...found.values()];
}
