"""Tells a reroute from load balancing: whether any flow still takes a hop, and one flow takes several."""

from __future__ import annotations

import asyncio
import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from enum import Enum

from probes.forks import Fork
from probes.model import MAX_FLOW, Probe
from probes.routes import hop_at
from probes.tracing.flow_sample import FLOWS_A_PATH, FlowSample, shared_fork
from probes.tracing.path import Path
from probes.tracing.waves import Request, Waves

# So many flows must take the new branch, and none the old one. Each halves the odds of an error.
_FEWEST_AGAINST, _MOST_AGAINST, _AGAINST_ANOTHER_ECMP_PATH = 12, 32, 20
_FLOWS_TO_THE_FORK = 8
# Changes of flow are counted with a weight that fades each round.
_FADING, _CONSTANT = 0.9, 10
_PACKETS_ALIKE, _FIRST_PACKETS = 16, 4  # packets of one flow that must all reach the same address


class BranchState(Enum):
    IN_USE = "in use"
    ABANDONED = "abandoned"
    UNKNOWN = "unknown"


class FlowSampler:
    """Sends other flows to the forks of one source's paths. Its results last for a round."""

    def __init__(self, waves: Waves, paths: Sequence[Path]) -> None:
        self._waves = waves
        self._paths = paths
        self._flow_changes = 0.0  # suspected reroutes that were only a change of flow; old ones fade
        self._unfinished: list[FlowSample] = []
        self.begin_round(0, 0.0)

    def begin_round(self, number: int, retry_deadline: float) -> None:
        self._first_turn = number * (_MOST_AGAINST - 1)  # other flows each time, lest bad luck repeat
        self._retry_deadline = retry_deadline
        self._flow_changes *= _FADING
        # Rate limits can stretch a sample over several rounds.
        self._begun, self._unfinished = self._unfinished, []
        self._states: dict[tuple[Path, Fork], BranchState] = {}

    @property
    def flows_keep_changing(self) -> bool:
        return self._flow_changes >= _CONSTANT

    def state(self, path: Path, forks: Iterable[Fork]) -> BranchState:
        """The state of the ECMP path that takes the old branch at each of these sampled forks."""
        states = {self._states[path, fork] for fork in forks}
        return next(
            (each for each in (BranchState.ABANDONED, BranchState.UNKNOWN) if each in states),
            BranchState.IN_USE,
        )

    def abandoned(self, path: Path, forks: Iterable[Fork]) -> list[Fork]:
        return [fork for fork in forks if self._states[path, fork] is BranchState.ABANDONED]

    async def sample_main_traces(self, asked: Mapping[Path, Iterable[Fork]]) -> None:
        """Find out whether any flow still follows these main traces, which their own flows have left."""
        samples = self._samples_for(asked, 0)
        for sample in samples:
            # Each path is a flow of its own, and a fair sample if no other has stayed behind.
            ttl, doubted, taken = sample.fork
            if sum(hop_at(each.trace, ttl).address == doubted for each in self._paths if each.trace) == len(
                sample.paths
            ):
                sample.seen[taken] = max(sample.seen[taken], len(sample.paths) - 1)
        await self._run(samples, None)
        self._record(samples, asked)

    async def sample_other_ecmp_paths(self, asked: Mapping[Path, Iterable[Fork]]) -> None:
        samples = self._samples_for(asked, FLOWS_A_PATH)
        await self._run(samples, _AGAINST_ANOTHER_ECMP_PATH)
        self._record(samples, asked)

    async def find_steady(
        self, per_packet_balanced: Mapping[Path, tuple[int, Collection[str]]]
    ) -> list[Path]:
        """The paths that showed several addresses at a TTL only while routes changed, and now show one."""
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
            await self._waves.settle(list(owners), self._retry_deadline)
            for request, key in owners.items():
                seen[key] += [request.reply.address] if request.reply else []
        return [
            path
            for key, paths in groups.items()
            if len(set(seen[key])) == 1 and 4 * len(seen[key]) >= 3 * _PACKETS_ALIKE
            for path in paths
        ]

    def _samples_for(self, asked: Mapping[Path, Iterable[Fork]], flows_a_path: int) -> list[FlowSample]:
        samples: dict[Fork, FlowSample] = {}
        for path, forks in asked.items():
            for fork in dict.fromkeys(forks):
                if (path, fork) not in self._states:
                    shared = shared_fork(fork, path)
                    samples.setdefault(shared, FlowSample(shared, flows_a_path)).paths.append(path)
        for earlier in self._begun:
            if sample := samples.get(earlier.fork):
                sample.resume(earlier)
        return list(samples.values())

    def _record(self, samples: list[FlowSample], asked: Mapping[Path, Iterable[Fork]]) -> None:
        self._unfinished += [sample for sample in samples if sample.is_open]
        states = {(path, sample.fork): BranchState.IN_USE for sample in samples for path in sample.in_use}
        states |= {
            (path, sample.fork): BranchState.ABANDONED
            for sample in samples
            if sample.is_abandoned
            for path in sample.paths
        }
        for path, forks in asked.items():
            for fork in forks:
                self._states.setdefault(
                    (path, fork), states.get((path, shared_fork(fork, path)), BranchState.UNKNOWN)
                )

    async def _run(self, samples: list[FlowSample], fixed_need: int | None) -> None:
        is_ecmp = fixed_need is not None
        while samples:
            # A source whose flows keep changing is sampled often, so each error must become less likely.
            growing = _FEWEST_AGAINST + math.ceil(2 * math.log2(1 + int(self._flow_changes)))
            needed = fixed_need or min(growing, _MOST_AGAINST)
            for sample in samples:
                sample.judge(needed)
            is_balanced = fixed_need or self.flows_keep_changing
            decided = [each for each in samples if each.is_abandoned and not each.dilution]
            await self._measure_dilution(
                [each for each in decided if is_balanced or each.shows_balancing], is_ecmp
            )
            for sample in decided:
                sample.judge(needed)
            owners = {
                self._request(path, sample.fork.ttl, flow, sample.fork, is_ecmp): (sample, path)
                for sample in samples
                if sample.is_open
                for path, flow in sample.next_flows(needed, self._first_turn)
            }
            while requests := [
                each for each, (sample, path) in owners.items() if each.is_open and path in sample.paths
            ]:
                await self._waves.send(requests, self._retry_deadline)
                # Replies from the old branch count last, so that no count restarts in the middle of a wave.
                for request in sorted(requests, key=lambda each: _is_on_the_old_branch(each, *owners[each])):
                    sample, path = owners[request]
                    if not request.is_open and path in sample.paths:
                        sample.note(path, request.reply)
                        self._flow_changes += not fixed_need and sample.in_use == [path]
            is_late = asyncio.get_running_loop().time() >= self._retry_deadline
            unheard = {sample for request, (sample, _) in owners.items() if is_late and not request.reply}
            for sample in unheard:  # late silence means that a rate limit ran out, and says nothing
                del sample.seen[None]
            for sample in samples:
                if is_ecmp and sample.is_filtered:  # so the protocol is chosen anew
                    unheard.add(sample)
                    sample.seen.clear()
                    for path in sample.paths:
                        path.is_explored = False
            samples = [sample for sample in samples if sample.is_open and sample not in unheard]

    async def _measure_dilution(self, samples: list[FlowSample], is_ecmp: bool) -> None:
        """Measure how many flows reach each fork. Those on another branch say nothing about it."""
        asked = {}
        for sample in samples:
            path, (ttl, doubted, _), sample.dilution = sample.paths[0], sample.fork, 1
            ecmp_path = next((each for each in path.traces if hop_at(each, ttl).address == doubted), None)
            earlier = enumerate(ecmp_path.hops[: ttl - 1], 1) if ecmp_path else ()
            if answered := [(at, hop.address) for at, hop in earlier if hop.address]:
                at, before = answered[-1]
                # Each silent hop between that one and the fork may be a balancer that halves the flows.
                sample.dilution = 2 ** (ttl - 1 - at) if sample.shows_balancing else 1
                flows = (1 + (self._first_turn + turn) % MAX_FLOW for turn in range(_FLOWS_TO_THE_FORK))
                asked[sample] = before, [self._request(path, at, flow, before, is_ecmp) for flow in flows]
        await self._waves.settle([each for _, sent in asked.values() for each in sent], self._retry_deadline)
        for sample, (before, sent) in asked.items():
            there = [each.reply.address == before for each in sent if each.reply]
            if not all(there):  # a few flows are a rough guide, so err toward sending more
                sample.dilution = (sample.dilution or 1) * 2 * len(there) / max(sum(there), 1)

    def _request(self, path: Path, ttl: int, flow: int, router: object, is_ecmp: bool = False) -> Request:
        """An ECMP path is checked by the protocol that found it, which need not be the main trace's."""
        settings = self._waves.settings
        protocol = path.flow_protocol if is_ecmp and path.flow_protocol else settings.protocol
        return Request(Probe(path.destination, ttl, protocol, flow), router, 1 + settings.retries)


def _is_on_the_old_branch(request: Request, sample: FlowSample, path: Path) -> bool:
    return sample.takes_the_old_branch(path, request.reply)
