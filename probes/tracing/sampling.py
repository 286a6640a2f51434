"""Asking whether any flow still takes a hop, and whether one flow takes several."""

from __future__ import annotations

import asyncio
import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from enum import Enum

from probes.forks import Fork
from probes.model import MAX_FLOW, Probe
from probes.routes import hop_at
from probes.tracing.path import Path
from probes.tracing.poll import FLOWS_A_PATH, Poll, shared_fork
from probes.tracing.waves import Request, Waves

# Flows that must take the other branch while none takes the doubted one. Each halves the odds of an error.
_FEWEST_AGAINST, _MOST_AGAINST, _AGAINST_ANOTHER_WAY = 12, 32, 20
_FLOWS_TO_THE_FORK = 8
# Changes of flow are counted with a weight that fades each round.
_FADING, _CONSTANT = 0.9, 10
_PACKETS_ALIKE, _FIRST_PACKETS = 16, 4  # of one flow, that must get one answer


class Fate(Enum):
    IN_USE = "in use"
    ABANDONED = "abandoned"
    UNKNOWN = "unknown"


class Sampler:
    """For one source. Its verdicts last for a round."""

    def __init__(self, waves: Waves, paths: Sequence[Path]) -> None:
        self._waves = waves
        self._paths = paths
        self._flow_changes = 0.0  # doubts of a main trace that came to nothing, the old ones fading
        self._unfinished: list[Poll] = []
        self.begin_round(0, 0.0)

    def begin_round(self, number: int, patience_ends: float) -> None:
        self._first_turn = number * (_MOST_AGAINST - 1)  # other flows each time, lest bad luck repeat
        self._patience_ends = patience_ends
        self._flow_changes *= _FADING
        # Rate limits can stretch a poll over several rounds.
        self._begun, self._unfinished = self._unfinished, []
        self._fates: dict[tuple[Path, Fork], Fate] = {}

    @property
    def flows_keep_changing(self) -> bool:
        return self._flow_changes >= _CONSTANT

    def fate(self, path: Path, forks: Iterable[Fork]) -> Fate:
        """Of a way that takes the doubted hop at each of these forks, which have been polled."""
        fates = {self._fates[path, fork] for fork in forks}
        return next((each for each in (Fate.ABANDONED, Fate.UNKNOWN) if each in fates), Fate.IN_USE)

    def abandoned(self, path: Path, forks: Iterable[Fork]) -> list[Fork]:
        return [fork for fork in forks if self._fates[path, fork] is Fate.ABANDONED]

    async def poll_main_traces(self, asked: Mapping[Path, Iterable[Fork]]) -> None:
        """These paths' own flows have left their main traces."""
        polls = self._polls(asked, 0)
        for poll in polls:
            # Each path is a flow of its own, and a fair sample if no other has stayed behind.
            ttl, doubted, taken = poll.fork
            if sum(hop_at(each.trace, ttl).address == doubted for each in self._paths if each.trace) == len(
                poll.paths
            ):
                poll.seen[taken] = max(poll.seen[taken], len(poll.paths) - 1)
        await self._run(polls, None)
        self._record(polls, asked)

    async def poll_other_ecmp_paths(self, asked: Mapping[Path, Iterable[Fork]]) -> None:
        polls = self._polls(asked, FLOWS_A_PATH)
        await self._run(polls, _AGAINST_ANOTHER_WAY)
        self._record(polls, asked)

    async def find_steady(
        self, per_packet_balanced: Mapping[Path, tuple[int, Collection[str]]]
    ) -> list[Path]:
        """Of paths that showed several addresses at a TTL, those that now show one: routes were changing."""
        groups: dict[tuple[int, frozenset[str]], list[Path]] = {}
        for path, (ttl, addresses) in per_packet_balanced.items():
            groups.setdefault((ttl, frozenset(addresses)), []).append(path)
        seen: dict[tuple[int, frozenset[str]], list[str]] = {key: [] for key in groups}
        for count in (_FIRST_PACKETS, _PACKETS_ALIKE - _FIRST_PACKETS):
            owners = {
                self._request(path, key[0], path.flow, key): key
                for key, (path, *_) in groups.items()
                if len(set(seen[key])) < 2
                for _ in range(count)
            }
            await self._waves.settle(list(owners), self._patience_ends)
            for request, key in owners.items():
                seen[key] += [request.reply.address] if request.reply else []
        return [
            path
            for key, paths in groups.items()
            if len(set(seen[key])) == 1 and 4 * len(seen[key]) >= 3 * _PACKETS_ALIKE
            for path in paths
        ]

    def _polls(self, asked: Mapping[Path, Iterable[Fork]], flows_a_path: int) -> list[Poll]:
        polls: dict[Fork, Poll] = {}
        for path, forks in asked.items():
            for fork in dict.fromkeys(forks):
                if (path, fork) not in self._fates:
                    shared = shared_fork(fork, path)
                    polls.setdefault(shared, Poll(shared, flows_a_path)).paths.append(path)
        for earlier in self._begun:
            if poll := polls.get(earlier.fork):
                poll.resume(earlier)
        return list(polls.values())

    def _record(self, polls: list[Poll], asked: Mapping[Path, Iterable[Fork]]) -> None:
        self._unfinished += [poll for poll in polls if poll.is_open]
        fates = {(path, poll.fork): Fate.IN_USE for poll in polls for path in poll.in_use}
        fates |= {
            (path, poll.fork): Fate.ABANDONED for poll in polls if poll.is_abandoned for path in poll.paths
        }
        for path, forks in asked.items():
            for fork in forks:
                self._fates.setdefault((path, fork), fates.get((path, shared_fork(fork, path)), Fate.UNKNOWN))

    async def _run(self, polls: list[Poll], fixed_need: int | None) -> None:
        while polls:
            # A source whose flows keep changing is asked about often, so the odds of each error must fall.
            growing = _FEWEST_AGAINST + math.ceil(2 * math.log2(1 + int(self._flow_changes)))
            needed = fixed_need or min(growing, _MOST_AGAINST)
            for poll in polls:
                poll.judge(needed)
            is_balanced = fixed_need or self.flows_keep_changing
            decided = [each for each in polls if each.is_abandoned and not each.dilution]
            await self._measure_dilution([each for each in decided if is_balanced or each.shows_balancing])
            for poll in decided:
                poll.judge(needed)
            owners = {
                self._request(path, poll.fork.ttl, flow, poll.fork): (poll, path)
                for poll in polls
                if poll.is_open
                for path, flow in poll.next_flows(needed, self._first_turn)
            }
            while requests := [
                each for each, (poll, path) in owners.items() if each.is_open and path in poll.paths
            ]:
                await self._waves.send(requests, self._patience_ends)
                # Those that leave a poll come last, so that no count rests on the luck of this wave's rest.
                for request in sorted(requests, key=lambda each: _is_doubted(each, *owners[each])):
                    poll, path = owners[request]
                    if not request.is_open and path in poll.paths:
                        poll.note(path, request.reply)
                        self._flow_changes += not fixed_need and poll.in_use == [path]
            is_late = asyncio.get_running_loop().time() >= self._patience_ends
            unheard = {poll for request, (poll, _) in owners.items() if is_late and not request.reply}
            for poll in unheard:  # late silence is a router's ration running out, and says nothing
                del poll.seen[None]
            polls = [poll for poll in polls if poll.is_open and poll not in unheard]

    async def _measure_dilution(self, polls: list[Poll]) -> None:
        """Measure how many flows reach each fork. Those on another branch say nothing about it."""
        asked = {}
        for poll in polls:
            path, (ttl, doubted, _), poll.dilution = poll.paths[0], poll.fork, 1
            ecmp_path = next((each for each in path.traces if hop_at(each, ttl).address == doubted), None)
            earlier = enumerate(ecmp_path.hops[: ttl - 1], 1) if ecmp_path else ()
            if answered := [(at, hop.address) for at, hop in earlier if hop.address]:
                at, before = answered[-1]
                # Each silent hop between that one and the fork may be a balancer that halves the flows.
                poll.dilution = 2 ** (ttl - 1 - at) if poll.shows_balancing else 1
                flows = (1 + (self._first_turn + turn) % MAX_FLOW for turn in range(_FLOWS_TO_THE_FORK))
                asked[poll] = before, [self._request(path, at, flow, before) for flow in flows]
        await self._waves.settle([each for _, sent in asked.values() for each in sent], self._patience_ends)
        for poll, (before, sent) in asked.items():
            there = [each.reply.address == before for each in sent if each.reply]
            if not all(there):  # so few are a rough guide, so err toward more
                poll.dilution = (poll.dilution or 1) * 2 * len(there) / max(sum(there), 1)

    def _request(self, path: Path, ttl: int, flow: int, router: object) -> Request:
        settings = self._waves.settings
        return Request(Probe(path.destination, ttl, settings.protocol, flow), router, 1 + settings.retries)


def _is_doubted(request: Request, poll: Poll, path: Path) -> bool:
    return poll.takes_the_doubted_hop(path, request.reply)
