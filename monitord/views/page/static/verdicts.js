// Whether each two sources are independent: the band at the top of the page, and its panels.

import { byId, fill, html } from "./dom.js";
import { sourceName } from "./marks.js";
import { facts, heading, nodeLink, note, row, rows, section } from "./parts.js";
import { chosenVerdict, link, verdictChoice } from "./selection.js";
import { STANDINGS } from "./terms.js";
import { count, moment } from "./words.js";

const MOST_IN_THE_BAND = 3; // page.css shows only the first on a phone

export const standing = (kind) => html(`span.standing.${kind}`, kind[0].toUpperCase() + kind.slice(1));

const tally = ({ counts }) =>
  STANDINGS.filter((kind) => counts[kind])
    .map((kind) => `${counts[kind].toLocaleString("en")} ${kind}`)
    .join(", ");

const unjudged = (model) => model.unjudged && html("p.unjudged", model.unjudged);

function whyNone({ sources, verdicts }) {
  if (sources.length < 2) return "There is one source, so there is nothing to compare it with.";
  return verdicts ? "No two sources have been compared yet." : "No verdict was kept for this moment.";
}

/** `asOf` is the time of a verdict that may no longer hold. */
export function showVerdicts(model, choice, asOf) {
  const { verdicts } = model;
  byId("verdict").classList.toggle("dated", Boolean(asOf));
  if (!verdicts?.total) return fill(byId("verdict"), note(whyNone(model)));
  const { verdict: picked } = chosenVerdict(model, choice);
  const line = (verdict) =>
    link(
      verdictChoice(verdict),
      `verdict.${verdict === picked ? "chosen" : ""}`,
      standing(verdict.standing),
      html("span.sentence", verdict.summary),
    );
  const all = link(
    { list: "verdicts" },
    `plain.all.${verdicts.total > MOST_IN_THE_BAND ? "" : "few"}`,
    `All ${count(verdicts.total, model.unjudged ? "judged pair" : "pair")}: ${tally(verdicts)}`,
  );
  fill(
    byId("verdict"),
    asOf && html("small", `As of ${moment(asOf)}`),
    verdicts.listed.slice(0, MOST_IN_THE_BAND).map(line),
    verdicts.total > 1 && all,
    unjudged(model),
  );
}

export function verdictsPanel(model) {
  const { verdicts } = model;
  if (!verdicts?.total) return [heading("Verdicts", "None"), note(whyNone(model))];
  const card = (verdict) =>
    link(verdictChoice(verdict), "card", standing(verdict.standing), html("p", verdict.summary));
  const left = verdicts.total - verdicts.listed.length;
  return [
    heading("Verdicts", tally(verdicts)),
    unjudged(model),
    rows("verdicts", verdicts.listed, card, 20),
    left > 0 && note(`These are the worst. /api/v1/topology has the other ${left.toLocaleString("en")}.`),
  ];
}

export function verdictPanel(model, choice) {
  const { verdict, finding: picked } = chosenVerdict(model, choice);
  const none = note("There is no verdict on these two sources.");
  if (!verdict) return [heading("Verdict", "Not found"), none, unjudged(model)];
  const [one, other] = verdict.sources;
  const card = (finding) =>
    link(
      verdictChoice(verdict, finding !== picked && finding),
      `card.${finding === picked ? "chosen" : ""}`,
      standing(finding.standing),
      html("p", finding.text),
    );
  // A past moment keeps only the comparisons with the primary.
  const source =
    one === model.primary ? { source: other.name } : !model.moment && { source: other.name, other: one.name };
  const receiverRow = ({ name, addresses: [address] }) =>
    row({ ...source, receiver: name }, name, address !== name && address);
  const shown = picked ?? verdict.findings[0];
  return [
    heading("Verdict", sourceName(model, one.name), " and ", sourceName(model, other.name)),
    rows("findings", verdict.findings, card),
    facts([["Shared router", shown.standing === "shared" && shown.router && nodeLink(shown.router)]]),
    section(
      picked || verdict.findings.length < 2 ? "Toward" : "The first of these holds toward",
      rows("toward", shown.receivers, receiverRow),
    ),
  ];
}
