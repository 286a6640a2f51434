"""For each pair of sources, one sentence on whether they are apart."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Hashable, Iterator, Sequence
from itertools import chain
from math import comb
from typing import Any

from monitord.model.doubts import Effect
from monitord.model.networks import CrossedBy
from monitord.model.pairs import MOST_SOURCES_PAIRED_UP, PairResult, Sources, Standing, Verdict
from monitord.model.report import Report, Topology
from monitord.views.names import Names
from monitord.views.wording import counted, in_a_row
from probes.addresses import is_site_local

_RECEIVERS_NAMED = 3
_ASSUMPTIONS_NAMED = 2
_NETWORK_FLOWS = {
    CrossedBy.EVERY_FLOW: "",
    CrossedBy.SOME_FLOWS: " on some flows",
    CrossedBy.FORMER_FLOWS: " in earlier traces, but no longer in the latest",
}
_RANKS = {standing: rank for rank, standing in enumerate(Standing)}

_Alike = dict[str, Verdict]  # by receiver: verdicts that one sentence can tell


def verdict_documents(report: Report, names: Names) -> list[dict[str, Any]]:
    """The worst first."""
    topology = report.topology
    grouped = [(pair, groups) for pair in topology.pairs if (groups := _grouped(pair, topology))]
    grouped.sort(key=lambda each: _RANKS[_first(each[1][0]).standing])
    return [_document((earlier, later), groups, names) for (later, earlier), groups in grouped]


def verdict_sentence(sources: tuple[str, str], receiver: str, verdict: Verdict, names: Names) -> str:
    """For one receiver. The earlier source comes first."""
    return f"{_text(sources, {receiver: verdict}, 1, names)}."


def perhaps_own(topology: Topology) -> list[str]:
    """The shared routers that stand where a firewall does: first, or among the private first hops."""
    found: dict[str, None] = {}
    for _, result in chain.from_iterable(map(topology.results_of, topology.pairs)):
        if result.verdict.standing is Standing.APART or result.verdict.own_router or not result.compared:
            continue
        main = result.compared[0]
        for shared in main.shared_routers[:1]:
            starts = [side.trace.hops[:ttl] for side, ttl in zip(main.sides, shared[:2], strict=True)]
            if all(
                len(hops) == 1 or all(is_site_local(hop.address or "") for hop in hops) for hops in starts
            ):
                found |= {hops[-1].address: None for hops in starts if hops[-1].address}
    return [*found]


def own_advice(addresses: Sequence[str]) -> str:
    verb = "are" if len(addresses) > 1 else "is"
    return (
        f"If {in_a_row(addresses, _RECEIVERS_NAMED)} {verb} your own equipment, "
        f"list it under `own` in a config, or give `compare` or `init` `--own {addresses[0]}`. "
        "The verdict then starts beyond it."
    )


def unjudged_pairs(sources: int, judged: int) -> dict[str, Any] | None:
    """How many pairs of that many sources have no verdict, with the sentence that every output shows."""
    count = comb(sources, 2) - judged
    return {"count": count, "text": not_judged(count)} if count and sources > MOST_SOURCES_PAIRED_UP else None


def not_judged(count: int) -> str:
    return (
        f"With more than {MOST_SOURCES_PAIRED_UP} sources, only pairs with the primary and those that an "
        f"expectation names are judged, so {counted(count, 'other pair')} may share anything."
    )


def shared_networks(result: PairResult, *, is_reversed: bool = False) -> list[dict[str, Any]]:
    """In the order of the later source's path, or with `is_reversed` of the earlier one's."""
    shared = sorted(result.networks.shared, key=lambda each: each.other_ttl if is_reversed else each.ttl)
    return [
        {"asn": system.asn, "name": system.name, "certain": each.certain}
        for each in shared
        for system in each.network.systems
    ]


def _grouped(pair: Sources, topology: Topology) -> list[_Alike]:
    """The worst and commonest first."""
    groups: dict[Hashable, _Alike] = {}
    for name in topology.receivers:
        verdict = topology.results[name].pairs[pair].verdict
        groups.setdefault(_subject(verdict), {})[name] = verdict
    return sorted(groups.values(), key=lambda each: (_RANKS[_first(each).standing], -len(each)))


def _subject(verdict: Verdict) -> Hashable:
    if verdict.standing is Standing.APART:
        return verdict.standing, verdict.ends_in_own_network
    if verdict.doubt:
        return verdict.standing, verdict.doubt.kind.remedy
    shared = verdict.uplink or verdict.network or verdict.router
    return verdict.standing, verdict.is_stale, verdict.network_flows, shared


def _first(alike: _Alike) -> Verdict:
    return next(iter(alike.values()))


def _document(sources: tuple[str, str], groups: list[_Alike], names: Names) -> dict[str, Any]:
    total = sum(map(len, groups))
    texts = [_text(sources, each, total, names) for each in groups]
    return {
        "sources": list(sources),
        "standing": str(_first(groups[0]).standing),
        "summary": "; ".join([texts[0], *_the_rest(groups)]) + ".",
        "findings": [
            {
                "standing": str(_first(each).standing),
                "receivers": list(each),
                "text": f"{text}.",
                "network": _network(_first(each)),
                "router": list(_commonest_router(each)[0] or ()),
            }
            for each, text in zip(groups, texts, strict=True)
        ],
    }


def _network(finding: Verdict) -> dict[str, Any] | None:
    network = None if finding.uplink else finding.network
    return network and {"asn": network.asn, "name": network.name}


def _the_rest(groups: list[_Alike]) -> Iterator[str]:
    counts = Counter(finding.standing for each in groups[1:] for finding in each.values())
    words = {
        Standing.SHARED: "they share something else",
        Standing.UNKNOWN: "it cannot be told",
        Standing.APART: "they are apart",
    }
    return (f"toward {counts[each]:,} more {words[each]}" for each in Standing if counts[each])


def _text(sources: tuple[str, str], alike: _Alike, total: int, names: Names) -> str:
    both, finding = " and ".join(sources), _first(alike)
    is_all = len(alike) == total > _RECEIVERS_NAMED
    toward = f"toward all {total:,} receivers" if is_all else f"toward {in_a_row(alike, _RECEIVERS_NAMED)}"
    whose = "each receiver's" if len(alike) > 1 else "the receiver's"
    beyond = _beyond_own_equipment(alike, names)
    if finding.standing is Standing.APART:
        end = f"{whose} {'own network' if finding.ends_in_own_network else 'last router'}"
        return f"{beyond}{both} are apart until {end}, {toward}{_what_it_rests_on(alike.values())}"
    if doubt := finding.doubt:
        is_alike = all(each.doubt == doubt for each in alike.values())
        reason = (
            "they share no router on the way, but " * (doubt.kind.effect is Effect.NETWORK) + doubt.reason
        )
        reason = reason if is_alike else f"toward {next(iter(alike))}, for one, {reason}"
        return (
            f"Cannot tell whether {both} are apart {toward}: {reason}; settling it takes {doubt.kind.remedy}"
        )
    if finding.uplink:
        return f"{both} both leave by {finding.uplink}, {toward}"
    when = ", when last seen," * finding.is_stale
    is_past = finding.is_stale or finding.network_flows is CrossedBy.FORMER_FLOWS
    return f"{beyond}{both}{when} share{'d' * is_past} {_what_is_shared(sources, alike, names)}, {toward}"


def _what_is_shared(sources: tuple[str, str], alike: _Alike, names: Names) -> str:
    network, hop = _first(alike).network, _hop(sources, alike)
    network = network and network.together_with(each.network for each in alike.values() if each.network)
    addresses, count = _commonest_router(alike)
    where = f"{network and network.label} from {hop}{_NETWORK_FLOWS[_first(alike).network_flows]}"
    if addresses is None:
        common = Counter(each.common_address for each in alike.values() if each.common_address).most_common(1)
        if not common:
            is_current = _first(alike).network_flows is not CrossedBy.FORMER_FLOWS
            return where + ", though no router in it is seen to be shared" * is_current
        return f"{where}, and both show {names.label([common[0][0]])}{_for_some(common[0][1], alike)}"
    router = f"the router {names.label(addresses)}" if addresses else "a silent router"
    crossing = [each for each in alike.values() if each.router and each.router.addresses == addresses]
    flows = "" if all(each.on_every_flow for each in crossing) else " on some flows"
    if not network:
        return f"{router}{flows}, at {hop}"
    return f"{where}, and {router}{flows}{_for_some(count, alike)}"


def _for_some(count: int, alike: _Alike) -> str:
    return f" for {count:,} of them" if count < len(alike) else ""


def _beyond_own_equipment(alike: _Alike, names: Names) -> str:
    own = next((each.own_router for each in alike.values() if each.own_router), None)
    return f"Beyond your own {names.label(own.addresses)}, which both cross, " if own else ""


def _what_it_rests_on(verdicts: Collection[Verdict]) -> str:
    text = ""
    if flows := min((each.flows_seen for each in verdicts if each.flows_seen), default=0):
        text += f", on the {flows} flows seen" if flows > 1 else ", on the one flow seen"
    if any(each.is_untested for each in verdicts):
        text += ", as far as traces without alias tests show"
    assumed = [*dict.fromkeys(f"that {doubt.assumption}" for each in verdicts for doubt in each.assumed)]
    if rest := len(assumed[_ASSUMPTIONS_NAMED:]):
        assumed[_ASSUMPTIONS_NAMED:] = [f"the like of {rest:,} more stretch{'es' * (rest > 1)}"]
    return f"{text}, assuming {', and '.join(assumed)}" if assumed else text


def _hop(sources: tuple[str, str], alike: _Alike) -> str:
    """On the path that gets there later, as the other may start in that network."""
    ttls = [{each.ttls[place] for each in alike.values()} for place in (0, 1)]
    place = min(ttls[1]) > min(ttls[0])
    span = f"hop {min(ttls[place])}" + f" to {max(ttls[place])}" * (len(ttls[place]) > 1)
    return span if ttls[0] == ttls[1] else f"{span} of {sources[place]}"


def _commonest_router(alike: _Alike) -> tuple[tuple[str, ...] | None, int]:
    routers = Counter(each.router.addresses for each in alike.values() if each.router)
    return routers.most_common(1)[0] if routers else (None, 0)
