"""What the matches ask to have probed next."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from itertools import chain

from monitord.config import Expectation
from monitord.model.pairs import Sources
from monitord.model.report import Join, Pair, Topology
from monitord.round.vantage_point import VantagePoint
from monitord.sharing.receiver_matches import ReceiverMatches
from probes.match import Match, Violation
from probes.requests import HopTest, Ping, Test
from probes.results import HopTestOutcome
from probes.routers.evidence.alias_cache import AliasCache
from probes.splicing import probed_ttl
from probes.tracing.sampled_probing import MOST_RECEIVERS_CHECKED_IN_FULL

_SIGNS_OF_BALANCING = frozenset([Violation.BRANCH_AND_MEET, Violation.MEET_AND_SPLIT])
# Probes a round, for each source, above the joins: for any path, and for those that expectations name.
_SPOT_CHECKS, _MORE_SPOT_CHECKS = 8, 32
_TRIES_OF_A_PROOF = 3

Tests = dict[str, dict[Test, None]]  # by source, in order
Watchlist = dict[Pair, set[int]]


def single_out(vantage_points: Iterable[VantagePoint], expectations: Iterable[Expectation]) -> None:
    """No path stands in for one that the operator cares for by name, or that has a protocol of its own."""
    named = {name for each in expectations for name in each.receivers or ()}
    if len(named) > MOST_RECEIVERS_CHECKED_IN_FULL:
        named.clear()
    for vantage_point in vantage_points:
        for (receiver, _), path in vantage_point.paths.items():
            path.is_singled_out = receiver in named or receiver in vantage_point.methods.by_receiver


class Watcher:
    """Which TTLs to check for `pairs`. `reported` has, by receiver, those that expectations name."""

    def __init__(
        self,
        matches: Mapping[str, ReceiverMatches],
        pairs: Collection[Sources],
        reported: Mapping[str, Collection[Sources]],
    ) -> None:
        self.topology: Topology | None = None
        self._matches = matches
        self._pairs = pairs
        self._reported = reported
        self._known: dict[str, tuple[ReceiverMatches, dict[str, set[int]]]] = {}

    def is_covered(self, pair: Pair) -> bool:
        """Whether an expectation is about this path."""
        return any(pair[0] in sources for sources in self._reported.get(pair[1], ()))

    def routine(self, round_number: int, in_doubt: Watchlist) -> Watchlist:
        watched = self.watchlist(list(self._matches))
        if self.topology:
            watched = _with_tail_checks(watched, self.topology, round_number)
        spot_checks = (
            _spot_checks(watched, watched, _SPOT_CHECKS, round_number),
            _spot_checks(watched, filter(self.is_covered, watched), _MORE_SPOT_CHECKS, round_number),
        )
        for more in (*spot_checks, in_doubt):
            watched |= {pair: watched.get(pair, set()) | ttls for pair, ttls in more.items()}
        return watched

    def watchlist(self, receivers: list[str]) -> Watchlist:
        worked_out: dict[ReceiverMatches, dict[str, set[int]]] = {}
        for name in receivers:
            found = self._matches[name].original
            if name not in self._known or self._known[name][0] is not found:
                if found not in worked_out:
                    worked_out[found] = _watched_ttls(found, self._pairs, self._reported.get(name, ()))
                self._known[name] = (found, worked_out[found])
        return {(source, name): ttls for name in receivers for source, ttls in self._known[name][1].items()}


def _watched_ttls(
    found: ReceiverMatches, pairs: Collection[Sources], reported: Collection[Sources]
) -> dict[str, set[int]]:
    """For each source, the TTLs that show whether any two paths to one receiver meet elsewhere."""
    watched: dict[str, set[int]] = {}
    for pair in {*pairs, *found.merges_with.items()}:
        for match in found.flow_matches[pair][:1]:
            for place, side in enumerate(match.sides):
                hops = side.trace.hops
                ttls = {match.ttls_at(step)[place] for step in match.decisive_steps()}
                # A hop that was only inferred may hide a difference in the shared stretch.
                tail = range(match.ttls_at(match.most)[place], len(hops) + 1)
                ttls |= {ttl for ttl in tail if hops[ttl - 1].inferred}
                # A path that leaves a shared stretch changes at one of its ends.
                above = {(each.ttl, each.other_ttl)[place]: each.certain for each in match.above}
                ttls |= {ttl for ttl in above if above[ttl] and not (ttl - 1 in above and ttl + 1 in above)}
                ttls |= {ttl for ttl in above if hops[ttl - 1].inferred}
                if pair in reported:  # an all-clear rests on every hop
                    ttls |= {ttl for ttl, hop in enumerate(hops, 1) if hop.inferred}
                probed = (probed_ttl(side.trace, ttl) for ttl in ttls if 0 < ttl <= len(hops))
                watched.setdefault(side.source, set()).update(probed)
    return watched


def _spot_checks(watched: Watchlist, pairs: Iterable[Pair], budget: int, round_number: int) -> Watchlist:
    """A share, in turn, of the hops at which two paths could start to cross while their join stays.

    Another router changes its own hop and the next one's address, so every second hop will do.
    """
    candidates: dict[str, list[tuple[Pair, int]]] = {}
    for pair in pairs:
        ttls = watched[pair]
        unwatched = (ttl for ttl in range(2, max(ttls, default=0), 2) if ttl not in ttls)
        candidates.setdefault(pair[0], []).extend((pair, ttl) for ttl in unwatched)
    chosen: Watchlist = {}
    for each in candidates.values():
        turns = -(-len(each) // budget) or 1
        for pair, ttl in each[round_number % turns :: turns]:
            chosen.setdefault(pair, set()).add(ttl)
    return chosen


def _with_tail_checks(watched: Watchlist, topology: Topology, round_number: int) -> Watchlist:
    """Add one hop of each shared stretch, in turn, once the network is seen to balance load.

    Then two paths can part after their join, which no probe at the join shows. Such a detour changes at
    least two hops in a row, so every second hop will do.
    """
    distinct = {id(each): each for each in topology.results.values()}
    mains = {
        key: [each.matches[0] for each in found.pairs.values() if each.matches]
        for key, found in distinct.items()
    }
    signs: Iterable[Join | Match] = chain(topology.joins.values(), *mains.values())
    if all(_SIGNS_OF_BALANCING.isdisjoint(each.violations) for each in signs):
        return watched
    longest: dict[Pair, tuple[int, int]] = {}
    for receiver, found in topology.results.items():
        for match in (each for each in mains[id(found)] if each.highest > 1):
            for side, end in zip(match.sides, match.ends, strict=True):
                pair = (side.source, receiver)
                longest[pair] = max(longest.get(pair, (0, 0)), (match.highest, probed_ttl(side.trace, end)))
    return watched | {
        pair: watched[pair] | {max(1, end - 1 - 2 * (round_number % (shared // 2)))}
        for pair, (shared, end) in longest.items()
        if pair in watched
    }


def wanted_tests(matches: Iterable[Match], *, one_for_each_topic: bool) -> list[Test]:
    """Receivers whose paths turn on the same two hops can wait for what the first of them finds."""
    tests: list[Test] = []
    topics = set()
    for match in matches:
        topic = frozenset((test.source, test.hop) for test in match.wanted if isinstance(test, HopTest))
        is_covered = one_for_each_topic and topic in topics
        tests += [test for test in match.wanted if not (is_covered and isinstance(test, HopTest))]
        if all(hop for _, hop in topic):
            topics.add(topic)
    return tests


def tests_to_repeat(
    matches: Mapping[str, ReceiverMatches], alias_cache: AliasCache, round_number: int
) -> list[Test]:
    """The tests in use that rested on silence, and are due for another try."""
    due = {  # not a set, whose order would differ from run to run
        test: None
        for test, result in alias_cache.results.items()
        if result.doubts and result.retry_round <= round_number
    }
    in_use = (test for found in matches.values() for match in found.own_matches() for test in match.doubted)
    # These can prove an alias, after which no match asks about them.
    proofs = (test for test in due if alias_cache.results[test].verdict is HopTestOutcome.IGNORED)
    young = [test for test in proofs if alias_cache.results[test].doubts < _TRIES_OF_A_PROOF]
    return [*young, *(test for test in in_use if test in due)] if due else []


def by_source(tests: Iterable[Test], alias_cache: AliasCache, round_number: int) -> Tests:
    """An address is pinged once a round, however many others it is to be compared with."""
    found: Tests = {}
    for test in dict.fromkeys(tests):
        if not (isinstance(test, Ping) and round_number in alias_cache.rounds_of(test)):
            found.setdefault(test.source, {})[test] = None
    return found
