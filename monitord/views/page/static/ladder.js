// Two paths hop by hop: side by side down to their join, and as one from there on. ladder.py lays them out.

import { html } from "./dom.js";
import { colour, sourceName } from "./marks.js";
import { pill } from "./parts.js";
import { EVIDENCE, HOP_NOTES } from "./terms.js";
import { milliseconds } from "./words.js";

export function ladder(model, { sides, tail, join }, receiver) {
  const ownRung = (hop) => {
    if (!hop.shared) return rung(model, [hop]);
    const [look, words] = hop.shared.certain ? ["both", "shared"] : ["maybe", "possibly shared"];
    return rung(model, [hop], html("small.sharing", { title: EVIDENCE[hop.shared.evidence] }, words), look);
  };
  const branch = ({ source, ending }, title, hops, isLast) =>
    html(
      `div.branch.${model.sourceNamed.has(source) ? colour(model.sourceNamed.get(source)) : "neutral"}`,
      title,
      html("ol", hops.map(ownRung), isLast && ending && html("li.ending", ending)),
    );
  const upper = (side) => branch(side, sourceName(model, side.source), side.above, !tail.length);
  const lower = (side) => branch(side, null, side.below, true);
  const commonRung = (hops, number) => {
    const { evidence, certain } = hops.at(-1).shared ?? {};
    const remarks = [
      number === 0 && (join === "proven" ? pill("join") : pill("likely", "likely join")),
      html("em", { title: EVIDENCE[evidence] }, [evidence, !certain && "likely"].filter(Boolean).join(", ")),
    ];
    return rung(model, hops, remarks, certain ? "" : "unproven");
  };
  // Past the last shared router, nothing shows that traces which do not arrive stay together.
  const isParted = tail.length > 0 && sides.some((side) => side.ending);
  const end = html("li.receiver", html("b", receiver));
  return html(
    "div.ladder",
    html(
      `div.${{ proven: "joined", likely: "joined.unproven", unseen: "" }[join]}`,
      html("div.branches", sides.map(upper)),
      html("ol.tail", tail.map(commonRung), !isParted && end),
    ),
    isParted && [html("div.branches", sides.map(lower)), html("ol.tail", end)],
  );
}

const ownReplies = ({ rtt, probes, lost }) =>
  [rtt !== null && milliseconds(rtt), lost > 0 && `${lost} of ${probes} unanswered`]
    .filter(Boolean)
    .join(" · ");

function rung(model, hops, extra, look = "") {
  const addresses = [...new Set(hops.map((hop) => hop.address).filter(Boolean))];
  const name = hops.map((hop) => hop.name ?? model.byId.get(hop.node)?.addresses[0]).find(Boolean);
  const asn = hops.find((hop) => hop.asn)?.asn;
  const title = name ?? addresses.shift();
  const labels = new Set(hops.map((hop) => hop.labels?.length && `MPLS ${hop.labels.join("/")}`));
  const details = [...addresses.filter((each) => each !== title), asn && `AS ${asn}`, ...labels];
  const noted = (key, selector, words) =>
    hops.some((hop) => hop[key]) && html(selector, { title: HOP_NOTES[key] }, words);
  return [
    html(
      `li.${look}.${hops.some((hop) => hop.is_new) ? "differs" : ""}`,
      html(title ? "b" : "i", title ?? "silent"),
      extra,
      html("small", details.filter(Boolean).join(" · ")),
      hops.at(-1).health && html("small.own", ownReplies(hops.at(-1).health)),
      noted("revealed", "small.revealed", "revealed in a tunnel"),
      noted("inferred", "small.inferred", "inferred"),
    ),
    noted("hides_hops", "li.hidden-hops", "hidden routers"),
  ];
}
