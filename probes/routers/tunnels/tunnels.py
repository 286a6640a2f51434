"""Weighs the traces' signs with the tests' results: which tunnels are revealed, and which stay hidden."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cache
from itertools import pairwise

from probes.addresses import mates
from probes.ambiguity import PLACEHOLDERS, Ambiguous
from probes.interfaces import address_in, interface_key
from probes.model import Hop, Trace
from probes.requests import HiddenTunnel, Tunnel, TunnelTest
from probes.results import Passage, TunnelResult
from probes.routers.evidence.alias_cache import AliasCache
from probes.routers.tunnels.signs import LEAP, Sign, counts_tunnels, length_by_the_echo, links_of, signs_in

_ROUNDS_BETWEEN_REPEATS = 4
_REVEALED = (Passage.REVEALED, Passage.REVEALED_ASIDE)
_Route = tuple[str, tuple[Hop, ...], int | None]  # the source, the hops, and the receiver's reply TTL


@dataclass
class _Suspect:
    """All that the traces show at one place."""

    signs: list[Sign] = field(default_factory=list)
    is_near_a_tunnel: bool = False  # it has the ingress or the end of another

    @property
    def reply_ttls(self) -> tuple[int, ...]:
        return tuple(sorted({each.reply_ttl for each in self.signs if each.reply_ttl}))

    @property
    def is_doubled(self) -> bool:
        return any(each.is_doubled for each in self.signs)

    @property
    def is_faint(self) -> bool:
        return not (self.is_doubled or self.is_near_a_tunnel) and all(each.leap < LEAP for each in self.signs)

    def is_telling(self, result: TunnelResult | None) -> bool:
        """Whether it has a sign that an asymmetric route does not give."""
        echo_ttl, ttls = result and result.echo_ttl, self.reply_ttls
        return self.is_doubled or (bool(ttls) and all(length_by_the_echo(ttl, echo_ttl) for ttl in ttls))

    def stands(self, result: TunnelResult | None) -> bool:
        if self.is_faint and not self.is_telling(result):  # an asymmetric LAN looks much the same
            return result is not None and self.fits(result)
        passage = result.passage if result else Passage.UNSEEN
        if passage in (*_REVEALED, Passage.CLOSED):
            return True
        if result and passage is Passage.ADJACENT:  # silence does not outweigh a telling sign
            return bool(result.doubts) and self.is_telling(result)
        is_likely = self.is_near_a_tunnel or any(each.is_lasting for each in self.signs)
        return self.is_telling(result) or (is_likely and passage is not Passage.ASYMMETRIC)

    def fits(self, result: TunnelResult) -> bool:
        """Whether the revealed routers are the ones that the signs point to."""
        if result.passage not in _REVEALED:
            return False
        if self.is_doubled:  # a silent router may stand at two TTLs too
            return all(hop.address for hop in result.hops)
        lengths = [(each.leap, length_by_the_echo(each.reply_ttl, result.echo_ttl)) for each in self.signs]
        return any(len(result.hops) in each for each in lengths)


class Tunnels:
    def __init__(self, alias_cache: AliasCache, listed: Mapping[str, frozenset[str]]) -> None:
        """`listed` has the operator's aliases, by address."""
        self.revealed: dict[Tunnel, tuple[Hop, ...]] = {}
        self.hidden: frozenset[HiddenTunnel] = frozenset()
        self.wanted: list[TunnelTest] = []
        self._alias_cache = alias_cache
        self._listed = listed
        self._ambiguous = PLACEHOLDERS
        self._routes: dict[_Route, tuple[Sign, ...]] = {}
        self._signs: dict[Tunnel, list[Sign]] = {}
        self._tests: list[TunnelTest] = []
        self._spliced: dict[Trace, Trace] = {}

    def read(self, traces: Iterable[tuple[str, Trace]], ambiguous: Ambiguous = PLACEHOLDERS) -> None:
        """Take all sources' traces, as probed."""
        known, self._ambiguous = self._routes, ambiguous
        routes = {
            (source, trace.hops, trace.reply_ttl if trace.arrived else None): None for source, trace in traces
        }
        self._routes = {
            each: signs_in(*each) if (signs := known.get(each)) is None else signs for each in routes
        }
        self._signs = {}
        for sign in dict.fromkeys(sign for signs in self._routes.values() for sign in signs):
            self._signs.setdefault(sign.tunnel, []).append(sign)
        if self._signs:
            adjacent = self._seen_to_be_adjacent()
            self._signs = {tunnel: each for tunnel, each in self._signs.items() if tunnel not in adjacent}

    def weigh(self) -> bool:
        """Take in the tests' results. True if other routers are revealed than before."""
        # A probe to an ambiguous end may go to another router, and two such ends need not be one.
        ambiguous = self._ambiguous
        results = {
            each: found for each, found in self._alias_cache.tunnels.items() if each.end not in ambiguous
        }
        suspects = {tunnel: _Suspect(signs) for tunnel, signs in self._signs.items()}
        # A tunnel of one or two routers makes a leap that counts only beside a longer one.
        ends = {
            key
            for tunnel, each in suspects.items()
            if each.stands(results.get(tunnel))
            for key in _ends(tunnel)
            if address_in(key[1]) not in ambiguous
        }
        for tunnel, each in suspects.items():
            each.is_near_a_tunnel = each.is_faint and not ends.isdisjoint(_ends(tunnel))
        # Paths that merge in a short tunnel come out at one address from different routers.
        steady = [tunnel for tunnel, each in suspects.items() if any(sign.is_steady for sign in each.signs)]
        entries = Counter(end for end, _ in {(tunnel.end, tunnel.ingress) for tunnel in steady})
        meetings = {tunnel for tunnel in steady if entries[tunnel.end] > 1}
        self._tests = [
            TunnelTest(tunnel, each.reply_ttls, each.is_faint and tunnel not in meetings)
            for tunnel, each in suspects.items()
            if tunnel.end not in ambiguous
            if not each.is_faint or tunnel in meetings or all(map(counts_tunnels, each.reply_ttls))
        ]
        self.wanted = [test for test in self._tests if _is_unanswered(test, results.get(test.tunnel))]
        standing = [tunnel for tunnel, each in suspects.items() if each.stands(results.get(tunnel))]
        before, self.revealed = self.revealed, _trusted({each: suspects[each] for each in standing}, results)
        unrevealed = ((each.source, each.ingress, each.end) for each in standing if each not in self.revealed)
        # A silent end gives no sign, so silence after a known ingress may be another of its tunnels.
        self.hidden = frozenset([*unrevealed, *((each.source, each.ingress, None) for each in standing)])
        return self.revealed != before

    def due(self, round_number: int) -> list[TunnelTest]:
        """The tests to repeat: routes change inside tunnels, and silence may have been loss."""
        due = []
        for test in self._tests:
            if result := self._alias_cache.tunnels.get(test.tunnel):
                waits = [4 ** min(result.doubts, 6) // 4] * bool(result.doubts)
                waits += [_ROUNDS_BETWEEN_REPEATS] * (result.passage in _REVEALED)
                due += [test] * any(result.round_number + wait <= round_number for wait in waits)
        return due

    def splicer(self) -> Callable[[str, Trace], Trace]:
        """Returns a function that adds the revealed routers to a trace.

        Unchanged results keep their identity.
        """
        known, self._spliced = self._spliced, {}

        @cache
        def with_revealed(source: str, hops: tuple[Hop, ...]) -> tuple[Hop, ...]:
            for tunnel in reversed([each for each in links_of(source, hops) if each in self.revealed]):
                hops = (*hops[: tunnel.end_ttl - 1], *self.revealed[tunnel], *hops[tunnel.end_ttl - 1 :])
            return hops

        def splice(source: str, trace: Trace) -> Trace:
            hops = with_revealed(source, trace.hops)
            if len(hops) == len(trace.hops):
                return trace
            spliced = trace._replace(hops=hops)
            return self._spliced.setdefault(spliced, known.get(spliced, spliced))

        return splice

    def _seen_to_be_adjacent(self) -> set[Tunnel]:
        """The places where the ingress owns the link's other end, or a path crosses the link backward."""
        named: dict[str | None, set[str]] = {}
        following: dict[str | None, set[str | None]] = {}
        for _, hops, _ in self._routes:
            for hop, after in pairwise(hops):
                following.setdefault(hop.address, set()).add(after.address)
                if hop.aliases:
                    named.setdefault(hop.address, set()).update(hop.aliases)
        return {
            tunnel
            for tunnel in self._signs
            if tunnel.ingress
            for mate in mates(tunnel.end)
            if mate in (tunnel.ingress, *self._listed.get(tunnel.ingress, ()), *named.get(tunnel.ingress, ()))
            or not following.get(mate, set()).isdisjoint(mates(tunnel.ingress))
        }


def _ends(tunnel: Tunnel) -> set[tuple[str, str]]:
    return {
        ("ingress", interface_key(tunnel.source, tunnel.ingress) if tunnel.ingress else tunnel.source),
        ("end", interface_key(tunnel.source, tunnel.end)),
    }


def _trusted(
    standing: Mapping[Tunnel, _Suspect], results: Mapping[Tunnel, TunnelResult]
) -> dict[Tunnel, tuple[Hop, ...]]:
    """The revelations that may be spliced in. A wrong one would put routers on paths that avoid them."""
    tested = {tunnel: results[tunnel] for tunnel in standing if tunnel in results}
    fitting = {tunnel: result for tunnel, result in tested.items() if standing[tunnel].fits(result)}
    borne_out = _borne_out(fitting)
    # Where some ends answer from any of their links, a trace to another's may come in from the wrong side.
    aside = (Passage.REVEALED_ASIDE, Passage.ASYMMETRIC)
    careless = {key for tunnel, result in tested.items() if result.passage in aside for key in _ends(tunnel)}

    def is_trusted(tunnel: Tunnel, result: TunnelResult) -> bool:
        if result.passage is Passage.REVEALED and not careless.isdisjoint(_ends(tunnel)):
            return False
        return tunnel in borne_out or standing[tunnel].is_telling(result)

    return {tunnel: result.hops for tunnel, result in fitting.items() if is_trusted(tunnel, result)}


def _borne_out(revelations: Mapping[Tunnel, TunnelResult]) -> set[Tunnel]:
    """The revelations that a second sign confirms.

    A router that answers from the interface that faces the source can fake both a leap and a revelation. But
    it does not show routers one at a time, all at one TTL, and seldom has a neighbour that does the same.
    """
    paths: dict[tuple[str, str], set[tuple[str | None, ...]]] = {}
    for tunnel, result in revelations.items():
        for key in _ends(tunnel):
            paths.setdefault(key, set()).add((*(hop.address for hop in result.hops), tunnel.end))
    return {
        tunnel
        for tunnel, result in revelations.items()
        if len({hop.revealed_at for hop in result.hops}) < len(result.hops)
        or any(len(paths[key]) > 1 for key in _ends(tunnel))
    }


def _is_unanswered(test: TunnelTest, result: TunnelResult | None) -> bool:
    """Whether the test must run. A new reply distance means another path through the tunnel."""
    if result is None or (result.passage is Passage.UNTRIED and not test.echo_first):
        return True
    return result.passage is not Passage.ADJACENT and not {*test.reply_ttls} <= {*result.reply_ttls}
