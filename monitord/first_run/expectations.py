"""The strongest expectations that one round proves to be kept. The daemon's own check judges each."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, Literal, NamedTuple

from monitord.config import Expectation
from monitord.model.pairs import PairResult
from monitord.model.report import Outcome, Report, Topology
from monitord.round.monitor import Monitor
from monitord.views.names import Names
from probes.router_map import shared_node

_MOST_HOPS = 255

Form = Literal["network", "router", "count"]


class Exemption(NamedTuple):
    entry: str  # as `except` takes it
    label: str
    is_certain: bool


class Terms(NamedTuple):
    sources: tuple[str, str]
    form: Form
    exemptions: tuple[Exemption, ...] = ()
    limit: int = 0  # for a count

    def expectation(self, name: str, receivers: Sequence[str]) -> Expectation:
        keys: dict[str, Any] = {"name": name, "sources": self.sources, "receivers": receivers}
        if self.form == "count":
            return Expectation.model_validate(keys | {"max_shared_hops": self.limit})
        entries = [each.entry for each in self.exemptions]
        return Expectation.model_validate(keys | {"share_no": self.form, "except": entries or None})


class Gap(NamedTuple):
    """Why nothing is proven of two sources."""

    sources: tuple[str, str]
    reason: str


class Proven(NamedTuple):
    """Each with its receivers."""

    kept: dict[Terms, list[str]]
    gaps: dict[Gap, list[str]]


def proven_today(monitor: Monitor, report: Report, names: Names) -> Proven:
    topology = report.topology
    candidates: dict[tuple[str, tuple[str, str]], tuple[PairResult, list[Terms]]] = {}
    for later, earlier in topology.pairs:
        for receivers, result in topology.results_of((later, earlier)):
            offered = list(_candidates((earlier, later), result, topology, names))
            candidates |= {(receiver, (earlier, later)): (result, offered) for receiver in receivers}
    asked: dict[Terms, list[str]] = {}
    for (receiver, _), (_, each) in candidates.items():
        for terms in each:
            asked.setdefault(terms, []).append(receiver)
    outcomes = _judged(asked, monitor, report)
    proven = Proven({}, {})
    for (receiver, pair), (result, each) in candidates.items():
        chosen = _strongest([terms for terms in each if outcomes[terms, receiver].broken is False])
        for terms in chosen:
            proven.kept.setdefault(terms, []).append(receiver)
        if not chosen:
            reason = result.doubts[0].reason if result.doubts else outcomes[each[-1], receiver].detail
            proven.gaps.setdefault(Gap(pair, reason), []).append(receiver)
    return proven


def _candidates(
    pair: tuple[str, str], result: PairResult, topology: Topology, names: Names
) -> Iterator[Terms]:
    """Of each form, the strictest first. The receiver's own come last on a path, and need no exemption."""
    if topology.owners.is_known and result.matches:
        networks = [
            Exemption(f"AS{each.network.asn}", each.network.label, each.certain)
            for each in result.networks.shared
            if each.network.asn
        ]
        yield from (Terms(pair, "network", tuple(networks[:count])) for count in range(len(networks) + 1))
    found: dict[str, Exemption] = {}
    for match, shared, _ in sorted(result.crossings, key=lambda each: each.shared.other_ttl):
        if addresses := shared_node(match.sides, shared, topology.graph).addresses:
            found.setdefault(addresses[0], Exemption(addresses[0], names.label(addresses), shared.certain))
    routers = tuple(found.values())
    yield from (Terms(pair, "router", routers[:count]) for count in range(len(routers) + 1))
    # A silent router cannot be listed, but it can be counted.
    yield from (
        Terms(pair, "count", limit=count) for count in range(min(len(result.crossings), _MOST_HOPS) + 1)
    )


def _judged(
    asked: dict[Terms, list[str]], monitor: Monitor, report: Report
) -> dict[tuple[Terms, str], Outcome]:
    named = {str(number): terms for number, terms in enumerate(asked)}
    expectations = [terms.expectation(name, asked[terms]) for name, terms in named.items()]
    monitor.analyzer.configure(monitor.analyzer.options._replace(expectations=expectations))
    return {(named[each.expectation], each.receiver): each for each in monitor.reconsider(report).outcomes}


def _strongest(kept: Sequence[Terms]) -> list[Terms]:
    first = {terms.form: terms for terms in reversed(kept)}
    network, router = first.get("network"), first.get("router")
    if network is None:
        return list(kept[:1])
    # Two paths through one carrier may still keep to different routers of it.
    adds_to_it = router and network.exemptions and not router.exemptions
    return [network, router] if router and adds_to_it else [network]
