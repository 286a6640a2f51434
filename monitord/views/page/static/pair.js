// The panel for one source and one receiver.

import { get } from "./api.js";
import { chartSection } from "./chart.js";
import { html } from "./dom.js";
import { otherWaysSection, sharedOnFlowsSection, unseenNotes } from "./flows.js";
import { ladder } from "./ladder.js";
import { sourceName } from "./marks.js";
import { isBalanced } from "./model.js";
import { facts, heading, nodeLink, note, pill, section } from "./parts.js";
import { link } from "./selection.js";
import { EVIDENCE, VIOLATIONS } from "./terms.js";
import { troubleRows } from "./troubles.js";
import { count, hopRange, moment } from "./words.js";

export async function pairPanel(model, choice, status) {
  const { source, receiver } = choice;
  const [pair, chart] = await Promise.all([
    get("pair", { source, receiver, ...(model.moment && { moment: model.moment.id }) }),
    chartSection(choice, { model, status, choice }),
  ]);
  const { join } = pair;
  const bySource = model.receiverNamed.get(receiver)?.bySource ?? [];
  const drawn = bySource.filter((each) => [pair.primary, source].includes(each.source.name));
  const own = drawn.find((each) => each.source.name === source);
  const hasWays = drawn.some(isBalanced);
  const match = join?.match;
  const at = pair.ladder.join !== "unseen" && model.byId.get(match.node);
  const explained = (terms, meanings) =>
    terms.map((term) => html("p", html("b", term), " ", html("span.muted", meanings[term])));
  const evidence = match?.evidence.concat(match.shared_routers.map((each) => each.evidence));
  return [
    heading("Pair", sourceName(model, source), " → ", link({ receiver }, "plain", receiver)),
    troubleRows(own?.troubles ?? []),
    join && joinFacts(model, pair, at, own),
    !join && unseenNotes(drawn), // a join's reason says it
    chart,
    match && (own?.crossings && hasWays ? sharedOnFlowsSection(own) : sharedSection(model, pair)),
    section(
      `${join ? "Paths" : "Path"}${hasWays ? " of one flow" : ""}`,
      ladder(model, pair.ladder, receiver),
      [pair.path, pair.primary_path].some((path) => path?.hops.some((hop) => hop.health)) && note(pair.hop_warning),
    ),
    otherWaysSection(model, drawn),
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

function sharedSection(model, pair) {
  const { shared_routers: shared, shared_routers_range: range } = pair.join.match;
  const stretch = (routers) =>
    html(
      "p.stretch",
      routers[0].certain ? pill("proven") : pill("likely", "possible"),
      routers.map(({ node }, place) => [place > 0 && " → ", nodeLink(model.byId.get(node))]),
    );
  return (
    shared.length > 0 &&
    section(
      "Shared stretches",
      pair.ladder.stretches.map(stretch),
      range[1] > shared.length && note("More may be shared where the paths are unseen."),
    )
  );
}
