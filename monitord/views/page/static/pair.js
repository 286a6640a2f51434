// The panel for one source and one receiver.

import { get } from "./api.js";
import { chartSection } from "./chart.js";
import { html } from "./dom.js";
import { otherFlowsSection, sharedOnFlowsSection, unseenPartNote, unseenNotes } from "./flows.js";
import { ladder } from "./ladder.js";
import { sourceName } from "./marks.js";
import { isBalanced, troublesOf } from "./model.js";
import { facts, heading, nodeLink, note, pill, section } from "./parts.js";
import { link } from "./selection.js";
import { EVIDENCE, VIOLATIONS } from "./terms.js";
import { troubleRows } from "./troubles.js";
import { standing } from "./verdicts.js";
import { count, hopRange, moment } from "./words.js";

export async function pairPanel(model, choice, status) {
  const { source, other, receiver } = choice;
  const when = model.moment && { moment: model.moment.id };
  const [pair, chart] = await Promise.all([
    get("pair", { source, receiver, ...(other && { other }), ...when }),
    !other && chartSection(choice, { model, status, choice }),
  ]);
  const compared = pair.ladder.sides.map((side) => side.source);
  // A join is with the primary, so it says nothing of two other sources.
  const join = compared[0] === pair.primary && compared[1] === source ? pair.join : null;
  const bySource = model.receiverNamed.get(receiver)?.bySource ?? [];
  const drawn = bySource.filter((each) => compared.includes(each.source.name));
  const own = drawn.find((each) => each.source.name === source);
  const hasEcmp = drawn.some(isBalanced);
  const hasHealth = [pair.path, pair.other_path].some((path) => path?.hops.some((hop) => hop.health));
  const match = join?.match;
  const at = match && pair.ladder.join !== "unseen" && model.byId.get(match.node);
  const explained = (terms, meanings) =>
    terms.map((term) => html("p", html("b", term), " ", html("span.muted", meanings[term])));
  const evidence = match?.evidence.concat(match.shared_routers.map((each) => each.evidence));
  return [
    heading(
      other ? "Two sources" : "Pair",
      [sourceName(model, source), other && [" and ", sourceName(model, other)]],
      [" → ", link({ receiver }, "plain", receiver)],
    ),
    pair.standing && html("p", standing(pair.standing), " ", pair.summary),
    troubleRows(other ? troublesOf(drawn) : (own?.troubles ?? [])),
    join && joinFacts(model, pair, at, own),
    !join && unseenNotes(drawn), // a join's reason says it
    chart,
    match && own?.crossings && hasEcmp
      ? sharedOnFlowsSection(own)
      : sharedSection(model, pair.ladder.stretches, match),
    section(
      `${compared.length > 1 ? "Paths" : "Path"}${hasEcmp ? " of one flow" : ""}`,
      ladder(model, pair.ladder, receiver),
      hasHealth && note(pair.hop_warning),
    ),
    otherFlowsSection(model, drawn),
    join?.violations.length > 0 && section("Caveats", explained(join.violations, VIOLATIONS)),
    match && section("Evidence", explained([...new Set(evidence)], EVIDENCE)),
  ];
}

function joinFacts(model, { join, primary, changes, sharing_changes: sharingChanges }, at, own) {
  const { match, first_merge: merge } = join;
  const times = ({ total, last_time: last }) => total > 0 && `${count(total, "time")}, last ${moment(last)}`;
  const doubt = match && !match.certain && pill("likely", "router unproven");
  const mergedAt = merge && merge.with !== primary && model.byId.get(merge.node);
  const partly = own?.joinVaries && [" ", pill("flows", "some flows")];
  const named = (router) => own?.otherJoins.find((node) => node.addresses.includes(router[0]));
  const otherJoin = (router) =>
    named(router) ? nodeLink(named(router)) : (router[0] ?? "the receiver or a silent router");
  return facts([
    ["Status", [pill(join.status), join.stale && pill("stale"), " ", doubt]],
    [join.status === "exact" && !join.stale ? "May share more" : "Why", join.reason],
    at && [`${match.certain ? "Joins" : "Likely joins"} ${primary} at`, [nodeLink(at), partly]],
    match && !at && ["Join", "none is seen"],
    match && ["Shared", hopRange(...match.shared_routers_range)],
    join.other_routers.length > 0 && [
      "Other flows join at",
      join.other_routers.map((router, place) => [place > 0 && ", ", otherJoin(router)]),
    ],
    mergedAt &&
      (merge.certain || mergedAt.kind === "router") && [
        `${merge.certain ? "Merges" : "Likely merges"} with ${merge.with} at`,
        nodeLink(mergedAt),
      ],
    changes && ["Moved", times(changes) || "never"],
    sharingChanges && ["Sharing changed", times(sharingChanges)],
  ]);
}

function sharedSection(model, stretches, match) {
  const stretch = (routers) =>
    html(
      "p.stretch",
      routers[0].certain ? pill("proven") : pill("likely", "possible"),
      routers.map(({ node }, place) => [place > 0 && " → ", nodeLink(model.byId.get(node))]),
    );
  return (
    stretches.length > 0 &&
    section(
      "Shared stretches",
      stretches.map(stretch),
      match?.shared_routers_range[1] > match?.shared_routers.length && unseenPartNote(),
    )
  );
}
