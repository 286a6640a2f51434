// The side panel: the overview, or the details of what is chosen.

import { html } from "./dom.js";
import { crossingWords, sharingPills, unseenNotes } from "./flows.js";
import { incidentCard, incidentPanel } from "./incidents.js";
import { sourceName } from "./marks.js";
import { alwaysCrosses, crosses, groupBy, isBalanced, isBroken, isUnreachable, troublesOf } from "./model.js";
import { networkPanel, networksSection, ownerWords } from "./networks.js";
import { pairPanel } from "./pair.js";
import { facts, heading, note, pill, row, rows, section } from "./parts.js";
import { choiceOf, chosenNetwork, pairChoice } from "./selection.js";
import { troublePanel, troubleRows, troublesSection } from "./troubles.js";
import { verdictPanel, verdictsPanel } from "./verdicts.js";
import { NO_JOIN } from "./terms.js";
import { count, hopRange, listed } from "./words.js";

const LISTS = new Map([
  ["unreachable", isUnreachable],
  ["unresolved", (receiver) => receiver.unresolved],
]);

export async function panelFor(choice, { model, history, status, incident, event, tree }) {
  const about = (kind, found, view) =>
    found ? view(model, found, tree) : [heading(kind, "Not found"), note(`This ${kind} is no longer known.`)];
  if (choice.source && choice.receiver) return pairPanel(model, choice, status);
  if (choice.trouble) return troublePanel(model, choice.trouble, { history, status, choice });
  if (choice.source) return about("source", model.sourceNamed.get(choice.source), sourcePanel);
  if (choice.receiver) return about("receiver", model.receiverNamed.get(choice.receiver), receiverPanel);
  if (choice.router) return about("router", model.byId.get(choice.router), routerPanel);
  if (choice.network) return about("network", chosenNetwork(model, choice), networkPanel);
  if (choice.verdict) return verdictPanel(model, choice);
  if (choice.list === "verdicts") return verdictsPanel(model);
  if (choice.incident)
    return about("incident", incident, () => incidentPanel(model, incident, event, history.moments));
  if ("expectation" in choice) return expectationPanel(model, choice.expectation);
  if (LISTS.has(choice.list)) {
    const receivers = model.receivers.filter(LISTS.get(choice.list));
    return [
      heading("Receivers", `${receivers.length} ${choice.list}`),
      rows("list", receivers, receiverRow, 30),
    ];
  }
  return overview(model, history, status);
}

function overview(model, history, status) {
  const { error, next } = history;
  const now = model.moment?.time ?? (status.interval ? status.now : status.time);
  const incidents = history.incidents.filter(({ time }) => !model.moment || time <= now);
  const none = next
    ? "Earlier ones are not loaded."
    : model.moment
      ? "There had been none."
      : "There has been none.";
  const bar = (node, value, most, words) =>
    row(
      choiceOf(node),
      [
        html("span.one-line", { title: node.label }, node.label),
        html("meter", { value, max: most, "aria-hidden": "true" }),
      ],
      words,
    );
  const weakPoint = (node) =>
    bar(node, node.cutsOff.length, model.receivers.length, count(node.cutsOff.length, "receiver"));
  const busy = (node) => bar(node, node.pairs, model.pairs.length, crossings(node));
  const unsettled = model.sources.length < 2 || model.inDoubt.length > 0;
  const everything = model.pairs.some(isBalanced) ? "every flow of every source" : "every source's path";
  return [
    troublesSection(model, history, now),
    section(
      "Incidents",
      error ? note(`Cannot read the history: ${error}`) : !incidents.length && note(none),
      rows("incidents", incidents, (incident) => incidentCard(model, incident, status), 3),
      next &&
        !model.moment &&
        note(`These are the last ${incidents.length}. monitord events lists older ones.`),
    ),
    section(
      "Single points of failure",
      !model.weakPoints.length && note(unsettled ? "None is known." : `No router carries ${everything}.`),
      rows("weak", model.weakPoints, weakPoint, 6),
      model.sources.length > 1 &&
        unsettled &&
        note(`There may be ${model.weakPoints.length ? "more" : "some"} toward ${listed(model.inDoubt)}.`),
      unseenNotes(model.pairs),
    ),
    networksSection(model),
    model.ranking.length > 0 && section("Most crossed routers", rows("ranking", model.ranking, busy, 6)),
  ];
}

function crossings({ certain, addresses, pairs }) {
  const isProven = pairs < 2 || (certain && addresses.length > 0);
  return `${isProven ? "" : "likely "}${count(pairs, "pair")}`;
}

function doubts({ join, certain, status, stale, joinVaries }) {
  const kinds = [join && !certain && "likely", status !== "exact" && status, stale && "stale"];
  const pills = [...kinds.map((kind) => kind && pill(kind)), joinVaries && pill("flows", "some flows")];
  return pills.some(Boolean) && pills.map((each) => each && [each, " "]);
}

const isJoinProven = (pair, node) =>
  node === pair.join ? pair.certain : pair.crossings.some((each) => each.node === node && each.certain);

function joinWords(pair) {
  if (!pair.status) return "primary";
  const where = pair.join === pair.receiver ? "the receiver" : (pair.join?.label ?? NO_JOIN);
  return [pair.range && `${where} · ${hopRange(...pair.range)} `, doubts(pair)];
}

function receiverRow(receiver) {
  const silentTo =
    isUnreachable(receiver) && `from ${listed(receiver.unreachableFrom.map(({ name }) => name))}`;
  return row(choiceOf(receiver), receiver.name, receiver.unresolved || silentTo || receiver.addresses[0]);
}

function joinTotals(pairs) {
  const kindOf = ({ stale, status, certain }) =>
    stale ? "stale" : status === "exact" && !certain ? "exact but for the router" : status;
  const kinds = [...groupBy(pairs, kindOf)].filter(([kind]) => kind);
  return kinds.map(([kind, group]) => `${group.length.toLocaleString("en")} ${kind}`).join(", ");
}

function sourcePanel(model, source) {
  const pairs = model.pairs.filter((pair) => pair.source === source);
  const places = pairs.flatMap((pair) => [pair.join, ...pair.otherJoins].map((node) => ({ node, pair })));
  const joins = [
    ...groupBy(
      places.filter(({ node }) => node?.kind === "router"),
      ({ node }) => node,
    ),
  ];
  joins.sort((one, other) => other[1].length - one[1].length);
  const joinRow = ([node, group]) => {
    const likely = group.filter(({ pair }) => !isJoinProven(pair, node)).length;
    const doubt = likely > 0 && pill("likely", likely < group.length ? `${likely} likely` : "likely");
    const partly = group.every(({ pair }) => pair.joinVaries) && pill("flows", "some flows");
    return row(choiceOf(node), node.label, [count(group.length, "receiver"), " ", doubt, " ", partly]);
  };
  const pairRow = (pair) => row(pairChoice(pair), pair.receiver.name, pair.status && joinWords(pair));
  return [
    heading(source === model.primary ? "Primary source" : "Source", sourceName(model, source.name)),
    troubleRows(troublesOf(pairs)),
    facts([
      ["Status", source.down ? pill("bad", "down") : pill("good", "up")],
      ["Why", source.down],
      ["Leaves by", source.leavesBy],
      ["Joins", joinTotals(pairs)],
      ...source.warnings.map((text) => ["Warning", text]),
    ]),
    joins.length > 0 && section(`Joins ${model.primary.name} at`, rows("joins", joins, joinRow)),
    section("Receivers", rows("pairs", pairs, pairRow, 15), unseenNotes(pairs)),
  ];
}

function receiverPanel(model, receiver) {
  const pairRow = (pair) => row(pairChoice(pair), sourceName(model, pair.source.name), joinWords(pair));
  const weak = receiver.bySource[0].path.filter((node) => node.cutsOff?.includes(receiver.name));
  const isInDoubt = model.sources.length > 1 && model.inDoubt.includes(receiver.name);
  const outcome = (each) =>
    html("p", outcomePill(each), html("b", each.expectation), " ", html("span.muted", each.detail));
  return [
    heading("Receiver", receiver.name, " ", isBroken(receiver) && pill("bad", "expectation broken")),
    troubleRows(troublesOf(receiver.bySource)),
    facts([
      ["Address", receiver.addresses[0]],
      ["Network", ownerWords(receiver)],
      ["Look-up", receiver.unresolved],
      [
        "Unreachable from",
        listed(
          receiver.unreachableFrom.map(({ name }) => name),
          10,
        ),
      ],
    ]),
    section("Where each source joins", rows("sources", receiver.bySource, pairRow, 12)),
    unseenNotes(receiver.bySource),
    receiver.outcomes.length > 0 && section("Expectations", receiver.outcomes.map(outcome)),
    (weak.length > 0 || isInDoubt) &&
      section(
        "Single points of failure",
        weak.map((node) => row(choiceOf(node), node.label, node.name && node.addresses[0])),
        isInDoubt && note(weak.length ? "There may be more." : "None is known, but there may be some."),
      ),
  ];
}

function routerPanel(model, node, tree) {
  const crossing = model.pairs.filter((pair) => crosses(pair, node));
  const joining = model.pairs.filter((pair) => pair.join === node || pair.otherJoins.includes(node));
  const sharedHere = (pair) => pair.join !== node && pair.shared.find((each) => each.node === node);
  const sharing = model.pairs.filter(sharedHere);
  const pairRow = (pair, aside) =>
    row(pairChoice(pair), [sourceName(model, pair.source.name), ` → ${pair.receiver.name}`], aside);
  const joinRow = (pair) =>
    pairRow(pair, doubts({ ...pair, certain: isJoinProven(pair, node) }) || pill("exact"));
  const sharingRow = (pair) => pairRow(pair, sharingPills(pair, sharedHere(pair)));
  const crossingRow = (pair) => pairRow(pair, pill("flows", crossingWords(pair, node)));
  const byFlows = [...groupBy(crossing, (pair) => crossingWords(pair, node))].map(
    ([words, group]) => `${words} of ${count(group.length, "pair")}`,
  );
  const hasFlows = crossing.some((pair) => isBalanced(pair) || pair.unseenFlows);
  const partly = crossing.filter((pair) => !alwaysCrosses(pair, node));
  const exposed = (node.cutsOff ?? []).map((name) => model.receiverNamed.get(name)).filter(Boolean);
  const foldButton = (branches, words) =>
    branches.some(({ root }) => root === node) && html("button", { "data-fold": node.id }, words);
  return [
    heading("Router", node.label),
    troubleRows(model.troubles.filter(({ stretch }) => stretch.includes(node))),
    facts([
      ["Addresses", node.addresses.join(", ") || "none: it does not answer"],
      ["One router?", !node.certain && "Likely, but not proven"],
      ["Network", ownerWords(node)],
      ["Crossed by", `${crossings(node)} of ${model.pairs.length}`],
      hasFlows && ["Carries", byFlows.join(", ")],
      [
        "From",
        listed(
          crossing.map((pair) => pair.source.name),
          10,
        ),
      ],
    ]),
    unseenNotes(crossing),
    foldButton(tree.opened, "Fold what lies behind it") ||
      foldButton(tree.folds, "Unfold what lies behind it"),
    exposed.length > 0 && section("Single point of failure for", rows("exposed", exposed, receiverRow)),
    joining.length > 0 && section("Joins here", rows("joining", joining, joinRow)),
    sharing.length > 0 &&
      section(`Also shared with ${model.primary.name}`, rows("sharing", sharing, sharingRow)),
    partly.length > 0 && section("Other flows go around it", rows("partly", partly, crossingRow)),
  ];
}

function outcomePill({ broken }) {
  return broken === null
    ? pill("unknown", "unsettled")
    : broken
      ? pill("bad", "broken")
      : pill("good", "holds");
}

/** With no name, it shows every expectation. */
function expectationPanel(model, wanted) {
  const outcomes = model.outcomes.filter((each) => !wanted || each.expectation === wanted);
  const outcomeRow = (each) =>
    row(
      { receiver: each.receiver },
      [html("b", each.receiver), html("small.detail", each.detail)],
      outcomePill(each),
    );
  const order = [true, null, false];
  outcomes.sort((one, other) => order.indexOf(one.broken) - order.indexOf(other.broken));
  return [
    heading("Expectations", `${outcomes.filter((each) => each.broken).length} of ${outcomes.length} broken`),
    [...groupBy(outcomes, (each) => each.expectation)].map(([name, group]) =>
      section(name, rows(name, group, outcomeRow)),
    ),
  ];
}
