"""All the matches toward one receiver. Receivers behind one router, reached alike, share theirs."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence

from monitord.model.pairs import Sources
from monitord.model.report import Merge
from probes.addresses import is_site_local
from probes.interfaces import Side
from probes.match import AcrossFlows, Match
from probes.model import Trace
from probes.routers.graph import RouterGraph
from probes.routers.matching.flows import across_flows

FlowMatches = tuple[Match, ...]
"""The match of two sources' main flows, and then those of their other ECMP paths."""

Inputs = tuple[Mapping[str, Trace], Mapping[str, Sequence[Trace]]]  # by source: main traces, and other flows


class ReceiverMatches:
    __slots__ = (
        "_across",
        "_merges",
        "flow_matches",
        "graph",
        "inputs",
        "is_waiting",
        "merge_pairs",
        "merges_with",
        "model",
        "route",
    )

    def __init__(
        self, inputs: Inputs, route: Hashable, graph: RouterGraph, flow_matches: Mapping[Sources, FlowMatches]
    ) -> None:
        self.inputs = inputs
        self.route = route
        self.graph = graph  # the oldest that any of these was read from
        self.flow_matches = flow_matches
        self.merges_with: Mapping[str, str] = {}  # for each source, the earlier one that it merges with first
        self.merge_pairs: Sequence[Sources] = ()  # those that had to be compared to learn that
        self.is_waiting = False  # for active tests
        self.model: ReceiverMatches | None = None  # another receiver's, if these are a copy of them
        self._across: dict[Sources, AcrossFlows] = {}
        self._merges: dict[str, Merge] = {}

    @property
    def original(self) -> ReceiverMatches:
        """The matches that were worked out: its model's if it is a copy, else its own."""
        return self.model or self

    def copy_for(self, inputs: Inputs) -> ReceiverMatches:
        copy = ReceiverMatches(inputs, self.route, self.graph, _Readdressed(self.flow_matches, inputs[0]))
        copy.merges_with, copy.is_waiting, copy.model = self.merges_with, self.is_waiting, self
        return copy

    def merge_of(self, source: str) -> Merge | None:
        if self.model and not self.is_waiting:  # while it waits, a merge may seem to be at the receiver
            return self.model.merge_of(source)
        if source not in self._merges and (other := self.merges_with.get(source)):
            self._merges[source] = Merge(other, self.flow_matches[source, other][0])
        return self._merges.get(source)

    def across_flows(self, pair: Sources, graph: RouterGraph) -> AcrossFlows | None:
        """None where each source has one path."""
        if not self.model and len(self.flow_matches[pair]) > 1 and pair not in self._across:
            self._across[pair] = across_flows(self.flow_matches[pair], graph)
        return self._across.get(pair)

    def own_matches(self) -> Iterator[Match]:
        """A copy has none: its model's tests serve it too."""
        return (
            each
            for flow_matches in (() if self.model else self.flow_matches.values())
            for each in flow_matches
        )

    @property
    def holds_for_its_neighbours(self) -> bool:
        """Whether all paths are proven to end at one router, so that nothing turns on the receiver."""
        return all(each.least for each in self.own_matches())


def route_of(inputs: Inputs) -> Hashable:
    """All that matching reads of a receiver's traces, but for its address. None where that matters anyway."""
    traces, other_flows = inputs
    destinations = {trace.destination for trace in traces.values()}
    if other_flows or len(destinations) != 1:
        return None
    for trace in traces.values():
        if not (trace.arrived and trace.hops and trace.hops[-1].address) or trace.answers_as:
            return None
        if any(hop.others for hop in trace.hops):
            return None
    paths = tuple((source, *trace[1:]) for source, trace in traces.items())
    return _Route((paths, is_site_local(destinations.pop())))


class _Route:
    """Hashed once, as it holds every hop of every source."""

    __slots__ = ("_hash", "_value")

    def __init__(self, value: Hashable) -> None:
        self._value, self._hash = value, hash(value)

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Route) and self._value == other._value


class _Readdressed(Mapping[Sources, FlowMatches]):
    """Another receiver's matches with this one's traces, made when they are asked for."""

    __slots__ = ("_flow_matches", "_sides")

    def __init__(self, flow_matches: Mapping[Sources, FlowMatches], traces: Mapping[str, Trace]) -> None:
        self._flow_matches = flow_matches
        self._sides = {source: Side(source, trace) for source, trace in traces.items()}

    def __getitem__(self, pair: Sources) -> FlowMatches:
        if not (flow_matches := self._flow_matches[pair]):
            return ()
        match = Match._make((self._sides[pair[0]], self._sides[pair[1]], *flow_matches[0][2:]))
        return (match if match.likeliest else match._replace(router=(match.ours.trace.destination,)),)

    def __iter__(self) -> Iterator[Sources]:
        return iter(self._flow_matches)

    def __len__(self) -> int:
        return len(self._flow_matches)
