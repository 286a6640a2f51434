"""Which tests could settle whether two hops are one router. The cheapest come first."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from itertools import product

from probes.addresses import is_site_local, lan_neighbours, likely_gateways, mates, parse
from probes.ambiguity import Ambiguous
from probes.evidence import Evidence
from probes.interfaces import Position, Side
from probes.model import Protocol
from probes.requests import HopTest, PairTest, Ping, Test
from probes.results import ANSWERED, REACHED, HopTestOutcome, Result
from probes.routers.evidence.alias_cache import AliasCache
from probes.routers.graph import RouterGraph
from probes.routers.matching.arrival import second_opinions

# More tries at the branch that load balancing took the trace along.
_FLOWS, _MORE_FLOWS = range(1, 6), range(6, 17)
_MOST_OTHER_LINKS = 3
_MOST_CROSSINGS_SOUGHT = 4  # for each pair of paths
_MOST_BYSTANDERS = 2  # further sources whose distances may tell two routers apart


_Stage = list[HopTest | PairTest]
_Probes = list[tuple[Position, str]]  # the hop whose source and TTL to use, and the address


class _Pair:
    def __init__(self, ours: Position, theirs: Position, destination: str, ambiguous: Ambiguous) -> None:
        self._ambiguous = ambiguous
        self.sides = (ours, theirs)
        self.enter_alike = ours.next is not None and ours.next == theirs.next
        # Where both traces end, the receiver may be next, though it does not answer.
        self.following = [ours.next, theirs.next] if ours.next_key or theirs.next_key else [destination]
        self.one_plan = (
            is_site_local(destination)
            or ours.address == theirs.address
            or (self.enter_alike and is_site_local(str(ours.next)))
        )

    def probes(self, addresses: Sequence[str | None]) -> _Probes:
        return [
            (side, each)
            for side in self.sides
            for each in dict.fromkeys(addresses)
            if each and _can_probe(each, self.one_plan or each == side.next, self._ambiguous)
        ]


class AliasTestPlan:
    """Collects, for one pair of paths, the tests that are wanted and those in use that rested on silence."""

    def __init__(
        self,
        graph: RouterGraph,
        alias_cache: AliasCache,
        destination: str,
        protocol: Protocol,
        sources: Sequence[str],
    ) -> None:
        """`sources` are the ones that can run alias tests now."""
        self._sources = sources
        self._protocol = protocol  # of the traces
        self.wanted: dict[Test, None] = {}
        self.doubted: dict[Test, None] = {}
        self._graph = graph
        self._alias_cache = alias_cache
        self._destination = destination

    def result(self, test: HopTest | PairTest) -> Result | None:
        result = self._alias_cache.results.get(test)
        if result is None:
            self.wanted[test] = None
        elif result.doubts:
            self.doubted[test] = None
        return result

    def ask_who_answers(self, side: Side) -> None:
        for hop_test in second_opinions(side, self._protocol, self._alias_cache):
            self.result(hop_test)

    def measure_distances(
        self, hops: Sequence[Position], sources: Iterable[str] = (), *, one_plan: bool = False
    ) -> bool:
        """Have the sources, by default the hops' own, ping all these hops in one round.

        False until they have.
        """
        one_plan = one_plan or is_site_local(self._destination)
        addresses = [
            each.address
            for each in hops
            if each.address and _can_probe(each.address, one_plan, self._graph.ambiguous)
        ]
        measured = True
        for source in sources or dict.fromkeys(each.source for each in hops) if len(addresses) > 1 else ():
            pings = [Ping(source, address) for address in addresses]
            if not set.intersection(*map(self._alias_cache.rounds_of, pings)):
                self.wanted.update(dict.fromkeys(pings))
                measured = False
        return measured

    def look_for_crossings(self, ours: Sequence[Position], theirs: Sequence[Position]) -> None:
        """Look for shared routers that ignore pings.

        Each of them silently drops the probes to its own addresses.
        """
        one_plan, graph = is_site_local(self._destination), self._graph
        unmeasured = [
            [
                each
                for each in path
                if each.address
                and _can_probe(each.address, one_plan, graph.ambiguous)
                and not graph.has_answered(each.key)
            ]
            for path in (ours, theirs)
        ]
        pairs = [(one, other) for one, other in product(*unmeasured) if not graph.proven(one.key, other.key)]
        # Balanced branches are mostly of one length, so crossings are mostly equally far from the join.
        pairs.sort(key=lambda pair: abs(pair[0].ttl - ours[-1].ttl - pair[1].ttl + theirs[-1].ttl))
        for one, other in pairs[:_MOST_CROSSINGS_SOUGHT]:
            crossing = (one.hop_test(str(other.address)), other.hop_test(str(one.address)))
            outcomes = [each.verdict for each in map(self.result, crossing) if each]
            if HopTestOutcome.IGNORED in outcomes and len(outcomes) == 2:
                self.settle(one, other)

    def compare_first_hops(self, ours: Position, theirs: Position) -> None:
        """One box in front of both lines has both gateways' addresses, and the near ends of both lines."""
        tests = self._graph.gateways.tests(ours, theirs)
        if tests is None or None in [self.result(test) for test in tests]:
            return
        if not (self._graph.needs_no_test(ours.key, theirs.key) or ours.hop.inferred or theirs.hop.inferred):
            far_ends = [each for each in (ours.next, theirs.next) if each]
            public = [each for each in far_ends if _can_probe(each, False, self._graph.ambiguous)]
            for stage in self._link_tests([*product((ours, theirs), public)]):
                if None in [self.result(test) for test in stage]:
                    return

    def settle(self, ours: Position, theirs: Position) -> None:
        """Ask for the first stage of tests that has not been run."""
        if self._graph.needs_no_test(ours.key, theirs.key) or ours.hop.inferred or theirs.hop.inferred:
            return
        for stage in self._stages(ours, theirs):
            if None in [self.result(test) for test in stage]:
                return

    def _stages(self, ours: Position, theirs: Position) -> Iterator[_Stage]:
        """Each stage is worked out only once those before it have their results."""
        pair = _Pair(ours, theirs, self._destination, self._graph.ambiguous)
        if not pair.enter_alike:
            if not self.measure_distances(pair.sides, one_plan=pair.one_plan):
                return
            if (known := self._graph.proven(ours.key, theirs.key)) and not known.same:
                return
        links = pair.probes(pair.following)
        yield from self._link_tests(links)
        if not self.measure_distances(pair.sides, one_plan=pair.one_plan):
            return
        crossing = [
            (side, each) for side, each in pair.probes([ours.address, theirs.address]) if each != side.address
        ]
        yield [side.hop_test(address) for side, address in crossing]
        presumed = self._graph.relate(ours, theirs)
        if presumed.proven and presumed.evidence is not Evidence.OTHER_INTERFACE:
            return
        bystanders = [each for each in self._sources if each not in (ours.source, theirs.source)]
        if not self.measure_distances(pair.sides, bystanders[:_MOST_BYSTANDERS]):
            return
        yield from self._link_tests(pair.probes(self._other_links(pair)))
        yield [*self._guessed_ends(pair, links), *self._incoming_links(crossing)]
        last: _Stage = [*self._other_flows(links, _FLOWS)]
        if len(crossing) == 2:
            last.append(PairTest(ours.source, str(ours.address), str(theirs.address)))
        yield last
        if self._protocol is not Protocol.ICMP and pair.enter_alike:
            yield [*self._other_flows(links, _MORE_FLOWS)]

    def _link_tests(self, links: _Probes) -> Iterator[_Stage]:
        """Probe a link's far end and its mate, as a /30 and then as a /31."""
        yield [side.hop_test(end) for side, far in links for end in (far, *mates(far)[:1])]
        # On a /30 the /31 mate is silent, and silence is slow, so it waits if the first guess answers at all.
        answered = {
            far
            for side, far in links
            for near in mates(far)[:1]
            if self._outcome(side.hop_test(near)) in ANSWERED
        }
        yield [side.hop_test(near) for side, far in links if far not in answered for near in mates(far)[1:]]

    def _other_links(self, pair: _Pair) -> list[str]:
        """The hops that follow either router on the paths to other receivers."""
        onward = (
            self._graph.behaviour.onward.get(self._graph.proven_key(side.key), ()) for side in pair.sides
        )
        addresses = {str(address) for each in onward for address, _ in each}
        return sorted(addresses.difference(pair.following))[:_MOST_OTHER_LINKS]

    def _guessed_ends(self, pair: _Pair, links: _Probes) -> Iterator[HopTest]:
        """Tests of the remaining addresses that the hop may have on its next link."""
        is_lan = pair.enter_alike and not any(
            self._reached(side, near) for side, far in links for near in mates(far)
        )
        for side, far in links:
            if far not in self._graph.links_of_30:
                yield from map(side.hop_test, mates(far))
            if is_lan:
                yield from map(
                    side.hop_test, (likely_gateways if far == self._destination else lan_neighbours)(far)
                )

    def _incoming_links(self, crossing: _Probes) -> Iterator[HopTest]:
        """The other's address is reached like this hop's own, so see whether its mate lies just beyond."""
        for side, near in crossing:
            if side.address and self._outcome(side.hop_test(near)) is HopTestOutcome.OWNS:
                yield from (
                    HopTest(side.source, far, side.probe_ttl + 1, far, side.address)
                    for far in mates(near)[:1]
                )

    def _other_flows(self, links: _Probes, flows: range) -> Iterator[HopTest]:
        """Tests with other flows, where the probe for the hop's next link took another ECMP branch.

        They have the traces' protocol, since few routers balance ICMP by flow.
        """
        for side, far in links:
            if side.next == far and self._outcome(side.hop_test(far)) is HopTestOutcome.ASTRAY:
                owned = [near for near in mates(far) if self._reached(side, near)]
                if self._protocol is Protocol.ICMP:
                    yield from (side.hop_test(end, f) for near in owned for end in (near, far) for f in flows)
                elif owned:
                    yield from (side.hop_test(far, f)._replace(protocol=self._protocol) for f in flows)

    def _outcome(self, hop_test: HopTest) -> HopTestOutcome | None:
        result = self._alias_cache.results.get(hop_test)
        return result and result.verdict

    def _reached(self, side: Position, address: str) -> bool:
        return self._outcome(side.hop_test(address)) in REACHED


def _can_probe(address: str, one_plan: bool, ambiguous: Ambiguous) -> bool:
    """A site-local address that another source saw may be some other machine's here."""
    return (
        parse(address) is not None and address not in ambiguous and (one_plan or not is_site_local(address))
    )
