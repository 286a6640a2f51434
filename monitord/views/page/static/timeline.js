// The moments whose maps are kept, and the ways from one to another.

import { byId, fill, html } from "./dom.js";
import { choose, chosen, link } from "./selection.js";
import { ago, count, moment } from "./words.js";

const MOST_ON_TRACK = 30;
const LANES = 3;

let neighbours = {};

export const goTo = (at) => choose({ ...chosen(), at });

/** "earlier" or "later". After the last moment comes the present. */
export function step(direction) {
  if (neighbours[direction] !== undefined) goTo(neighbours[direction]);
}

export function whatHappened({ event_count: moves, troubles }) {
  const turn = (each) => `${each.kind} ${each.ending ?? "began"}, ${each.ends}`;
  const parts = [
    moves > 0 && `paths moved (${count(moves, "change")})`,
    troubles.length > 2 ? `${troubles.length} troubles began or ended` : troubles.map(turn),
  ];
  return parts.flat().filter(Boolean).join("; ") || "routine record";
}

/** `moments` has the newest first. `at` is the chosen one's id, if any. */
export function showTimeline({ moments, troubles }, status, at) {
  byId("timeline").hidden = !moments.length;
  const earlier = moments.find(({ id }) => !(id >= at));
  const later = at ? (moments.findLast(({ id }) => id > at)?.id ?? null) : undefined;
  neighbours = { earlier: earlier?.id, later };
  for (const [direction, id] of Object.entries(neighbours)) {
    byId(direction).setAttribute("aria-disabled", id === undefined);
  }
  const present = status.interval ? "Now" : "End of the recording";
  const option = (each) => html("option", { value: each.id }, `${moment(each.time)} · ${whatHappened(each)}`);
  fill(byId("moments"), html("option", { value: "" }, present), moments.map(option));
  byId("moments").value = at ?? "";
  if (!moments.length) return;

  const place = moments.findIndex(({ id }) => id === at);
  const first = place < MOST_ON_TRACK - 1 ? 0 : place - MOST_ON_TRACK / 2;
  const shown = moments.slice(first, first + MOST_ON_TRACK);
  const times = [...shown.map(({ time }) => time), ...(first ? [] : [status.time])];
  const [from, to] = [Math.min(...times), Math.max(...times)];
  const across = (time) => (to > from ? Math.min(1, Math.max(0, (time - from) / (to - from))) : 1);
  const placed = (element, title, variables) => {
    for (const [name, value] of Object.entries(variables)) element.style.setProperty(`--${name}`, value);
    return Object.assign(element, { title, tabIndex: -1 });
  };
  const laneEnds = Array(LANES).fill(-Infinity);
  const bar = (trouble) => {
    const lane = Math.max(
      0,
      laneEnds.findIndex((end) => end < trouble.since),
    );
    laneEnds[lane] = Math.max(laneEnds[lane], trouble.last_time);
    const [start, end] = [across(trouble.since), across(trouble.last_time)];
    const title = `${trouble.kind}, ${trouble.ends}`;
    return placed(link({ trouble: trouble.id }, "bar"), title, { at: start, length: end - start, lane });
  };
  const mark = (each) => {
    const began = each.troubles.some(({ ending }) => !ending);
    const kind = began ? "began" : each.event_count ? "moved" : each.troubles.length ? "ended" : "routine";
    const element = link({ ...chosen(), at: each.id }, `mark.${kind}.${each.id === at ? "chosen" : ""}`);
    return placed(element, `${moment(each.time)} · ${whatHappened(each)}`, { at: across(each.time) });
  };
  const overlapping = troubles.filter(({ since, last_time: last }) => since <= to && last >= from);
  fill(
    byId("track"),
    html("small.from", status.interval ? ago(status.time - from) : moment(from)),
    html("small.to", first ? moment(to) : present.toLowerCase()),
    overlapping.sort((one, other) => one.since - other.since).map(bar),
    shown.toReversed().map(mark),
  );
}

/** It says that the map is not the present, and whether the present needs a look. */
export function showPastBanner(shown, status, problemsNow) {
  document.body.classList.toggle("past", Boolean(shown));
  const age = shown && status.interval > 0 && `${ago(status.now - shown.time)} · `;
  fill(
    byId("past"),
    shown && [
      html("strong", `The past: ${moment(shown.time)}`),
      html("span", age, whatHappened(shown)),
      link(
        { ...chosen(), at: null },
        "return",
        status.interval ? "Back to now" : "Back to the end",
        problemsNow > 0 && [" ", html("span.pill.bad", count(problemsNow, "problem"))],
      ),
    ],
  );
}
