"""The signs in one trace that routers are hidden between two hops, as in TNT (Vanaubel et al.)."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from probes.model import SILENT, Hop, initial_ttl, return_distance
from probes.requests import Tunnel
from probes.routes import is_one_router

LEAP = 3  # hops; return paths that differ by less are common without any tunnel


class Sign(NamedTuple):
    tunnel: Tunnel
    reply_ttl: int | None  # the end's
    leap: int  # how many hops more than the probe the reply gains, from the ingress to the end (FRPLA)
    is_doubled: bool  # the end stands at two TTLs, as popping a label costs one
    is_steady: bool  # the return path grows evenly before the leap, and stays longer after it

    @property
    def is_lasting(self) -> bool:
        return self.is_steady and self.leap >= LEAP


class _Answer(NamedTuple):
    hop: Hop
    ttl: int
    last_ttl: int

    @property
    def distance(self) -> int | None:
        if self is _SOURCE:
            return 0
        # A reply from inside a visible tunnel first travels to the tunnel's end.
        return None if self.hop.labels else return_distance(self.hop.reply_ttl)


_SOURCE = _Answer(SILENT, 0, 0)  # counts as the ingress where the first hops are silent


def links_of(source: str, hops: Sequence[Hop]) -> Iterator[Tunnel]:
    """Each place where a tunnel could be."""
    return (_between(source, near, far) for near, far in pairwise(_answers(hops)))


def signs_in(source: str, hops: Sequence[Hop], receivers_reply_ttl: int | None) -> tuple[Sign, ...]:
    """All signs of a tunnel, faint ones included. The hops are as probed, with no revealed routers."""
    answers = _answers(hops)
    if receivers_reply_ttl:
        answers.append(_Answer(Hop(reply_ttl=receivers_reply_ttl), len(hops) + 1, len(hops) + 1))
    # The leap into each answer, and none after the last.
    leaps = [0, *map(_leap, answers, answers[1:]), None]
    signs = []
    for place, (near, far) in enumerate(pairwise(answers), 1):
        leap, is_doubled = leaps[place] or 0, far.last_ttl > far.ttl
        if (leap > 0 or is_doubled) and far.hop.address and not (near.hop.others or far.hop.others):
            # The return tunnel does not lower the TTL of a later reply that starts below 255.
            starts = [counts_tunnels(each.hop.reply_ttl) for each in answers[place : place + 2]]
            undone = -leap if starts == [True, False] else 0
            is_steady = leaps[place - 1] == 0 and leaps[place + 1] in (0, None, undone)
            is_steady &= far.ttl == near.last_ttl + 1
            signs.append(Sign(_between(source, near, far), far.hop.reply_ttl, leap, is_doubled, is_steady))
    return tuple(signs)


def counts_tunnels(reply_ttl: int | None) -> bool:
    """A packet leaves a tunnel with the lower of its own TTL and its label's, which starts at 255."""
    return initial_ttl(reply_ttl) == 255


def length_by_the_echo(reply_ttl: int | None, echo_ttl: int | None) -> int:
    """How many routers the return tunnel hides (RTLA), or 0 if the end's replies do not tell.

    The hidden routers lower the TTL of a Time Exceeded that starts at 255, but not that of an echo reply that
    starts lower.
    """
    if not (counts_tunnels(reply_ttl) and echo_ttl) or counts_tunnels(echo_ttl):
        return 0
    return max(0, (return_distance(reply_ttl) or 0) - (return_distance(echo_ttl) or 0))


def _answers(hops: Sequence[Hop]) -> list[_Answer]:
    answers: list[_Answer] = []
    for ttl, hop in enumerate(hops, 1):
        if ttl > 1 and is_one_router(hops[ttl - 2], hop):
            answers[-1] = answers[-1]._replace(last_ttl=ttl)
        elif hop.address:
            answers.append(_Answer(hop, ttl, ttl))
    return [_SOURCE, *answers] if answers and answers[0].ttl > 1 else answers


def _leap(near: _Answer, far: _Answer) -> int | None:
    if near.distance is None or far.distance is None:
        return None
    return far.distance - near.distance - (far.ttl - near.ttl)


def _between(source: str, near: _Answer, far: _Answer) -> Tunnel:
    return Tunnel(source, near.hop.address, near.last_ttl, str(far.hop.address), far.ttl)
