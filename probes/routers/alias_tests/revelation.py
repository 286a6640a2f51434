"""Reveals one suspected MPLS tunnel, by a trace to its end's own address and probes to those beside it."""

from __future__ import annotations

from collections.abc import Generator, Iterable
from itertools import groupby
from typing import NamedTuple, TypeVar

from probes.addresses import close_neighbours, mates
from probes.model import Hop, Reply, return_distance
from probes.requests import TunnelTest
from probes.results import Passage
from probes.routers.alias_tests.replies import FAR, expired_at, is_arrival
from probes.routers.tunnels.signs import LEAP, length_by_the_echo

_T = TypeVar("_T")
Wave = list[tuple[str, int, int]]  # the address, TTL and flow of each probe
_Steps = Generator[Wave, list[Reply | None], _T]

_OTHER_FLOWS = range(1, 6)  # more tries at the branch that leads to the ingress
_MOST_HIDDEN_HOPS = 24
_WINDOW = 3  # TTLs in a wave; a trace ends after as many silent ones


class RevealedTunnel(NamedTuple):
    passage: Passage
    hops: tuple[Hop, ...]
    echo_ttl: int | None
    firm: bool  # whether it rests on answers alone


class Revelation:
    """The steps of one tunnel test.

    It sends nothing itself: `run` yields probes, and is sent their replies.
    """

    def __init__(self, test: TunnelTest) -> None:
        self._test = test
        _, self._ingress, self._ingress_ttl, self._end, self._end_ttl = test.tunnel
        self._flow = 0
        self._shown_by = self._end  # the address whose trace showed the first of the hops
        self._hops: list[Hop] = []
        self._echo: Reply | None = None
        self._replies: dict[tuple[str, int, int], Reply | None] = {}

    def run(self) -> _Steps[RevealedTunnel]:
        (self._echo,) = yield from self._ask([(self._end, FAR)])
        echo_ttl = self._echo.ttl if self._echo and self._echo.is_from(self._end) else None
        if self._test.echo_first and not all(
            length_by_the_echo(ttl, echo_ttl) for ttl in self._test.reply_ttls
        ):
            passage, firm = Passage.UNTRIED, echo_ttl is not None
        else:
            passage, firm = yield from self._explore()
        return RevealedTunnel(passage, tuple(self._hops), echo_ttl, firm)

    def _explore(self) -> _Steps[tuple[Passage, bool]]:
        if not (yield from self._find_the_ingress()):
            return (yield from self._judge_another_route())
        ttls = range(self._ingress_ttl + 1, self._end_ttl + 1)
        *gap, at_the_end = yield from self._ask((self._end, ttl) for ttl in ttls)
        if self._reaches(at_the_end, self._end) or not (at_the_end or self._echo):
            return (yield from self._judge_a_direct_route(self._end))
        is_whole = yield from self._reveal()
        if not any(hop.address for hop in self._hops):
            self._hops.clear()
            return Passage.UNSEEN, False
        # Where the traces have silent hops that answer here, it is not known where the rest belongs.
        if not is_whole or any(gap):
            return Passage.CLOSED, False
        is_aside = yield from self._answers_from_another_link()
        is_firm = all(hop.address for hop in self._hops)
        return Passage.REVEALED_ASIDE if is_aside else Passage.REVEALED, is_firm

    def _answers_from_another_link(self) -> _Steps[bool]:
        """Whether the other end of the end's link lies beyond it, and is not the last revealed router's."""
        last, is_beyond = self._hops[-1], False
        ttl = (last.revealed_at or 0) + 1
        for mate in mates(self._end):
            before, level = yield from self._ask([(mate, ttl - 1), (mate, ttl)])
            if is_arrival(level, mate):
                return False
            is_beyond |= expired_at(before) == last.address and expired_at(level) not in (None, last.address)
        return is_beyond

    def _find_the_ingress(self) -> _Steps[bool]:
        if self._ingress is None:
            return True
        (reply,) = yield from self._ask([(self._end, self._ingress_ttl)])
        if expired_at(reply) in (self._ingress, None):
            return expired_at(reply) is not None
        replies = yield [(self._end, self._ingress_ttl, flow) for flow in _OTHER_FLOWS]
        flows = (
            flow
            for flow, each in zip(_OTHER_FLOWS, replies, strict=True)
            if expired_at(each) == self._ingress
        )
        self._flow = next(flows, 0)
        return bool(self._flow)

    def _reveal(self) -> _Steps[bool]:
        """Trace to the end (DPR), and then to each first hop that this shows (BRPR). True if none is left."""
        target: str | None = self._end
        while target and len(self._hops) <= _MOST_HIDDEN_HOPS:
            found = yield from self._trace_to(target)
            if found is None:
                return False
            if not found:
                return (yield from self._follows_the_ingress(target))
            runs = [list(run) for _, run in groupby(found, lambda hop: hop.address or hop.revealed_at)]
            self._hops[:0] = [run[0] for run in runs]
            addresses = [hop.address for hop in self._hops if hop.address] + [self._ingress, self._end]
            if len(set(addresses)) < len(addresses):
                return False
            self._shown_by, target = target, found[0].address
        return target is None

    def _trace_to(self, target: str) -> _Steps[list[Hop] | None]:
        """The hops from the end's TTL up to the target, or None if probes to it avoid the ingress."""
        before, *replies = yield from self._ask([(target, self._ingress_ttl), (target, self._end_ttl)])
        if expired_at(before) != self._ingress:
            return None
        while not any(self._reaches(each, target) for each in replies):
            has_faded = len(replies) > _WINDOW and not any(map(expired_at, replies[-_WINDOW:]))
            if has_faded or len(replies) > _MOST_HIDDEN_HOPS:
                return (yield from self._trace_to_a_mute_router(target, replies))
            first = self._end_ttl + len(replies)
            replies += yield from self._ask((target, ttl) for ttl in range(first, first + _WINDOW))
        return self._as_hops(replies[: [self._reaches(each, target) for each in replies].index(True)])

    def _trace_to_a_mute_router(self, target: str, replies: list[Reply | None]) -> _Steps[list[Hop] | None]:
        """The trace is whole if its last hop owns the other end of the target's link."""
        while replies and not expired_at(replies[-1]):
            replies.pop()
        ttl = self._end_ttl + len(replies) - 1
        near_ends = yield from self._ask((mate, ttl) for mate in mates(target))
        if not replies or any(map(is_arrival, near_ends, mates(target))):
            return self._as_hops(replies)
        self._hops[:0] = self._as_hops(replies)
        return None

    def _follows_the_ingress(self, first: str) -> _Steps[bool]:
        """A tunnel may carry probes for the first revealed router too, and so hide those before it."""
        passage, _ = yield from self._judge_a_direct_route(first)
        if passage is not Passage.UNSEEN or not self._hops:
            return passage is Passage.ADJACENT
        ttls = (self._ingress_ttl, self._end_ttl, self._end_ttl + 1)
        before, at, after = (self._known(self._shown_by, ttl) for ttl in ttls)
        gained = _nearer_by(before, at) if self._ingress else return_distance(at and at.ttl)
        return gained == self._end_ttl - self._ingress_ttl and expired_at(after) != first

    def _judge_a_direct_route(self, far: str) -> _Steps[tuple[Passage, bool]]:
        """Tell by the other end of its link why probes to this address show no router before it."""
        ends, ttl = mates(far), self._end_ttl
        replies = yield from self._ask((mate, each) for each in (ttl - 1, ttl) for mate in ends)
        sooner, level = (dict(zip(ends, each, strict=False)) for each in (replies, replies[len(ends) :]))
        owned = [mate for mate in ends if is_arrival(sooner[mate], mate)]
        echo = self._known(far, ttl)
        # A tunnel's last router owns the other end. It seems as far away, and is next on the return path.
        nearer_by = {
            _nearer_by(level[mate], echo)
            for mate in ends
            if is_arrival(level[mate], mate) and mate not in owned
        }
        as_far = not nearer_by.isdisjoint((0, 1, None))
        # The /30 mate may be on the next /31, unless the /31 mate is nobody's.
        if owned and (ends[-1] in owned or not as_far):
            return Passage.ADJACENT, True
        if 1 in nearer_by:
            return Passage.CLOSED, all(sooner.values())
        if not as_far and far in map(expired_at, level.values()):
            return Passage.ASYMMETRIC, all(level.values())  # it answers from a link that leads away
        swallowed = [mate for mate in ends if not (sooner[mate] or level[mate])]
        if not as_far and ttl == self._ingress_ttl + 1 and (yield from self._ingress_ignores(swallowed)):
            return Passage.ADJACENT, False
        if is_arrival(echo, far) and not as_far:
            neighbours = [each for each in close_neighbours(far) if each not in ends]
            if any(
                map(is_arrival, (yield from self._ask((each, ttl - 1) for each in neighbours)), neighbours)
            ):
                return Passage.ADJACENT, False  # on a LAN, as no host has the link's other end
        return Passage.UNSEEN, False

    def _ingress_ignores(self, addresses: list[str]) -> _Steps[bool]:
        """Whether probes to one of these get as far as the ingress, which ignores those to itself."""
        if not (addresses and self._ingress):
            return False
        probes = [(each, self._ingress_ttl - 1) for each in (self._end, *addresses)]
        echo, before, *others = yield from self._ask([(self._ingress, FAR), *probes])
        return not echo and expired_at(before) is not None and expired_at(before) in map(expired_at, others)

    def _judge_another_route(self) -> _Steps[tuple[Passage, bool]]:
        """A route to the end that avoids the ingress explains the leap, if as long as the return path."""
        distance = return_distance(self._echo and self._echo.ttl)
        if not (distance and is_arrival(self._echo, self._end) and self._known(self._end, self._ingress_ttl)):
            return Passage.UNSEEN, False
        (reply,) = yield from self._ask([(self._end, max(1, distance - LEAP))])
        return Passage.ASYMMETRIC if expired_at(reply) else Passage.UNSEEN, reply is not None

    def _ask(self, probes: Iterable[tuple[str, int]]) -> _Steps[list[Reply | None]]:
        wanted = [(address, ttl, self._flow) for address, ttl in probes]
        if wave := [each for each in dict.fromkeys(wanted) if each not in self._replies and each[1] > 0]:
            self._replies.update(zip(wave, (yield wave), strict=True))
        return [self._replies.get(each) for each in wanted]

    def _known(self, address: str, ttl: int) -> Reply | None:
        return self._replies.get((address, ttl, self._flow))

    def _as_hops(self, replies: list[Reply | None]) -> list[Hop]:
        return [
            Hop(each.address, labels=each.labels, reply_ttl=each.ttl, revealed_at=ttl)
            if each and expired_at(each)
            else Hop(revealed_at=ttl)
            for ttl, each in enumerate(replies, self._end_ttl)
        ]

    @staticmethod
    def _reaches(reply: Reply | None, address: str) -> bool:
        return is_arrival(reply, address) or expired_at(reply) == address


def _nearer_by(one: Reply | None, other: Reply | None) -> int | None:
    near, far = (return_distance(each and each.ttl) for each in (one, other))
    return far - near if near and far else None
