"""Checking the operator's expectations. It takes proof to break one, and proof for every flow to keep it."""

from __future__ import annotations

import ipaddress
from collections.abc import Hashable, Mapping, Sequence

from monitord.config import Expectation
from monitord.model.report import Coverage, Outcome
from monitord.owners.graph_owners import GraphOwners
from monitord.sharing.coverage import flow_coverage, why_unanswered
from monitord.sharing.disjointness import Disjointness, Finding
from monitord.sharing.exemptions import Listed
from monitord.sharing.observation import Observation
from monitord.sharing.reasons import why_more_may_be_shared, why_open, why_stale, why_unknown
from monitord.sharing.receiver_matches import FlowMatches, ReceiverMatches
from probes.addresses import parse
from probes.interfaces import Router, interface_key
from probes.match import OPEN, AcrossFlows, Crossing, Match
from probes.routers.graph import RouterGraph
from probes.routers.matching.match import shared_node

_MOST_ROUTERS_NAMED = 8


class Expectations:
    def __init__(self, expectations: Sequence[Expectation], routers: Mapping[str, Sequence[str]]) -> None:
        self._expectations = expectations
        self._names = {address: name for name, addresses in routers.items() for address in addresses}
        self._prefixes = {
            each.name: [
                ipaddress.ip_network(text) for place in each.joins_at for text in routers.get(place, [place])
            ]
            for each in expectations
            if each.joins_at
        }
        self._listed = {each.name: Listed(each.except_ or (), routers) for each in expectations}

    def pairs(
        self, sources: Sequence[str], receivers: Mapping[str, object]
    ) -> dict[str, list[tuple[str, str]]]:
        """For each receiver, the sources that must be compared."""
        wanted: dict[str, list[tuple[str, str]]] = {}
        for each in self._expectations:
            for receiver in each.receivers or receivers:
                wanted.setdefault(receiver, []).append(_pair(each, sources))
        return wanted

    def check(
        self,
        seen: Observation,
        graph: RouterGraph,
        matches: Mapping[str, ReceiverMatches],
        owners: GraphOwners | None,
    ) -> list[tuple[Outcome, bool]]:
        """Each outcome, and whether this round checked the paths that it rests on."""
        outcomes = []
        for each in self._expectations:
            source, other = _pair(each, seen.sources)
            findings: dict[Hashable, Finding] = {}
            for receiver in each.receivers or matches:
                flow_matches = matches[receiver].flow_matches.get((source, other))
                if not flow_matches:
                    detail = f"the join of {source} and {other} is unknown"
                    detail += f", as {why_unknown((source, receiver), other, seen)}"
                    outcomes.append((Outcome(each.name, receiver, None, detail), False))
                    continue
                unsettled = None
                if each.share_no:
                    # Receivers that are reached alike, in one network, stand alike.
                    network = owners and owners.origins.of(flow_matches[0].ours.trace.destination)
                    if (alike := (matches[receiver].model or matches[receiver], network)) not in findings:
                        paths = Disjointness(
                            flow_matches, self._listed[each.name], graph, owners, self._label
                        )
                        findings[alike] = (
                            paths.of_routers() if each.share_no == "router" else paths.of_networks()
                        )
                    broken, detail, unsettled = findings[alike]
                elif each.max_shared_hops is not None:
                    flows = matches[receiver].across_flows((source, other), graph)
                    broken, detail = self._shares_too_much(
                        flow_matches[0], flows, each.max_shared_hops, graph
                    )
                else:
                    broken, detail = self._joins_elsewhere(flow_matches, each, graph)
                stale = why_stale(flow_matches[0], receiver, seen)
                coverage, unseen_flows = flow_coverage(flow_matches[0], receiver, seen, graph)
                doubt = stale or why_unanswered(flow_matches[0], receiver, seen)
                doubt = doubt or why_more_may_be_shared(flow_matches[0], receiver, seen, graph)
                if broken and (uplink := seen.same_uplink.get(frozenset((source, other)))):
                    detail += f". Both sources leave by {uplink}"
                if not doubt and broken is None:
                    doubt = next(
                        filter(None, (why_open(each, receiver, seen) for each in flow_matches)), unsettled
                    )
                if not doubt and coverage is Coverage.UNFINISHED:
                    doubt = unseen_flows
                if doubt and not broken:
                    broken, detail = None, f"{detail}. It cannot be checked, as {doubt}"
                elif unseen_flows and not broken:
                    detail += f". Other flows may differ, as {unseen_flows}"
                outcomes.append((Outcome(each.name, receiver, broken, detail), not stale))
        return outcomes

    def _shares_too_much(
        self, main: Match, flows: AcrossFlows | None, limit: int, graph: RouterGraph
    ) -> tuple[bool | None, str]:
        """It is about the two flows that share most."""
        least, most = flows.worst if flows else main.shared_range
        broken = True if least > limit else False if most <= limit else None
        count = str(least) if least == most else f"{least} or more" if most == OPEN else f"{least} to {most}"
        hops = ("hop" if count == "1" else "hops") + (
            " on some flows" if flows and flows.least < least else ""
        )
        detail = f"{main.theirs.source} and {main.ours.source} share {count} {hops}; expected at most {limit}"
        if broken:
            crossings = (
                flows.crossings if flows else [Crossing(main, each, True) for each in main.shared_routers]
            )
            shared = [shared_node(match.sides, each, graph) for match, each, _ in crossings if each.certain]
            labels = [self._label(each) for each in shared[:_MOST_ROUTERS_NAMED]]
            detail += f". Both cross {', '.join(labels)}" + " and more" * (len(shared) > len(labels))
        return broken, detail

    def _joins_elsewhere(
        self, flow_matches: FlowMatches, expectation: Expectation, graph: RouterGraph
    ) -> tuple[bool | None, str]:
        main, prefixes = flow_matches[0], self._prefixes[expectation.name]
        routers = [
            _addresses(each, step, graph)
            for each in flow_matches
            for step in range(each.least, each.most + 1)
        ]
        inside = [
            any(a in prefix for a in map(parse, router) if a for prefix in prefixes) for router in routers
        ]
        broken = False if all(inside) else None if any(inside) or not all(routers) else True
        if any(each.is_open and not each.least for each in flow_matches):
            broken = None
        verb, where = (
            "joins" if main.is_certain else "likely joins",
            ", ".join(main.router) or "a silent router",
        )
        return (
            broken,
            f"{expectation.source} {verb} at {where}; expected {' or '.join(expectation.joins_at or ())}",
        )

    def _label(self, router: Router) -> str:
        name = next(filter(None, map(self._names.get, router.addresses)), None)
        address = next(iter(router.addresses), "a silent router")
        return f"{name} ({address})" if name else address


def _addresses(match: Match, step: int, graph: RouterGraph) -> list[str]:
    hops = zip(match.sides, match.hops_at(step), strict=True)
    keys = (interface_key(side.source, address) for side, hop in hops for address in hop.addresses)
    return [address for key in keys for address in graph.proven_addresses(key)]


def _pair(expectation: Expectation, sources: Sequence[str]) -> tuple[str, str]:
    """The later source first."""
    earlier, later = sorted(expectation.sources or [sources[0], str(expectation.source)], key=sources.index)
    return later, earlier
