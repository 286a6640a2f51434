// Two paths hop by hop: side by side down to their join, and as one from there on.

import { html } from "./dom.js";
import { colour, sourceName } from "./marks.js";
import { EVIDENCE, INFERRED, milliseconds, TUNNELS } from "./words.js";

const TTL_KEYS = ["other_ttl", "ttl"];

/**
 * A side is {source, hops: [{name, address, asn, isNew, labels, revealed, inferred, hides_hops, health}], ending},
 * with a hop for each TTL and each revealed router. The source's side comes last.
 * `shared` lists {ttl, other_ttl, certain, evidence}, and its last `tail` are drawn as one.
 * `join` is "join", "likely join", or nothing where none is seen.
 */
export function ladder(model, sides, receiver, { shared = [], tail = 0, join } = {}) {
  const common = join && tail ? shared.slice(-tail) : [];
  const tint = ({ source }) =>
    model.sourceNamed.has(source) ? colour(model.sourceNamed.get(source)) : "neutral";
  const rungs = ({ hops }, place, from, to) =>
    hops.map((hop, at) => {
      const both = shared.find((each) => each[TTL_KEYS[place]] === at + 1);
      const isRepeat = !both && hop.address && hop.address === hops[at - 1]?.address;
      if (at + 1 < from || at + 1 >= to || isRepeat) return null;
      if (!both) return rung([hop]);
      const [look, words] = both.certain ? ["both", "shared"] : ["maybe", "possibly shared"];
      return rung([hop], html("small.sharing", { title: EVIDENCE[both.evidence] }, words), look);
    });
  const ending = (side) => side.ending && html("li.ending", side.ending);
  const upper = (side, place) =>
    html(
      `div.branch.${tint(side)}`,
      sourceName(model, side.source),
      html(
        "ol",
        rungs(side, place, 1, common[0]?.[TTL_KEYS[place]] ?? Infinity),
        !common.length && ending(side),
      ),
    );
  const commonRung = (each, number) =>
    rung(
      sides.map((side, place) => side.hops[each[TTL_KEYS[place]] - 1]).filter(Boolean),
      [
        number === 0 && html(`span.pill.${join === "join" ? "join" : "likely"}`, join),
        html(
          "em",
          { title: EVIDENCE[each.evidence] },
          [each.evidence, !each.certain && "likely"].filter(Boolean).join(", "),
        ),
      ],
      each.certain ? "" : "unproven",
    );
  // Past the last shared router, nothing shows that traces which do not arrive stay together.
  const isParted = common.length > 0 && sides.some((side) => side.ending);
  const lower = (side, place) =>
    html(
      `div.branch.${tint(side)}`,
      html("ol", rungs(side, place, common.at(-1)[TTL_KEYS[place]] + 1, Infinity), ending(side)),
    );
  const end = html("li.receiver", html("b", receiver));
  return html(
    "div.ladder",
    html(
      `div.${join ? "joined" : ""}.${join === "likely join" ? "unproven" : ""}`,
      html("div.branches", sides.map(upper)),
      html("ol.tail", common.map(commonRung), !isParted && end),
    ),
    isParted && [html("div.branches", sides.map(lower)), html("ol.tail", end)],
  );
}

const ownReplies = ({ rtt, probes, lost }) =>
  [rtt !== null && milliseconds(rtt), lost > 0 && `${lost} of ${probes} unanswered`]
    .filter(Boolean)
    .join(" · ");

function rung(hops, extra, look = "") {
  const addresses = [...new Set(hops.map((hop) => hop.address).filter(Boolean))];
  const [name, asn] = ["name", "asn"].map((key) => hops.find((hop) => hop[key])?.[key]);
  const title = name ?? addresses.shift();
  const labels = new Set(hops.map((hop) => hop.labels?.length && `MPLS ${hop.labels.join("/")}`));
  const details = [...addresses.filter((each) => each !== title), asn && `AS ${asn}`, ...labels];
  return [
    html(
      `li.${look}.${hops.some((hop) => hop.isNew) ? "differs" : ""}`,
      html(title ? "b" : "i", title ?? "silent"),
      extra,
      html("small", details.filter(Boolean).join(" · ")),
      hops.at(-1)?.health && html("small.own", ownReplies(hops.at(-1).health)),
      hops.some((hop) => hop.revealed) &&
        html("small.revealed", { title: TUNNELS.revealed }, "revealed in a tunnel"),
      hops.some((hop) => hop.inferred) && html("small.inferred", { title: INFERRED }, "inferred"),
    ),
    hops.some((hop) => hop.hides_hops) && html("li.hidden-hops", { title: TUNNELS.hidden }, "hidden routers"),
  ];
}
