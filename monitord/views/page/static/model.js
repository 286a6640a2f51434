// The map document, with its places turned into references.

import { shortened } from "./words.js";

export function buildModel(map, routers) {
  const nodes = map.nodes.map((node) => ({ ...node, label: node.name ?? node.addresses[0] ?? "silent" }));
  const networks = networksOf(nodes);
  const sources = map.sources.map(({ node, down, leaves_by, warnings }, place) =>
    Object.assign(nodes[node], { place, down, leavesBy: leaves_by, warnings }),
  );
  const receivers = map.receivers.map(({ node, unresolved, unreachable_from }) =>
    Object.assign(nodes[node], {
      unresolved,
      unreachableFrom: unreachable_from.map((place) => sources[place]),
      outcomes: [],
      bySource: [],
    }),
  );
  const pairs = sources.flatMap((source, row) =>
    receivers.map((receiver, column) => {
      const [status, at, , stale, mergedAt, certain, range, beyond = [], mergeCertain] =
        map.joins[row][column] ?? [];
      const ecmpPaths = [map.paths[row][column], ...map.other_flows[row][column]].map((ecmpPath) =>
        ecmpPath.map((place) => nodes[place]),
      );
      const flows = map.flows[row][column];
      const pair = {
        source,
        receiver,
        path: ecmpPaths[0],
        ecmpPaths, // the main flow's first
        status,
        stale,
        certain,
        range, // of the routers shared anywhere
        join: map.join_seen[row][column] ? nodes[at] : undefined,
        // Beyond the proven tail.
        shared: beyond.map(([place, isProven]) => ({ node: nodes[place], certain: isProven })),
        merge: nodes[mergedAt],
        mergeCertain,
        otherJoins: [],
        troubles: [],
      };
      if (flows) addFlows(pair, flows, nodes);
      receiver.bySource.push(pair);
      return pair;
    }),
  );
  const model = {
    nodes,
    sources,
    receivers,
    pairs,
    networks,
    verdicts: map.verdicts && placedVerdicts(map.verdicts, sources, receivers),
    unjudged: map.unjudged_pairs?.text,
    time: map.time,
    primary: sources[0],
    byId: new Map(nodes.map((node) => [node.id, node])),
    sourceNamed: new Map(sources.map((source) => [source.name, source])),
    receiverNamed: new Map(receivers.map((receiver) => [receiver.name, receiver])),
    outcomes: map.expectations,
    moment: map.moment, // none in the present
    looksForTroubles: map.looks_for_troubles,
    troubles: map.troubles.map((trouble) => placedTrouble(trouble, nodes, receivers)),
  };
  for (const outcome of model.outcomes) model.receiverNamed.get(outcome.receiver)?.outcomes.push(outcome);
  // The two documents may be a round apart.
  const known = (list) => list.filter(({ id }) => model.byId.has(id));
  model.ranking = known(routers.ranking).map(({ id }) => model.byId.get(id));
  model.ranking.sort((one, other) => other.pairs - one.pairs);
  model.weakPoints = known(routers.single_points_of_failure).map((point) =>
    Object.assign(model.byId.get(point.id), { cutsOff: point.receivers }),
  );
  model.inDoubt = routers.more_points_of_failure_possible;
  return model;
}

/** Makes the nodes share one object for each network, and gives those, the largest first. */
function networksOf(nodes) {
  const byLabel = new Map();
  for (const node of nodes) {
    node.networks = node.networks.map(({ label, name, ...rest }) => {
      const brief = shortened(name ?? label, 16);
      const fresh = { ...rest, kind: "network", name: label, label, brief, routers: [], mayOwn: [] };
      return byLabel.get(label) ?? byLabel.set(label, fresh).get(label);
    });
    if (node.kind !== "router") continue;
    for (const network of node.networks) network[node.owner_in_doubt ? "mayOwn" : "routers"].push(node);
  }
  // A network keeps its colour while others grow and shrink.
  [...byLabel.keys()].sort().forEach((label, place) => (byLabel.get(label).place = place));
  return [...byLabel.values()].sort((one, other) => other.routers.length - one.routers.length);
}

function placedVerdicts({ counts, listed }, sources, receivers) {
  const placed = (verdict) => {
    const finding = ({ receivers: columns, router, ...rest }) => {
      const toward = columns.map((column) => receivers[column]);
      // Only these paths count, as private addresses recur.
      const nodes = verdict.sources.flatMap((row) => toward[0].bySource[row].ecmpPaths.flat());
      const isRouter = ({ addresses }) => addresses.some((each) => router.includes(each));
      return { ...rest, receivers: toward, router: nodes.find(isRouter) };
    };
    const compared = verdict.sources.map((row) => sources[row]);
    return { ...verdict, sources: compared, findings: verdict.findings.map(finding) };
  };
  const total = Object.values(counts).reduce((sum, each) => sum + each, 0);
  return { counts, total, listed: listed.map(placed) };
}

function placedTrouble({ hurt, stretch, shown_on: shownOn, ...described }, nodes, receivers) {
  const pairAt = (row, column) => receivers[column].bySource[row];
  const trouble = {
    ...described,
    pairs: hurt.flatMap((columns, row) => columns.map((column) => pairAt(row, column))),
    stretch: stretch.map((place) => nodes[place]),
    shownOn: shownOn && pairAt(...shownOn),
  };
  for (const pair of trouble.pairs) pair.troubles.push(trouble);
  return trouble;
}

export const troublesOf = (pairs) => [...new Set(pairs.flatMap((pair) => pair.troubles))];

function addFlows(pair, { unseen, join_varies: joinVaries, shared, other_joins: otherJoins }, nodes) {
  const crossings = shared.map(([place, certain, flows]) => ({ node: nodes[place], certain, flows }));
  const beyondTail = new Set(pair.shared.map(({ node }) => node));
  Object.assign(pair, {
    unseenFlows: unseen,
    joinVaries,
    crossings,
    // A router of the tail goes without saying only if every flow crosses it.
    shared: crossings.filter(({ node, flows }) => flows !== "every" || beyondTail.has(node)),
    otherJoins: otherJoins.map((place) => nodes[place]),
  });
}

export const crosses = (pair, node) => pair.ecmpPaths.some((ecmpPath) => ecmpPath.includes(node));

export const alwaysCrosses = (pair, node) => pair.ecmpPaths.every((ecmpPath) => ecmpPath.includes(node));

export const isBalanced = (pair) => pair.ecmpPaths.length > 1;

export const isBroken = (receiver) => receiver.outcomes.some((outcome) => outcome.broken);

export const isUnreachable = (receiver) => receiver.unreachableFrom.length > 0;

/** A status speaks of the link. This speaks of the router too. */
export function certainty({ stale, status, join, certain, joinVaries }) {
  if (status && !join) return status === "unknown" ? "unknown" : "unseen";
  if (stale) return "stale";
  if (joinVaries && certain) return "some-join";
  return status === "exact" && !certain ? "likely" : status;
}

export function groupBy(items, keyOf) {
  const groups = new Map();
  for (const item of items) {
    const key = keyOf(item);
    if (!groups.has(key)) groups.set(key, []);
    groups.get(key).push(item);
  }
  return groups;
}
