"""Sampled probing: where many paths cross one hop, a few of them take turns to check it for all."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import cache

from probes.model import Hop
from probes.tracing.path import Path
from probes.tracing.stop_set import StopSet

Plans = Mapping[Path, Collection[int]]

MOST_RECEIVERS_CHECKED_IN_FULL = 100
PATHS_SAMPLED = 8  # for each hop and round
_ROUNDS_IN_A_COHORT = 8

# A hop's TTL and address, and the round in which these paths were lately rerouted onto it, or 0.
# So the paths that were there before never speak for one that has just moved.
_SampledHop = tuple[int, str | None, int]


class SampledProbing:
    def __init__(self, paths: Sequence[Path], stop_set: StopSet) -> None:
        self._paths = paths
        self._stop_set = stop_set
        self._turns: dict[_SampledHop, int] = {}
        self._load: Counter[_SampledHop] = Counter()
        self._round_number = 0

    @property
    def _applies(self) -> bool:
        return self._stop_set.receivers > MOST_RECEIVERS_CHECKED_IN_FULL

    def begin_round(self, number: int) -> None:
        self._turns = {key: turn for key, turn in self._turns.items() if key in self._load}
        self._round_number, self._load = number, Counter()

    def routine(self, plans: Plans, refresh: Plans) -> Plans:
        """This round's checks. Those in `refresh` are all sent, and count toward each hop's share."""
        for path, ttls in refresh.items() if self._applies else ():
            hops = path.hops
            self._load.update(self._key(path, hops, ttl) for ttl in ttls if ttl <= len(hops))
        chosen = self.covering(plans)
        return {path: tuple(sorted({*chosen[path], *ttls})) for path, ttls in refresh.items()}

    def covering(self, plans: Plans) -> Plans:
        """Sample the plans, but still check every link beyond the hops that are left out."""
        chosen, skipped = self._share_out(plans)
        for path, ttl in self._one_for_each_link(skipped):
            chosen[path] += (ttl,)
        return chosen

    def thinned(self, plans: Plans) -> Plans:
        return self._share_out(plans)[0]

    def hearing(self) -> Callable[[Path, int], bool]:
        """Returns a test of whether a path's hop answered this round, on it or on a sampled path."""

        @cache
        def heard() -> set[_SampledHop]:
            return {
                self._key(path, path.hops, ttl)
                for path in self._paths
                for ttl in range(1, len(path.hops) + 1)
                if path.was_heard(ttl)
            }

        def was_heard(path: Path, ttl: int) -> bool:
            if path.was_heard(ttl):
                return True
            hops = path.hops
            return ttl <= len(hops) and self.may_skip(path) and self._key(path, hops, ttl) in heard()

        return was_heard

    def _share_out(self, plans: Plans) -> tuple[dict[Path, tuple[int, ...]], dict[Path, int]]:
        """The TTLs to probe, and for each path that goes without some, the first of those."""
        chosen = {path: tuple(ttls) for path, ttls in plans.items()}
        queues: dict[_SampledHop, list[Path]] = {}
        for path, ttls in plans.items() if self._applies else ():
            hops = path.hops
            for ttl in ttls if self.may_skip(path) else ():
                if ttl <= len(hops) and not path.asked >> ttl & 1:
                    queues.setdefault(self._key(path, hops, ttl), []).append(path)
        skipped: dict[Path, int] = {}
        for key, queue in queues.items():
            room, ttl = min(len(queue), max(0, PATHS_SAMPLED - self._load[key])), key[0]
            first = self._turns.get(key, 0) % len(queue)
            self._turns[key] = first + room
            self._load[key] += room
            for path in (queue[first:] + queue[:first])[room:]:
                chosen[path] = tuple(each for each in chosen[path] if each != ttl)
                skipped[path] = min(ttl, skipped.get(path, ttl))
        return chosen, skipped

    def _one_for_each_link(self, skipped: Mapping[Path, int]) -> list[tuple[Path, int]]:
        """One probe for each link, since a whole branch may move while none of its paths is in the sample."""
        alike: dict[tuple[tuple[Hop, ...], int], list[Path]] = {}
        for path, ttl in skipped.items():
            alike.setdefault((path.hops, ttl), []).append(path)
        links: dict[tuple[int, str, str | None], list[Path]] = {}
        for (hops, first), paths in alike.items():
            for ttl, (hop, after) in enumerate(zip(hops, (*hops[1:], Hop()), strict=True), 1):
                if ttl >= first and hop.address:
                    link = (ttl, hop.address, after.address)
                    links.setdefault(link, []).append(paths[self._round_number % len(paths)])
        return [(paths[self._round_number % len(paths)], ttl) for (ttl, _, _), paths in links.items()]

    def may_skip(self, path: Path) -> bool:
        meetings = self._stop_set.meetings
        if not self._applies or path.ecmp_paths or path.is_singled_out:
            return False
        return not meetings or meetings.isdisjoint(hop.address for hop in path.hops)

    def _key(self, path: Path, hops: Sequence[Hop], ttl: int) -> _SampledHop:
        is_recent = self._round_number - path.rerouted_in < _ROUNDS_IN_A_COHORT
        return ttl, hops[ttl - 1].address, path.rerouted_in * is_recent
