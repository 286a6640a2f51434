"""Checking the operator's expectations. It takes proof to break one, and proof for every flow to keep it."""

from __future__ import annotations

import ipaddress
from collections.abc import Mapping, Sequence

from monitord.config import Expectation
from monitord.model.doubts import Doubt, Effect, first_with, reasons
from monitord.model.pairs import PairResult, ReceiverResult, Sources
from monitord.model.report import Outcome
from monitord.owners.graph_owners import GraphOwners
from monitord.sharing.disjointness import Compliance, Disjointness
from monitord.sharing.exemptions import Listed
from monitord.sharing.receiver_matches import FlowMatches
from probes.addresses import parse
from probes.interfaces import Router, interface_key
from probes.match import OPEN, Match
from probes.router_map import shared_node
from probes.routers.graph import RouterGraph

_MOST_ROUTERS_NAMED = 8


class Expectations:
    def __init__(
        self,
        expectations: Sequence[Expectation],
        routers: Mapping[str, Sequence[str]],
        own: Sequence[str] = (),
    ) -> None:
        self._expectations = expectations
        self._names = {address: name for name, addresses in routers.items() for address in addresses}
        self._prefixes = {
            each.name: [
                ipaddress.ip_network(text) for place in each.joins_at for text in routers.get(place, [place])
            ]
            for each in expectations
            if each.joins_at
        }
        self._listed = {each.name: Listed([*own, *(each.except_ or ())], routers) for each in expectations}

    def pairs(
        self, sources: Sequence[str], receivers: Mapping[str, object]
    ) -> dict[str, list[tuple[str, str]]]:
        """For each receiver, the sources that must be compared."""
        wanted: dict[str, list[tuple[str, str]]] = {}
        for each in self._expectations:
            for receiver in each.receivers or receivers:
                wanted.setdefault(receiver, []).append(pair_of(each, sources))
        return wanted

    def check(
        self,
        sources: Sequence[str],
        results: Mapping[str, ReceiverResult],
        graph: RouterGraph,
        owners: GraphOwners | None,
    ) -> list[tuple[Outcome, bool]]:
        """Each outcome, and whether this round checked the paths that it rests on."""
        outcomes = []
        for each in self._expectations:
            pair = pair_of(each, sources)
            known: dict[int, tuple[bool | None, str]] = {}  # receivers that are reached alike stand alike
            for receiver in each.receivers or results:
                result = results[receiver].pairs[pair]
                if id(result) not in known:
                    known[id(result)] = self._judge(each, pair, result, graph, owners)
                is_fresh = not result.doubt(Effect.NO_PATH, Effect.STALE) and bool(result.compared)
                outcomes.append((Outcome(each.name, receiver, *known[id(result)]), is_fresh))
        return outcomes

    def _judge(
        self,
        expectation: Expectation,
        pair: Sources,
        result: PairResult,
        graph: RouterGraph,
        owners: GraphOwners | None,
    ) -> tuple[bool | None, str]:
        if not (result.compared if expectation.share_no else result.matches):
            return None, f"the join of {pair[0]} and {pair[1]} is unknown, as {result.doubts[0].reason}"
        doubts: Sequence[Doubt] = result.doubts
        if expectation.share_no:
            paths = Disjointness(result, self._listed[expectation.name], graph, owners, self._label)
            found = paths.of_routers() if expectation.share_no == "router" else paths.of_networks()
            doubts = paths.doubts
        elif expectation.max_shared_hops is not None:
            found = self._shares_too_much(result, expectation.max_shared_hops, graph)
        else:
            found = self._joins_elsewhere(result.matches, expectation, graph)
        if found.broken:
            uplink = result.verdict.uplink
            return True, found.detail + (f". Both sources leave by {uplink}" if uplink else "")
        if doubt := _why_unchecked(found, doubts):
            return None, f"{found.detail}. It cannot be checked, as {doubt}"
        flows = result.doubt(Effect.OTHER_FLOWS)
        return found.broken, found.detail + (f". Other flows may differ, as {flows.reason}" if flows else "")

    def _shares_too_much(self, result: PairResult, limit: int, graph: RouterGraph) -> Compliance:
        """It is about the two flows that share most."""
        main, flows = result.matches[0], result.flows
        least, most = flows.worst if flows else main.shared_range
        broken = True if least > limit else False if most <= limit else None
        count = str(least) if least == most else f"{least} or more" if most == OPEN else f"{least} to {most}"
        hops = ("hop" if count == "1" else "hops") + (
            " on some flows" if flows and flows.least < least else ""
        )
        detail = f"{main.theirs.source} and {main.ours.source} share {count} {hops}; expected at most {limit}"
        if broken:
            shared = [
                shared_node(match.sides, each, graph) for match, each, _ in result.crossings if each.certain
            ]
            labels = [self._label(each) for each in shared[:_MOST_ROUTERS_NAMED]]
            detail += f". Both cross {', '.join(labels)}" + " and more" * (len(shared) > len(labels))
        return Compliance(broken, detail)

    def _joins_elsewhere(
        self, flow_matches: FlowMatches, expectation: Expectation, graph: RouterGraph
    ) -> Compliance:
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
        return Compliance(
            broken,
            f"{expectation.source} {verb} at {where}; expected {' or '.join(expectation.joins_at or ())}",
        )

    def _label(self, router: Router) -> str:
        name = next(filter(None, map(self._names.get, router.addresses)), None)
        address = next(iter(router.addresses), "a silent router")
        return f"{name} ({address})" if name else address


def _why_unchecked(found: Compliance, doubts: Sequence[Doubt]) -> str | None:
    """An unseen stretch counts only where it has kept the expectation from being settled."""
    if doubt := first_with(doubts, Effect.STALE, Effect.UNANSWERED, Effect.TUNNELLED, Effect.UNVERIFIED):
        return doubt.reason
    unseen = reasons(first_with(doubts, Effect.UNSEEN), first_with(doubts, Effect.HIDDEN))
    if found.broken is None and (unseen or found.doubt):
        return unseen or found.doubt
    return reasons(first_with(doubts, Effect.UNEXPLORED))


def _addresses(match: Match, step: int, graph: RouterGraph) -> list[str]:
    hops = zip(match.sides, match.hops_at(step), strict=True)
    keys = (interface_key(side.source, address) for side, hop in hops for address in hop.addresses)
    return [address for key in keys for address in graph.proven_addresses(key)]


def pair_of(expectation: Expectation, sources: Sequence[str]) -> tuple[str, str]:
    """The later source first."""
    earlier, later = sorted(expectation.sources or [sources[0], str(expectation.source)], key=sources.index)
    return later, earlier
