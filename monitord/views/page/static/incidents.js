// Incidents: a card for the list, a panel with the paths before and after, and tags on the map.

import { get } from "./api.js";
import { html } from "./dom.js";
import { ladder } from "./ladder.js";
import { sourceName } from "./marks.js";
import { facts, heading, note, pill, row, rows, section } from "./parts.js";
import { link, nodeWith } from "./selection.js";
import { ago, hopRange, listed, moment, shortened } from "./words.js";

const TONES = { lost: "bad", unproven: "likely", gained: "good" };

const verdict = ({ effect, headline }) => effect in TONES && pill(TONES[effect], headline.toLowerCase());

const hops = (place) => hopRange(...place.shared_range);

/** The event with this id, or else the one that stands for the incident. */
export const shownEvent = ({ events, main_event: main }, id) =>
  events.find((event) => String(event.id) === id) ?? events.find((event) => event.id === main);

/** [title, routers] for what is now shared and for what no longer is, as far as there is any. */
const sharingChanges = (event) =>
  [
    ["Now shared", listed(event.now_shared.map(({ label }) => label))],
    ["No longer shared", listed(event.no_longer_shared.map(({ label }) => label))],
  ].filter(([, routers]) => routers);

function sharingMove(event) {
  const change = ([words, routers]) => html("div", html("small", words), html("b", routers));
  return [
    html("div.move.sharing", sharingChanges(event).map(change)),
    html("small.detail", `${hops(event.before)} → ${hops(event.after)} shared`),
  ];
}

function move({ before, after }) {
  const state = (title, place) =>
    html("div", html("small", title), html("b", place.label), html("small", `${hops(place)} shared`));
  return html(
    "div.move",
    state("Before", before),
    html("span", { "aria-hidden": "true" }, "→"),
    state("After", after),
  );
}

export function incidentCard(model, incident, status) {
  const main = shownEvent(incident);
  const { events } = incident;
  const age = status.now - incident.time;
  const when = !status.interval || model.moment ? moment(incident.time) : age < 60 ? "just now" : ago(age);
  const all = (key) => listed(events.map((event) => event[key]));
  return link(
    { incident: incident.incident },
    `card.${incident.redundancy_lost ? "bad" : ""}`,
    html(
      "div.top",
      html("b", "Reroute"),
      verdict(incident),
      html("time", { title: moment(incident.time) }, when),
    ),
    main.kind === "sharing" ? sharingMove(main) : move(main),
    html(
      "small",
      `${all("source")} toward ${all("receiver")}${events.length < incident.event_count ? ", at least" : ""}`,
    ),
  );
}

export async function incidentPanel(model, incident, event, moments) {
  const { events } = incident;
  const place = moments.findLastIndex(({ incidents }) => incidents.includes(incident.incident));
  const mapLink = (then, words) => then && link({ incident: incident.incident, at: then.id }, "plain", words);
  const shown = await get("event", { id: event.id });
  const brief = (each) =>
    each.kind === "sharing"
      ? sharingChanges(each)
          .map(([words, routers]) => `${words.toLowerCase()}: ${routers}`)
          .join("; ")
      : `${each.before.label} → ${each.after.label}`;
  const eventRow = (each) =>
    row(
      { incident: incident.incident, event: each.id },
      [sourceName(model, each.source), ` → ${each.receiver}`],
      each === event ? "shown" : brief(each),
    );
  const { source, receiver } = event;
  return [
    heading([`Incident ${incident.incident} · ${moment(incident.time)} `, verdict(incident)], incident.title),
    html("p.summary", incident.summary),
    facts([
      ["Shown", link({ source, receiver }, "plain", `${source} → ${receiver}`)],
      ["Path that moved", shown.moved],
      ...(event.kind === "sharing" ? sharingChanges(event) : []),
      ["Shared", [`${hops(event.before)} → ${hops(event.after)}`, html("small.detail", shown.outcome)]],
      place >= 0 && [
        "Map",
        [
          moments[place + 1] && [mapLink(moments[place + 1], "the last kept before"), " · "],
          mapLink(moments[place], "as confirmed"),
        ],
      ],
    ]),
    section("Before", ladder(model, shown.before, receiver)),
    section("After", ladder(model, shown.after, receiver)),
    section(
      "Affected",
      rows("events", events, eventRow),
      events.length < incident.event_count && note(`monitord events lists all ${incident.event_count}.`),
    ),
  ];
}

/** A few words for each node that an incident changed. Only events of the main one's kind count. */
export function moveTags(model, incident) {
  const tags = new Map();
  const moves = incident?.events.filter(({ kind }) => kind === shownEvent(incident).kind) ?? [];
  const isOneSource = moves.length > 0 && moves.every(({ source }) => source === moves[0].source);
  const who = isOneSource ? `${shortened(moves[0].source, 8)} ` : "";
  for (const event of moves) {
    const tag = ({ router }, words, overrides) => {
      const node = nodeWith(model, event, router);
      if (overrides || !tags.has(node)) tags.set(node, words);
    };
    const tagJoin = (place, words, overrides) => {
      const doubt = place.join === "likely" ? "likely " : "";
      if (place.join !== "unseen") tag(place, who + doubt + words, overrides);
    };
    if (event.kind === "sharing") {
      for (const router of event.no_longer_shared) tag(router, "no longer shared", false);
      for (const router of event.now_shared) tag(router, "now shared", true);
    } else {
      tagJoin(event.before, "was here", false);
      tagJoin(event.after, "moved here", true);
    }
  }
  return tags;
}
