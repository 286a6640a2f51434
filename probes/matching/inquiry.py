"""Which tests could settle whether two hops are one router. The cheapest come first."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

from probes.addresses import is_site_local, lan_neighbours, likely_gateways, mates, parse
from probes.evidence.claims import Evidence
from probes.evidence.interfaces import Position
from probes.evidence.knowledge import REACHED, Knowledge, PairTest, Ping, Question, Result, Test, Verdict
from probes.graph import RouterGraph
from probes.model import Protocol

_FLOWS = range(1, 6)  # more tries at the branch that load balancing took the trace along
_MOST_OTHER_LINKS = 3
_MOST_BYSTANDERS = 2  # further sources whose distances may tell two routers apart

_Stage = list[Question | PairTest]


class Inquiry:
    """Collects, for one pair of paths, the tests that are wanted and those in use that rested on silence."""

    def __init__(
        self,
        graph: RouterGraph,
        knowledge: Knowledge,
        destination: str,
        protocol: Protocol,
        sources: Sequence[str],
    ) -> None:
        """`sources` are those that can run tests now."""
        self._sources = sources
        self.protocol = protocol  # of the traces
        self.wanted: dict[Test, None] = {}
        self.doubted: dict[Test, None] = {}
        self._graph = graph
        self._knowledge = knowledge
        self._destination = destination

    def result(self, test: Question | PairTest) -> Result | None:
        result = self._knowledge.results.get(test)
        if result is None:
            self.wanted[test] = None
        elif result.doubts:
            self.doubted[test] = None
        return result

    def measure_distances(
        self, hops: Sequence[Position], sources: Iterable[str] = (), *, one_plan: bool = False
    ) -> bool:
        """Have the sources, by default their own, ping all these hops in one round. False until then."""
        one_plan = one_plan or is_site_local(self._destination)
        addresses = [each.address for each in hops if each.address and _can_probe(each.address, one_plan)]
        measured = True
        for source in sources or dict.fromkeys(each.source for each in hops) if len(addresses) > 1 else ():
            pings = [Ping(source, address) for address in addresses]
            if not set.intersection(*map(self._knowledge.rounds_of, pings)):
                self.wanted.update(dict.fromkeys(pings))
                measured = False
        return measured

    def settle(self, ours: Position, theirs: Position) -> None:
        """Ask for the first stage of tests that has not been run."""
        if self._graph.needs_no_test(ours.key, theirs.key) or ours.hop.inferred or theirs.hop.inferred:
            return
        for stage in self._stages(ours, theirs):
            if None in [self.result(test) for test in stage]:
                return

    def _stages(self, ours: Position, theirs: Position) -> Iterator[_Stage]:
        """Each stage is worked out only once those before it have their results."""
        sides, alike = (ours, theirs), ours.next is not None and ours.next == theirs.next
        one_plan = (
            is_site_local(self._destination)
            or ours.address == theirs.address
            or (alike and is_site_local(str(ours.next)))
        )

        def usable(side: Position, addresses: Iterable[str | None]) -> list[str]:
            known = dict.fromkeys(filter(None, addresses))
            return [each for each in known if _can_probe(each, one_plan or each == side.next)]

        if not alike and not self.measure_distances(sides, one_plan=one_plan):
            return
        # Where both traces end, the receiver may be next, though it does not answer.
        following = (ours.next, theirs.next) if ours.next_key or theirs.next_key else [self._destination]
        links = [(side, far) for side in sides for far in usable(side, following)]
        yield from self._link_tests(links)
        if alike and not self.measure_distances(sides, one_plan=one_plan):
            return
        crossing = [
            (side, address)
            for side, other in (sides, sides[::-1])
            for address in usable(side, [other.address])
        ]
        crossing = [(side, address) for side, address in crossing if address != side.address]
        yield [side.question(address) for side, address in crossing]
        presumed = self._graph.relate(ours, theirs)
        if presumed.proven and presumed.evidence is not Evidence.OTHER_INTERFACE:
            return
        bystanders = [each for each in self._sources if each not in (ours.source, theirs.source)]
        if not self.measure_distances(sides, bystanders[:_MOST_BYSTANDERS]):
            return
        # The other's address is reached at this TTL, so test the link that it is on.
        stage: _Stage = [
            side.question(far) for side, near in crossing if self._reached(side, near) for far in mates(near)
        ]
        if alike and not any(self._reached(side, mate) for side, far in links for mate in mates(far)):
            nearby = likely_gateways if ours.next == self._destination else lan_neighbours
            stage += [side.question(each) for side, far in links for each in nearby(far)]
        yield stage
        onward = self._graph.habits.onward
        others = sorted(
            {str(far) for side in sides for far, _ in onward.get(self._graph.proven_key(side.key), ())}
        )
        others = [each for each in others if each not in (ours.next, theirs.next)][:_MOST_OTHER_LINKS]
        yield from self._link_tests([(side, far) for side in sides for far in usable(side, others)])
        stage = [
            side.question(end, flow)
            for side, far in links
            for near in mates(far)
            if side.next == far and self._reached(side, near) and self._went_astray(side, far)
            for end in (near, far)
            for flow in _FLOWS
        ]
        if len(crossing) == 2:
            stage.append(PairTest(ours.source, str(ours.address), str(theirs.address)))
        yield stage

    def _link_tests(self, links: list[tuple[Position, str]]) -> Iterator[_Stage]:
        """Probe a link's far end and its mate, as a /30 and then as a /31."""
        yield [side.question(end) for side, far in links for end in (far, *mates(far)[:1])]
        found = {
            (side, far)
            for side, far in links
            if [self._verdict(side.question(end)) for end in (far, *mates(far)[:1])]
            == [Verdict.FORWARDS, Verdict.OWNS]
        }
        yield [
            side.question(near) for side, far in links if (side, far) not in found for near in mates(far)[1:]
        ]

    def _verdict(self, question: Question) -> Verdict | None:
        result = self._knowledge.results.get(question)
        return result and result.verdict

    def _reached(self, side: Position, address: str) -> bool:
        return self._verdict(side.question(address)) in REACHED

    def _went_astray(self, side: Position, address: str) -> bool:
        return self._verdict(side.question(address)) is Verdict.ASTRAY


def _can_probe(address: str, one_plan: bool) -> bool:
    """A site-local address that another source saw may be some other machine's here."""
    return parse(address) is not None and (one_plan or not is_site_local(address))
