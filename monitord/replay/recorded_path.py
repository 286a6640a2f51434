"""One pair's recorded traces, as a main trace and the other ways that its flows take.

A recording cannot be asked whether some flow still takes a hop, so the traces so far must show it.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Hashable, Iterable
from itertools import groupby, islice

from probes.forks import Fork, Vertex, forks, vertices, with_ecmp_path
from probes.model import Trace
from probes.routes import combined, conflicting_ttls, hop_at

_TRACES_KEPT = 64
_TRACES_AN_ECMP_PATH_LASTS = 32  # twice the cycle of Atlas's flows
# A balancer is a fair coin. These many flows, first all one way and then all the other, are no chance.
_FLOWS_IN_TWO_RUNS = 10
_FLOWS_IN_ONE_RUN = 16
_TRACES_OF_A_NEW_FLOW = 3
_LONGEST_BLIP = 2
_TRACES_LOOKED_AHEAD, _BLIPS_OF_A_BALANCER = 40, 5
_TRACES_TO_A_BLIP = 8  # routes that flap do so less often


class RecordedPath:
    def __init__(self, traces: Iterable[Trace]) -> None:
        """It takes the first at once, and each of the rest on `advance`."""
        self._coming = deque(traces)
        self.main = first = self._coming.popleft()
        self.ecmp_paths: tuple[Trace, ...] = ()
        self.is_renewed = False  # the last trace cannot be compared with those before it
        self._history = deque([first], maxlen=_TRACES_KEPT)
        self._abandoned: set[Vertex] = set()
        self._balanced: set[Hashable] = set()  # kept, as there is less to look ahead at toward the end

    @property
    def latest(self) -> Trace:
        return self._history[-1]

    def advance(self) -> None:
        new = self._coming.popleft()
        self._history.append(new)
        self.is_renewed = False
        found = forks(self.main, new)
        if found:
            new = _with_the_known_tail(new, self.main)
        if not conflicting_ttls(self.main, new):
            self.main = combined(self.main, new)
        elif self._has_another_flow_for_good(found):
            self.main, self.ecmp_paths, self.is_renewed = new, (), True
        elif found and all(map(self._stays_balanced, found)):
            self.ecmp_paths = with_ecmp_path(self.main, self.ecmp_paths, new)
        elif not found or not self._abandoned.isdisjoint(vertices([new])):
            self.main, self.ecmp_paths, self._abandoned = new, (), set()
        elif gone := [fork for fork in found if self._is_abandoned(fork) and not self._stays_balanced(fork)]:
            self._reroute(new, gone, is_whole=len(gone) == len(found))
        else:
            self.ecmp_paths = with_ecmp_path(self.main, self.ecmp_paths, new)
        if self.ecmp_paths:
            recent = vertices(list(self._history)[-_TRACES_AN_ECMP_PATH_LASTS:]) - vertices([self.main])
            lasting = (
                ecmp_path for ecmp_path in self.ecmp_paths if not recent.isdisjoint(vertices([ecmp_path]))
            )
            self.ecmp_paths = tuple(_with_the_known_tail(ecmp_path, self.main) for ecmp_path in lasting)

    def count_flows(self) -> int:
        """How many flows have lately been traced along the paths that it has now."""
        paths, recent = (self.main, *self.ecmp_paths), list(self._history)[-_TRACES_AN_ECMP_PATH_LASTS:]
        known = {hop.address for each in paths for hop in each.hops} | {None}
        # A trace that was lost on the way shows nothing of where its flow goes.
        least = sum(hop.address is not None for hop in self.main.hops) / 2
        on_them = (each for each in recent if all(hop.address in known for hop in each.hops))
        return (
            len({each.flow for each in on_them if sum(hop.address is not None for hop in each.hops) >= least})
            or 1
        )

    def former_paths(self, paths: Iterable[Trace]) -> tuple[Trace, ...]:
        """Those of these with a hop that no trace has shown for a whole cycle of flows."""
        if len(self._history) <= _FLOWS_IN_ONE_RUN:
            return ()
        lately = {hop.address for each in list(self._history)[-_FLOWS_IN_ONE_RUN:] for hop in each.hops} | {
            None
        }
        return tuple(each for each in paths if any(hop.address not in lately for hop in each.hops))

    def with_the_latest_as_main(self) -> tuple[Trace, tuple[Trace, ...]]:
        if not conflicting_ttls(self.main, self.latest):
            return self.main, self.ecmp_paths
        return self.latest, _distinct(self.latest, (self.main, *self.ecmp_paths))

    def _reroute(self, new: Trace, gone: list[Fork], *, is_whole: bool) -> None:
        """Other flows are taken to follow this one around what was left, and then to go on as before."""
        self._abandoned = {fork.vertex for fork in gone}
        main, *ecmp_paths = (
            _by_way_of(new, each, gone[0].ttl) if self._abandoned & vertices([each]) else each
            for each in (self.main, *self.ecmp_paths)
        )
        addresses = {address for _, address in self._abandoned} - {hop.address for hop in new.hops}
        self.main = new if is_whole or any(hop.address in addresses for hop in main.hops) else main
        kept = (
            ecmp_path
            for ecmp_path in (new, *ecmp_paths)
            if all(hop.address not in addresses for hop in ecmp_path.hops)
        )
        self.ecmp_paths = _distinct(self.main, tuple(kept))

    def _has_another_flow_for_good(self, found: list[Fork]) -> bool:
        if self.main.origin and self.latest.origin and self.main.origin != self.latest.origin:
            return True
        if not found:
            return False
        earlier, run = self._split(found[0])
        flows = set(run)
        return len(run) >= _TRACES_OF_A_NEW_FLOW and len(flows) == 1 and all(run[0] != f for f, _ in earlier)

    def _stays_balanced(self, fork: Fork) -> bool:
        """Whether the traces to come go to and fro between the two hops, as no route does."""
        traces = (self.latest, *islice(self._coming, _TRACES_LOOKED_AHEAD))
        runs = [len(list(run)) for _, run in groupby(was_taken for _, was_taken in _arrivals(fork, traces))]
        blips = sum(each <= _LONGEST_BLIP for each in runs[:-1])
        branches = (fork.ttl, frozenset([fork.doubted, fork.taken]))
        if runs and runs[0] >= _FLOWS_IN_ONE_RUN:
            self._balanced.discard(branches)
        elif blips >= _BLIPS_OF_A_BALANCER:
            self._balanced.add(branches)
        return branches in self._balanced

    def _is_abandoned(self, fork: Fork) -> bool:
        earlier, run = self._split(fork)
        took_it = dict(earlier)
        if any(took_it.get(flow) for flow in run):
            # Behind a NAT that picks new ports, one flow number is many flows.
            blips = _blips(earlier)
            is_erratic = blips > 1 and blips * _TRACES_TO_A_BLIP >= len(earlier)
            return not is_erratic or len(run) >= _FLOWS_IN_ONE_RUN
        if earlier and all(was_taken for _, was_taken in earlier):
            return len(set(run)) > 1 and len(took_it) + len(set(run)) >= _FLOWS_IN_TWO_RUNS
        return len(set(run) - took_it.keys()) >= _FLOWS_IN_ONE_RUN

    def _split(self, fork: Fork) -> tuple[list[tuple[Hashable, bool]], list[Hashable]]:
        """The flows at the fork, with whether each took the doubted hop; then those since then."""
        arrivals = _arrivals(fork, self._history)
        end = max((place for place, (_, was_taken) in enumerate(arrivals, 1) if was_taken), default=0)
        return [*arrivals[:end]], [flow for flow, _ in arrivals[end:]]


def _arrivals(fork: Fork, traces: Iterable[Trace]) -> list[tuple[Hashable, bool]]:
    return [
        ((trace.flow, trace.origin), fork.doubted in hop.addresses)
        for trace in traces
        if fork.doubted in (hop := hop_at(trace, fork.ttl)).addresses or hop.address == fork.taken
    ]


def _blips(arrivals: list[tuple[Hashable, bool]]) -> int:
    """Short runs in which a flow went another way than it had before."""
    last: dict[Hashable, bool] = {}
    count = 0
    for was_taken, group in groupby(arrivals, key=lambda each: each[1]):
        flows = [flow for flow, _ in group]
        count += len(flows) <= _LONGEST_BLIP and last.get(flows[0], was_taken) != was_taken
        last |= dict.fromkeys(flows, was_taken)
    return count


def _with_the_known_tail(new: Trace, old: Trace) -> Trace:
    """Routers that seldom answer are where they were, if the path comes back to the old one before them."""
    places = {hop.address: place for place, hop in enumerate(old.hops) if hop.address}
    for place, hop in enumerate(new.hops):
        if hop.address in places:
            ours, theirs = (
                each._replace(hops=each.hops[at:]) for each, at in ((new, place), (old, places[hop.address]))
            )
            is_as_long = len(ours.hops) == len(theirs.hops) or not (new.arrived or old.arrived)
            if is_as_long and new.arrived == old.arrived and not conflicting_ttls(theirs, ours):
                return new._replace(hops=new.hops[:place] + combined(theirs, ours).hops)
    return new


def _by_way_of(new: Trace, old: Trace, ttl: int) -> Trace:
    """The old trace, with the new one's hops from this TTL to where they meet again."""
    places = {hop.address: place for place, hop in enumerate(new.hops) if hop.address and place >= ttl - 1}
    for place, hop in enumerate(old.hops[ttl - 1 :], ttl - 1):
        if hop.address in places:
            return old._replace(
                hops=old.hops[: ttl - 1] + new.hops[ttl - 1 : places[hop.address]] + old.hops[place:]
            )
    return new


def _distinct(main: Trace, ecmp_paths: tuple[Trace, ...]) -> tuple[Trace, ...]:
    found: tuple[Trace, ...] = ()
    for ecmp_path in ecmp_paths:
        found = with_ecmp_path(main, found, ecmp_path)
    return found
