// What is on the map: boxes and routers, the join marks on them, and the lines between them.

import { alwaysCrosses, certainty, crosses, groupBy, isBalanced } from "./model.js";
import { groupByNetwork } from "./networks.js";

const MAX_LINKS = 50; // between routers; past this, all paths at once are a tangle
const MAX_COLUMNS = 11;
const MAX_EXPOSED = 8; // troubles that are drawn wherever they lie; the others always mark their receivers
const MAX_STRANDS = 4;
// A source has at most one mark of each family on a stop. The later kind in a family wins.
const MERGES = ["merge", "likely-merge"];
const JOINS = [...MERGES, "some-join", "exact", "unknown", "unseen", "likely", "bounded", "stale"];
const SHARING = ["possible", "some-share", "shared"];

export function isCrowded(model) {
  const links = new Set();
  for (const path of model.pairs.flatMap(({ ecmpPaths }) => ecmpPaths)) {
    for (let at = 2; at < path.length - 1; at += 1) links.add(path[at - 1].id + path[at].id);
    if (links.size > MAX_LINKS) return model.receivers.some(({ bySource }) => bySource[0].path.length);
  }
  return false;
}

/** Without `allPaths`, other sources are drawn only from their joins on, and a chosen receiver alone. */
export function buildScene(model, folds, emphasis, allPaths) {
  const traced = new Set(emphasis.traced);
  const lit = emphasis.lit && new Set(emphasis.lit);
  const troubles = [...new Set([emphasis.trouble, ...model.troubles])].filter((each) => each?.shownOn);
  const { boxes, exposed } = exposing(troubles.slice(0, MAX_EXPOSED), folds, traced);
  const stops = new Map();
  const stopFor = (node) => {
    if (!stops.has(node))
      stops.set(node, { node, id: node.id, marks: new Map(), troubles: new Set(), lit: !lit });
    return stops.get(node);
  };
  for (const source of allPaths ? model.sources : [model.primary]) stopFor(source);

  const routes = [];
  const isAlone = !allPaths && emphasis.standsAlone;
  const pairs = [...(isAlone ? traced : model.pairs)];
  // Most of a source's diamonds lie before its joins, so a chosen one that has any is drawn whole.
  const whole = [model.primary, emphasis.source && emphasis.lit.some(isBalanced) && emphasis.source];
  for (const pair of pairs) {
    const isLit = !lit || lit.has(pair);
    const end = boxes.get(pair.receiver) ?? pair.receiver;
    const ecmpPaths = pair.ecmpPaths.map((ecmpPath) => visiblePath(ecmpPath, pair.receiver, end));
    // A join that is only likely may be a node of the primary's path alone.
    const primaryPath = visiblePath(pair.receiver.bySource[0].path, pair.receiver, end);
    const joinedPath = [primaryPath, ecmpPaths[0]].find((nodes) => nodes.includes(pair.join));
    const joinsAt = joinedPath ? pair.join : end;
    const isWhole = allPaths || whole.includes(pair.source) || traced.has(pair) || exposed.has(pair);
    const shown = isWhole ? ecmpPaths : fromJoinsOn(pair, ecmpPaths, joinedPath);
    for (const node of [...shown.flat(), joinsAt, end]) stopFor(node).lit ||= isLit;
    for (const trouble of pair.troubles) stopFor(end).troubles.add(trouble);
    if (pair.status) mark(stopFor(joinsAt), pair.source, certainty(pair), isLit);
    if (pair.merge !== pair.join && pair.merge?.kind === "router" && shown[0].includes(pair.merge)) {
      mark(stopFor(pair.merge), pair.source, pair.mergeCertain ? "merge" : "likely-merge", isLit);
    }
    shown.forEach((nodes, at) => {
      routes.push({ pair, isLit, nodes, ecmpPaths, arrives: pair.ecmpPaths[at].at(-1) === pair.receiver });
    });
  }
  for (const pair of pairs) {
    const isLit = !lit || lit.has(pair);
    markOtherJoins(pair, stops, isLit);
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
  dropPlainRouters(routes, stops, new Set(troubles.flatMap(({ stretch }) => stretch)));
  flagAvoidableRouters(pairs, lit, stops);
  const lines = linesOf(routes, stops);
  // Many colours side by side blur, so a busy line is one grey trunk. On a busy tree, all shared ones are.
  const most = allPaths || isAlone || model.sources.length <= MAX_STRANDS ? MAX_STRANDS : 1;
  for (const line of lines) {
    const all = [...line.strands.values()];
    const litStrands = all.filter((strand) => strand.lit);
    line.lit = litStrands.length > 0;
    line.isTrunk = all.length > most;
    line.coloured = !line.isTrunk ? all : lit && litStrands.length <= MAX_STRANDS ? litStrands : [];
  }
  markTroubles(troubles, lines);
  groupByNetwork([...stops.values()], lines);
  const { trouble: chosenTrouble, network: chosenNetwork } = emphasis;
  return { stops: [...stops.values()], lines, isAlone, chosenTrouble, chosenNetwork };
}

/** One hurt pair of each trouble is drawn whole, and taken out of its box if that would hide the stretch. */
function exposing(troubles, folds, traced) {
  const revealed = new Set([...traced].map((pair) => pair.receiver));
  const closed = foldBoxes(folds, revealed);
  for (const { stretch, shownOn } of troubles) {
    const { receiver } = shownOn;
    const box = closed.get(receiver);
    if (box && stretch.some((node) => node === receiver || box.inside.has(node))) revealed.add(receiver);
  }
  return { boxes: foldBoxes(folds, revealed), exposed: new Set(troubles.map(({ shownOn }) => shownOn)) };
}

function markTroubles(troubles, lines) {
  const single = lines.filter(({ skipped }) => !skipped.length);
  const direct = new Map(single.map((line) => [line.from + line.to, line]));
  for (const trouble of troubles) {
    const { stretch } = trouble;
    stretch.slice(1).forEach((node, at) => direct.get(stretch[at].id + node.id)?.troubles.push(trouble));
  }
}

function foldBoxes(folds, revealed) {
  const boxes = new Map();
  for (const fold of folds) {
    const receivers = fold.receivers.filter((receiver) => !revealed.has(receiver));
    const behindRoot = (path) => (path.includes(fold.root) ? path.slice(path.indexOf(fold.root) + 1) : []);
    const inside = new Set(
      receivers.flatMap(({ bySource: [{ path, ecmpPaths }] }) => [
        ...path.slice(fold.depth + 1),
        ...ecmpPaths.slice(1).flatMap(behindRoot),
      ]),
    );
    const box = { kind: "fold", id: fold.id, receivers, inside };
    if (receivers.length > 1) for (const receiver of receivers) boxes.set(receiver, box);
  }
  return boxes;
}

function visiblePath(path, receiver, end) {
  if (!path.length) return [];
  const hidden = path.findIndex((node) => node === receiver || end.inside?.has(node));
  return [...(hidden < 0 ? path : path.slice(0, hidden)), end];
}

/** Each ECMP path from the first place on it where the source joins. `joinedPath` stands for the main one. */
function fromJoinsOn({ join, otherJoins }, ecmpPaths, joinedPath) {
  return ecmpPaths.map((ecmpPath, at) => {
    const start = ecmpPath.findIndex((node) => node === join || otherJoins.includes(node));
    const isOwn = start >= 0 && ecmpPaths.length > 1;
    if (!isOwn && at === 0 && joinedPath) return joinedPath.slice(joinedPath.indexOf(join));
    return ecmpPath.slice(isOwn ? start : -1);
  });
}

function markOtherJoins({ source, otherJoins, crossings, stale }, stops, lit) {
  for (const node of otherJoins.filter((each) => stops.has(each))) {
    const { certain } = crossings.find((each) => each.node === node);
    mark(stops.get(node), source, stale ? "stale" : certain ? "some-join" : "likely", lit);
  }
}

/** A router is avoidable if no pair sends every flow across it. The lit pairs decide, if any crosses it. */
function flagAvoidableRouters(pairs, lit, stops) {
  if (!pairs.some(isBalanced)) return;
  const litPairs = pairs.filter((pair) => !lit || lit.has(pair));
  for (const [node, stop] of stops) {
    if (node.kind !== "router") continue;
    const crossing = (stop.lit ? litPairs : pairs).filter((pair) => crosses(pair, node));
    stop.isAvoidable = crossing.length > 0 && !crossing.some((pair) => alwaysCrosses(pair, node));
  }
}

function markShared({ source, join, otherJoins }, shared, stops, box, lit) {
  for (const { node, certain, flows } of shared) {
    const isPartial = flows && flows !== "every";
    // The mark of a join says as much.
    if (node === join || (isPartial && otherJoins.includes(node) && stops.has(node))) continue;
    const stop = stops.get(node) ?? (certain && stops.get(box));
    if (stop) mark(stop, source, !certain ? "possible" : isPartial ? "some-share" : "shared", lit);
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

/**
 * On a wide map, routers where nothing branches, merges or joins become a count on the line.
 * Each network keeps one.
 */
function dropPlainRouters(routes, stops, troubled) {
  if (routes.every(({ nodes }) => nodes.length <= MAX_COLUMNS)) return;
  const neighbours = new Map([...stops.keys()].map((node) => [node, [new Set(), new Set()]]));
  for (const { nodes } of routes) {
    nodes.forEach((node, at) => {
      const [before, after] = neighbours.get(node);
      before.add(nodes[at - 1]);
      after.add(nodes[at + 1]);
    });
  }
  const routers = [...stops.values()].filter(({ node }) => node.kind === "router");
  const isPlain = ({ node, marks, chosen }) =>
    neighbours.get(node).every((side) => side.size === 1) && !marks.size && !chosen && !troubled.has(node);
  for (const [network, owned] of groupBy(routers, ({ node }) => node.networks[0])) {
    const kept = network && owned.every(isPlain) && owned[Math.floor(owned.length / 2)];
    for (const stop of owned) if (stop !== kept && isPlain(stop)) stops.delete(stop.node);
  }
}

function onlySomeTake(ecmpPaths, from, to) {
  const takes = (ecmpPath) => ecmpPath.some((node, at) => node === from && ecmpPath[at + 1] === to);
  return ecmpPaths.length > 1 && ecmpPaths.some(takes) && !ecmpPaths.every(takes);
}

/** A line has a strand for each source that uses it. */
function linesOf(routes, stops) {
  const lines = new Map();
  for (const { pair, nodes, isLit, ecmpPaths, arrives } of routes) {
    let start = 0;
    for (let at = 1; at < nodes.length; at += 1) {
      if (!stops.has(nodes[at])) continue;
      const [from, to, skipped] = [nodes[start], nodes[at], nodes.slice(start + 1, at)];
      const id = `${from.id} ${nodes[start + 1].id} ${to.id}`;
      const isLost = at === nodes.length - 1 && !arrives;
      const kind = isLost ? "lost" : pair.source.down ? "stale" : "solid";
      const isAvoided = onlySomeTake(ecmpPaths, from, nodes[start + 1]);
      start = at;
      if (from === to) continue;
      if (!lines.has(id)) {
        lines.set(id, { id, from: from.id, to: to.id, skipped, strands: new Map(), troubles: [] });
      }
      const { strands } = lines.get(id);
      if (!strands.has(pair.source)) {
        strands.set(pair.source, { source: pair.source, kind, lit: false, isAvoidable: true });
      }
      const strand = strands.get(pair.source);
      // As for routers, the lit pairs decide.
      if (isLit && !strand.lit) strand.isAvoidable = isAvoided;
      else if (isLit === strand.lit) strand.isAvoidable &&= isAvoided;
      strand.lit ||= isLit;
      if (strand.kind === "lost") strand.kind = kind;
    }
  }
  return [...lines.values()];
}
