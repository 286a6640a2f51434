// What surrounds the map: the totals, the problems, the sources and the legend.

import { byId, fill, html, svg } from "./dom.js";
import { badge, colour, warning } from "./marks.js";
import { groupBy, isUnreachable } from "./model.js";
import { swatch } from "./networks.js";
import { combinedChoice, link } from "./selection.js";
import { UNSEEN_FLOWS } from "./terms.js";
import { showPastBanner } from "./timeline.js";
import { ago, count, listed, moment, shortened } from "./words.js";

const LATE_INTERVALS = 3;
const LATE_SECONDS = 30;
const MAX_ALERTS_OF_A_KIND = 2;

/** A recording has no interval, so it is never late. */
const isLate = ({ interval, healthy, time, now }) =>
  interval > 0 && (!healthy || (time !== null && now - time > LATE_INTERVALS * interval + LATE_SECONDS));

function freshness(status, failure) {
  if (failure) return ["bad", "Disconnected"];
  if (status.time === null) return ["", "Starting"];
  if (status.provisional) return ["", "First look · tests are running"];
  if (!status.interval) return ["", status.time ? `Recording of ${moment(status.time)}` : "Recording"];
  const age = `last round ${ago(status.now - status.time)}`;
  return isLate(status) ? ["bad", `Stalled · ${age}`] : ["good", `Live · ${age}`];
}

export const isOutdated = (status, failure) => freshness(status, failure)[0] === "bad";

/** `model` is the present one. Its alerts give way to the banner of a `past` moment, which counts them. */
export function showStatus(model, status, failure, past) {
  const [tone, words] = freshness(status, failure);
  const light = past && tone !== "bad" ? ["", "Showing the past"] : [tone, words];
  fill(byId("freshness"), html(`span.light.${light[0]}`), light[1]);
  const [ofDaemon, ofNetwork] = [
    daemonAlerts(status, failure, !past && model),
    model ? networkAlerts(model) : [],
  ];
  const alerts = [...ofDaemon, ...ofNetwork];
  fill(byId("alerts"), past ? ofDaemon : alerts);
  showPastBanner(past, status, ofNetwork.length);
  document.title = alerts.length ? `(${alerts.length}) monitord` : "monitord";
  document.body.classList.toggle("outdated", tone === "bad");
}

function alert(tone, title, detail, choice) {
  const content = [html("strong", title), html("span", { title: detail }, detail)];
  return choice ? link(choice, `alert.${tone}`, content) : html(`div.alert.${tone}`, content);
}

function daemonAlerts(status, failure, model) {
  const shown = model && status.time ? ` The map is from ${moment(status.time)}.` : "";
  if (failure) return [alert("bad", "Cannot reach monitord", `${failure}; still trying.${shown}`)];
  return [
    isLate(status) && alert("bad", "Rounds have stalled", `See the daemon's log.${shown}`),
    status.reload_failed && alert("warn", "Reload failed", "The old config is in use. See the daemon's log."),
    status.state_failed && alert("warn", "State is not being saved", "See the daemon's log."),
  ].filter(Boolean);
}

function networkAlerts(model) {
  const broken = [
    ...groupBy(
      model.outcomes.filter((each) => each.broken),
      (each) => each.expectation,
    ),
  ];
  const down = model.sources.filter((source) => source.down);
  const warned = model.sources.filter((source) => !source.down && source.warnings.length > 0);
  const lost = model.receivers.filter(isUnreachable);
  const unresolved = model.receivers.filter((receiver) => receiver.unresolved);
  const names = (nodes) => listed(nodes.map((node) => node.name));
  const ofReceivers = (receivers, what) =>
    receivers.length > 0 &&
    alert("warn", `${count(receivers.length, "receiver")} ${what}`, names(receivers), { list: what });
  const ofExpectation = ([name, outcomes]) => {
    // The receivers come first, as the facts may be too long for the line.
    const [first, ...others] = outcomes.map((each) => each.receiver);
    const detail = `Toward ${first}${others.length ? ` (and ${listed(others)})` : ""}: ${outcomes[0].detail}`;
    return alert("bad", `Expectation broken: ${name}`, detail, { expectation: name });
  };
  const { troubles } = model;
  return [
    troubles.length > MAX_ALERTS_OF_A_KIND
      ? alert("bad", `${troubles.length} troubles`, listed(troubles.map(({ title }) => title)), {})
      : troubles.map((each) => alert("bad", each.title, each.summary, { trouble: each.id })),
    broken.length > MAX_ALERTS_OF_A_KIND
      ? alert("bad", `${broken.length} expectations broken`, listed(broken.map(([name]) => name)), {
          expectation: "",
        })
      : broken.map(ofExpectation),
    down.length > MAX_ALERTS_OF_A_KIND
      ? alert("bad", `${down.length} sources down`, names(down), { source: down[0].name })
      : down.map(({ name, down: why }) => alert("bad", `Source down: ${name}`, why, { source: name })),
    warned.length > MAX_ALERTS_OF_A_KIND
      ? alert("warn", `${warned.length} sources have warnings`, names(warned), { source: warned[0].name })
      : warned.map(({ name, warnings }) => alert("warn", `Source ${name}`, warnings[0], { source: name })),
    ofReceivers(lost, "unreachable"),
    ofReceivers(unresolved, "unresolved"),
  ]
    .flat()
    .filter(Boolean);
}

export function showTotals({ sources, receivers }) {
  const counted = ({ length }, noun) =>
    html("span", html("b", length.toLocaleString("en")), ` ${noun}${length === 1 ? "" : "s"}`);
  fill(byId("tally"), counted(sources, "source"), counted(receivers, "receiver"));
}

export function showSources(model, choice) {
  const chip = (source) =>
    link(
      combinedChoice(source),
      `chip.${colour(source)}.${source.name === choice.source ? "chosen" : ""}.${source.down ? "down" : ""}`,
      badge(source, source.down ? "stale" : "exact"),
      html("span", source.name),
      source === model.primary && html("small", "primary"),
      source.down && html("small", "down"),
    );
  const chips = model.sources.map(chip);
  chips.forEach((each, place) => (each.dataset.id = model.sources[place].id));
  fill(byId("sources"), chips);
}

/** It explains only what the scene shows. */
export function showLegend(model, { stops, lines }, isTree) {
  const router = (kind, r = 6.5) =>
    svg("svg.badge", { viewBox: "-9 -9 18 18" }, svg(`g.router.${kind}`, svg("circle.body", { r })));
  const primary = shortened(model.primary.name, 16);
  const meanings = [
    [`meets ${primary}`, "exact"],
    [`likely meets ${primary}`, "bounded", "likely"],
    ["not checked lately", "stale"],
    ["no meeting seen", "unknown", "unseen"],
    ["also shared", "shared"],
    ["possibly shared", "possible"],
    ["meets another source", "merge", "likely-merge"],
    ["some flows meet", "some-join"],
    ["some flows share", "some-share"],
  ];
  const marks = stops.flatMap((stop) => [...stop.marks.values()]);
  const entry = (isShown, ...content) => isShown && html("span", content);
  const markEntry = ([words, ...kinds]) => {
    const mark = marks.find(({ kind }) => kinds.includes(kind));
    return mark && entry(true, badge(mark.source, mark.kind), words);
  };
  const routers = stops.filter(({ node }) => node.kind === "router");
  const has = (isSo) => routers.some(({ node }) => isSo(node));
  const owned = routers.find(({ network }) => network);
  const border = routers.find(({ node }) => node.owner_in_doubt);
  const unseen = model.pairs.find((pair) => pair.unseenFlows)?.unseenFlows;
  const isThin = lines.some(({ strands }) => [...strands.values()].some((each) => each.isAvoidable));
  fill(
    byId("legend"),
    meanings.map(markEntry),
    model.troubles.length > 0 && [
      entry(true, html("i.troubled"), "troubled link"),
      entry(true, warning(), "hurt"),
    ],
    entry(has((node) => node.cutsOff), router("weak"), "single point of failure"),
    entry(has((node) => !node.addresses.length), router("silent"), "silent"),
    entry(has((node) => !node.certain), router("guessed"), "likely one router"),
    owned && entry(true, swatch(owned.network), "one network"),
    border && entry(true, swatch(border.network, "border"), "owner in doubt"),
    entry(lines.some((line) => line.isTrunk), html("i.many"), "several sources"),
    entry(isThin, html("i.thin"), router("some-flows", 4), "only some flows"),
    entry(unseen, UNSEEN_FLOWS[unseen]),
    isTree && html("em", `The tree of ${model.primary.name}. Choose a receiver for whole paths.`),
  );
}
