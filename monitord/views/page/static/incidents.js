// Incidents: a card for the list, and a panel with the paths before and after.

import { get } from "./api.js";
import { html } from "./dom.js";
import { arrives, gainedAndLost, hopsOf, joinOf, routerOf, sharedOf } from "./events.js";
import { ladder } from "./ladder.js";
import { sourceName } from "./marks.js";
import { groupBy } from "./model.js";
import { facts, heading, note, pill, row, rows, section } from "./parts.js";
import { link, nodeWith } from "./selection.js";
import { ago, count, listed, moment } from "./words.js";

const MAX_NAMES = 100; // in one URL

async function namesOf(addresses) {
  const wanted = [...new Set(addresses)].filter(Boolean).slice(0, MAX_NAMES);
  const query = wanted.map((address) => ["address", address]);
  return wanted.length ? get("names", query) : {};
}

const changedAddresses = (events) =>
  events.filter((event) => event.kind === "sharing").flatMap((event) => gainedAndLost(event).flat(2));

/** For the cards, since a router that is no longer shared may have left the map. Addresses will do too. */
export const sharedNames = (incidents) =>
  namesOf(changedAddresses(incidents.map((each) => mainMove(each)[0]))).catch(() => ({}));

/** [title, routers] for what is now shared and for what no longer is, as far as there is any. */
function sharingChanges(model, event, names) {
  const label = (router) =>
    nodeWith(model, event, router)?.label ?? router.map((each) => names[each]).find(Boolean) ?? router[0];
  const [gained, lost] = gainedAndLost(event).map((routers) => listed(routers.map(label)));
  return [
    ["Now shared", gained],
    ["No longer shared", lost],
  ].filter(([, routers]) => routers);
}

function verdict({ redundancy_lost: isLost, events }) {
  if (isLost) return pill("bad", "redundancy lost");
  if (events.some((event) => event.shared === "shrank")) return pill("good", "redundancy gained");
  return events.some((event) => event.certain === false) && pill("likely", "effect not proven");
}

function sharingMove(model, event, names) {
  const change = ([words, routers]) => html("div", html("small", words), html("b", routers));
  return [
    html("div.move.sharing", sharingChanges(model, event, names).map(change)),
    html("small.detail", `${hopsOf(event.before)} → ${hopsOf(event.after)} shared`),
  ];
}

function move({ before, after }) {
  const state = (title, place) =>
    html("div", html("small", title), html("b", routerOf(place)), html("small", `${hopsOf(place)} shared`));
  return html(
    "div.move",
    state("Before", before),
    html("span", { "aria-hidden": "true" }, "→"),
    state("After", after),
  );
}

function title({ events, event_count: total }) {
  if (events.length < total) return count(total, "change");
  const kinds = groupBy(events, (event) => event.kind);
  const moved = ["join", "merge"]
    .filter((kind) => kinds.has(kind))
    .map((kind) => count(kinds.get(kind).length, kind));
  return [
    moved.length && `${moved.join(" and ")} moved`,
    kinds.has("sharing") && `${count(kinds.get("sharing").length, "pair")} changed above the join`,
  ]
    .filter(Boolean)
    .join(", ");
}

/** The events that stand for an incident: its joins, or else its changes of sharing, or else its merges. */
export function leading(events) {
  const kinds = groupBy(events, (event) => event.kind);
  return kinds.get("join") ?? kinds.get("sharing") ?? events;
}

/** The events of the commonest move. */
function mainMove({ events }) {
  const moves = groupBy(leading(events), (event) =>
    JSON.stringify(
      event.kind === "sharing" ? gainedAndLost(event) : [event.before, event.after].map(routerOf),
    ),
  );
  return [...moves.values()].sort((one, other) => other.length - one.length)[0];
}

export function incidentCard(model, incident, status, names) {
  const [main] = mainMove(incident);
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
    main.kind === "sharing" ? sharingMove(model, main, names) : move(main),
    html(
      "small",
      `${all("source")} toward ${all("receiver")}${events.length < incident.event_count ? ", at least" : ""}`,
    ),
  );
}

export const shownEvent = (incident, id) =>
  incident.events.find((event) => String(event.id) === id) ?? mainMove(incident)[0];

export async function incidentPanel(model, incident, event, moments) {
  const { events } = incident;
  const place = moments.findLastIndex(({ incidents }) => incidents.includes(incident.incident));
  const mapLink = (then, words) => then && link({ incident: incident.incident, at: then.id }, "plain", words);
  const movers = { source: [event.source], both: [event.source, event.after.other] }[event.moved] ?? [
    event.after.other,
  ];
  const paths = [event.before, event.after].flatMap((place) => [...place.path, ...place.other_path]);
  const names = await namesOf([...paths, ...changedAddresses([event, ...events])]);
  const changes = (each) => sharingChanges(model, each, names);
  const summary = (each) =>
    each.kind === "sharing"
      ? changes(each)
          .map(([words, routers]) => `${words.toLowerCase()}: ${routers}`)
          .join("; ")
      : `${routerOf(each.before)} → ${routerOf(each.after)}`;
  const eventRow = (each) =>
    row(
      { incident: incident.incident, event: each.id },
      [sourceName(model, each.source), ` → ${each.receiver}`],
      each === event ? "shown" : summary(each),
    );
  return [
    heading(
      [`Incident ${incident.incident} · ${moment(incident.time)} `, verdict(incident)],
      title(incident),
    ),
    facts([
      [
        "Shown",
        link(
          { source: event.source, receiver: event.receiver },
          "plain",
          `${event.source} → ${event.receiver}`,
        ),
      ],
      ["Path that moved", movers.join(" and ")],
      ...(event.kind === "sharing" ? changes(event) : []),
      ["Shared", `${hopsOf(event.before)} → ${hopsOf(event.after)}`],
      place >= 0 && [
        "Map",
        [
          moments[place + 1] && [mapLink(moments[place + 1], "the last kept before"), " · "],
          mapLink(moments[place], "as confirmed"),
        ],
      ],
    ]),
    section("Before", drawn(model, event, event.before, event.after, names)),
    section("After", drawn(model, event, event.after, event.before, names)),
    section(
      "Affected",
      rows("events", events, eventRow),
      events.length < incident.event_count && note(`monitord events lists all ${incident.event_count}.`),
    ),
  ];
}

function drawn(model, event, place, otherTime, names) {
  const address = model.receiverNamed.get(event.receiver)?.addresses[0];
  const side = (source, key) => {
    const identity = (each) => names[each] ?? each;
    const then = new Set(otherTime[key].map(identity));
    const hasArrived = arrives(place) || place[key].at(-1) === address;
    const routers = hasArrived ? place[key].slice(0, -1) : place[key];
    const hop = (each) => ({ address: each, name: names[each], isNew: each && !then.has(identity(each)) });
    return { source, hops: routers.map(hop), ending: !hasArrived && "the rest is unseen" };
  };
  const sides = [side(place.other, "other_path"), side(event.source, "path")];
  const sharing = { shared: sharedOf(place), tail: place.shared_hops, join: joinOf(place) };
  return ladder(model, sides, event.receiver, sharing);
}
