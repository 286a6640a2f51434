// What is on the map: boxes and routers, the join marks on them, and the lines between them.

import { certainty } from "./model.js";

const MAX_LINKS = 50; // between routers; past this, all paths at once are a tangle
const MAX_COLUMNS = 11;
export const MAX_STRANDS = 4;
// A source has at most one mark of each family on a stop. The later kind in a family wins.
const JOINS = ["merge", "likely-merge", "exact", "unknown", "unseen", "likely", "bounded", "stale"];
const SHARING = ["possible", "shared"];

export function isCrowded(model) {
  const links = new Set();
  for (const { path } of model.pairs) {
    for (let at = 2; at < path.length - 1; at += 1) links.add(path[at - 1].id + path[at].id);
    if (links.size > MAX_LINKS) return model.receivers.some(({ bySource }) => bySource[0].path.length);
  }
  return false;
}

/** Without `allPaths`, other sources are drawn only from their joins on, and a chosen receiver alone. */
export function buildScene(model, folds, emphasis, allPaths) {
  const traced = new Set(emphasis.traced);
  const lit = emphasis.lit && new Set(emphasis.lit);
  const boxes = foldBoxes(folds, new Set([...traced].map((pair) => pair.receiver)));
  const stops = new Map();
  const stopFor = (node) => {
    if (!stops.has(node)) stops.set(node, { node, id: node.id, marks: new Map(), lit: !lit });
    return stops.get(node);
  };
  for (const source of allPaths ? model.sources : [model.primary]) stopFor(source);

  const routes = [];
  const isAlone = !allPaths && emphasis.standsAlone;
  for (const pair of isAlone ? traced : model.pairs) {
    const isLit = !lit || lit.has(pair);
    const end = boxes.get(pair.receiver) ?? pair.receiver;
    const route = { pair, isLit, nodes: visiblePath(pair, end) };
    // A join that is only likely may be a node of the primary's path alone.
    const ways = [visiblePath(pair.receiver.bySource[0], end), route.nodes];
    const way = ways.find((nodes) => nodes.includes(pair.join));
    const joinsAt = way ? pair.join : end;
    if (!allPaths && pair.source !== model.primary && !traced.has(pair)) {
      route.nodes = way ? way.slice(way.indexOf(joinsAt)) : route.nodes.slice(-1);
    }
    for (const node of [...route.nodes, joinsAt, end]) stopFor(node).lit ||= isLit;
    if (pair.status) mark(stopFor(joinsAt), pair.source, certainty(pair), isLit);
    if (pair.merge !== pair.join && pair.merge?.kind === "router" && route.nodes.includes(pair.merge)) {
      mark(stopFor(pair.merge), pair.source, pair.mergeCertain ? "merge" : "likely-merge", isLit);
    }
    routes.push(route);
  }
  for (const { pair, isLit } of routes) {
    // On a crowded map, all that is merely possible would bury what is proven.
    const shown = pair.shared.filter((each) => each.certain || allPaths || traced.has(pair));
    markShared(pair, shown, stops, boxes.get(pair.receiver), isLit);
  }
  for (const node of emphasis.nodes ?? []) {
    if (stops.has(node)) stopFor(node).chosen = true;
    else if (node.kind === "router" && !emphasis.traced) {
      return buildScene(model, folds, { ...emphasis, traced: emphasis.lit.slice(0, 1) }, allPaths);
    }
  }
  dropPlainRouters(routes, stops);
  const lines = linesOf(routes, stops);
  // Many colours side by side blur, so a busy line is one grey trunk. On a busy tree, all shared ones are.
  const most = allPaths || isAlone || model.sources.length <= MAX_STRANDS ? MAX_STRANDS : 1;
  for (const line of lines) {
    const all = [...line.strands.values()];
    const litStrands = all.filter((strand) => strand.lit);
    line.isTrunk = all.length > most;
    line.coloured = !line.isTrunk ? all : lit && litStrands.length <= MAX_STRANDS ? litStrands : [];
  }
  return { stops: [...stops.values()], lines, isAlone };
}

function foldBoxes(folds, revealed) {
  const boxes = new Map();
  for (const fold of folds) {
    const receivers = fold.receivers.filter((receiver) => !revealed.has(receiver));
    const inside = new Set(receivers.flatMap(({ bySource }) => bySource[0].path.slice(fold.depth + 1)));
    const box = { kind: "fold", id: fold.id, receivers, inside };
    if (receivers.length > 1) for (const receiver of receivers) boxes.set(receiver, box);
  }
  return boxes;
}

function visiblePath({ path, receiver }, end) {
  if (!path.length) return [];
  const hidden = path.findIndex((node) => node === receiver || end.inside?.has(node));
  return [...(hidden < 0 ? path : path.slice(0, hidden)), end];
}

function markShared({ source, join }, shared, stops, box, lit) {
  for (const { node, certain } of shared) {
    if (node === join) continue;
    const stop = stops.get(node) ?? (certain && stops.get(box));
    if (stop) mark(stop, source, certain ? "shared" : "possible", lit);
  }
}

/** It shows the least certain of a source's joins and the surest sharing, the chosen ones coming first. */
function mark(stop, source, kind, lit) {
  const family = SHARING.includes(kind) ? SHARING : JOINS;
  const key = `${source.id} ${family[0]}`;
  const known = stop.marks.get(key);
  const isNews = !known || (lit === known.lit ? family.indexOf(kind) > family.indexOf(known.kind) : lit);
  if (isNews) stop.marks.set(key, { source, kind, lit });
}

/** On a wide map, routers where nothing branches, merges or joins become a count on the line. */
function dropPlainRouters(routes, stops) {
  if (routes.every(({ nodes }) => nodes.length <= MAX_COLUMNS)) return;
  const neighbours = new Map([...stops.keys()].map((node) => [node, [new Set(), new Set()]]));
  for (const { nodes } of routes) {
    nodes.forEach((node, at) => {
      const [before, after] = neighbours.get(node);
      before.add(nodes[at - 1]);
      after.add(nodes[at + 1]);
    });
  }
  for (const [node, stop] of stops) {
    const isPlain = node.kind === "router" && neighbours.get(node).every((side) => side.size === 1);
    if (isPlain && !stop.marks.size && !stop.chosen) stops.delete(node);
  }
}

/** A line has a strand for each source that uses it. */
function linesOf(routes, stops) {
  const lines = new Map();
  for (const { pair, nodes, isLit } of routes) {
    let start = 0;
    for (let at = 1; at < nodes.length; at += 1) {
      if (!stops.has(nodes[at])) continue;
      const [from, to, skipped] = [nodes[start], nodes[at], at - start - 1];
      const id = `${from.id} ${nodes[start + 1].id} ${to.id}`;
      const isLost = at === nodes.length - 1 && pair.path.at(-1) !== pair.receiver;
      const kind = isLost ? "lost" : pair.source.down ? "stale" : "solid";
      start = at;
      if (from === to) continue;
      if (!lines.has(id)) lines.set(id, { id, from: from.id, to: to.id, skipped, strands: new Map() });
      const { strands } = lines.get(id);
      if (!strands.has(pair.source)) strands.set(pair.source, { source: pair.source, kind, lit: false });
      const strand = strands.get(pair.source);
      strand.lit ||= isLit;
      if (strand.kind === "lost") strand.kind = kind;
    }
  }
  return [...lines.values()];
}
