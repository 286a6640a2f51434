// Troubles: a card for the list, and a panel.

import { get } from "./api.js";
import { chartSection } from "./chart.js";
import { html } from "./dom.js";
import { sourceName, warning } from "./marks.js";
import { facts, heading, nodeLink, note, pill, row, rows, section } from "./parts.js";
import { link } from "./selection.js";
import { FAILOVER, TROUBLE_ENDINGS } from "./terms.js";
import { ago, count, lasted, moment } from "./words.js";

const TONES = { helps: "good", partly: "likely", unknown: "unknown", useless: "bad" };

/** `now` is the time of the map that is shown. */
export function troublesSection(model, { troubles, error }, now) {
  const ended = troubles.filter((each) => each.ending && each.last_time <= now);
  const none = model.looksForTroubles ? "No loss, delay or outage is known." : "They were not looked for.";
  return section(
    "Troubles",
    !model.troubles.length && note(none),
    rows("troubles", model.troubles, (trouble) => troubleCard(trouble, now), 4),
    !error && rows("ended", ended, (trouble) => endedRow(trouble, now), model.troubles.length ? 1 : 2),
  );
}

const verdicts = ({ failover, stale }) => [pill(TONES[failover], FAILOVER[failover]), stale && pill("stale")];

function troubleCard(trouble, now) {
  return link(
    { trouble: trouble.id },
    "card.bad.trouble",
    html(
      "div.top",
      html("b", warning(), trouble.title),
      html("time", { title: `Since ${moment(trouble.since)}` }, `for ${lasted(now - trouble.since)}`),
    ),
    html("p", trouble.summary),
    html("p", verdicts(trouble)),
  );
}

const endedRow = (trouble, now) =>
  row(
    { trouble: trouble.id },
    [trouble.peak_title, html("small.detail", trouble.ends)],
    `${trouble.ending} ${ago(now - trouble.last_time)}`,
  );

export async function troublePanel(model, id, { history, status, choice }) {
  const shown = model.troubles.find((each) => String(each.id) === id);
  // Asked for by its id, it would come with all its pairs, however many.
  const stored = await get("troubles", { before: Number(id) + 1 || 1, limit: 1 }).then(
    ({ troubles }) => troubles.find((each) => String(each.id) === id),
    (error) => (shown ? null : Promise.reject(error)),
  );
  const trouble = shown ?? stored;
  if (!trouble) return [heading("trouble", "Not found"), note("This trouble is no longer known.")];
  const pairs = shown
    ? shown.pairs.map(({ source, receiver }) => ({ source: source.name, receiver: receiver.name }))
    : stored.pairs;
  const total = shown ? pairs.length : stored.pair_count;
  const [first] = stored?.pairs ?? pairs;
  const mapAt = (isEnd) => {
    const turns = ({ troubles }) => troubles.some((each) => each.id === trouble.id && !each.ending !== isEnd);
    const found = history.moments.find(turns);
    return found && [" · ", link({ trouble: id, at: found.id }, "plain", "map")];
  };
  const ending = stored?.ending;
  const meaning = TROUBLE_ENDINGS[ending];
  const pairRow = (pair) => {
    const others = !model.moment && !ending && stored?.spared[pair.receiver];
    const aside = others?.length > 0 && `${others.join(", ")} unhurt`;
    return row(pair, [sourceName(model, pair.source), ` → ${pair.receiver}`], aside);
  };
  return [
    heading(
      [`Trouble ${trouble.id} `, shown ? verdicts(shown) : pill("unknown", ending ?? "not on this map")],
      shown ? shown.title : stored.peak_title,
    ),
    html(shown ? "p" : "p.muted", !shown && "When last seen: ", trouble.summary),
    facts([
      ["Began", [moment(trouble.since), mapAt(false)]],
      ending && ["Ended", [moment(stored.last_time), mapAt(true), html("small.detail", meaning)]],
      stored && trouble.kind !== "outage" && ["At worst", stored.peak_title],
      shown && ["Stretch", stretchLinks(shown)],
    ]),
    first && (await chartSection(first, { model, status, choice, trouble: stored ?? shown })),
    section(
      `${shown ? "Hurts" : "Hurt"} ${count(total, "pair")}`,
      rows("hurt", pairs, pairRow),
      total > pairs.length && note("monitord troubles --json lists them all."),
    ),
  ];
}

function stretchLinks({ stretch }) {
  if (!stretch.length) return "no path on this map crosses it";
  return stretch.map((node, place) => [place > 0 && " → ", nodeLink(node)]);
}

/** For the panel of a pair, a source, a receiver or a router. */
export function troubleRows(troubles) {
  const troubleRow = (trouble) =>
    link(
      { trouble: trouble.id },
      "row.hurt",
      html("span", warning(), html("b", trouble.title), `, ${trouble.ends}`),
    );
  return rows("hurt-by", troubles, troubleRow, 3);
}
