"""MDA on chosen paths, by a protocol that load balancers hash, while their main traces keep their own."""

from __future__ import annotations

import asyncio
from collections.abc import Collection, Mapping, Sequence

from probes.model import Probe, Protocol, ReplyKind
from probes.tracing.explorer import Explorer, can_be_explored
from probes.tracing.path import Path, is_its_arrival
from probes.tracing.waves import Request, Waves

_TEST_FLOWS = (1, 2)  # one may take a branch that is silent, or shorter
_LONGEST_PAUSE = 512  # rounds
_SILENT_SAMPLES = 8  # in a row, before a filter is suspected


class OnDemandExplorer:
    def __init__(self, waves: Waves) -> None:
        self.paths: Mapping[Path, Sequence[Protocol]] = {}  # with the protocols to try, the best first
        self.unanswered: set[Path] = set()  # their routers answer none of those
        self._waves = waves
        self._explorer = Explorer(waves)  # its own, as diamonds that ICMP shows are no guide to these
        self._retries: dict[Path, tuple[int, int]] = {}  # the round of the next try, and the pause before it

    async def sample(self, round_number: int) -> None:
        await self._explorer.sample(list(self.paths), round_number)
        for path in self.paths:
            if path.silent_samples >= _SILENT_SAMPLES:
                path.silent_samples, path.is_explored = 0, False

    async def explore(self, round_number: int, deadline: float) -> None:
        """Run MDA where it is due. A path on which it has failed is tried ever more seldom."""
        for path, (next_try, _) in self._retries.items():
            path.is_too_wide &= round_number < next_try
        due = [
            path for path in self.paths if not path.has_all_flows and path.reachable and can_be_explored(path)
        ]
        if not due or asyncio.get_running_loop().time() >= deadline:
            return
        working = await self._working_protocols(due, deadline)
        if asyncio.get_running_loop().time() >= deadline:  # so silence may be a rate limit
            return
        self.unanswered = {path for path in (*self.unanswered, *due) if path in self.paths} - working.keys()
        for path in due:
            path.flow_protocol = working.get(path, path.flow_protocol)
            path.is_explored, path.is_too_wide = False, path not in working
        await self._explorer.explore(working, [path for path in self.paths if path.flow_protocol], deadline)
        for path in due:
            if path.is_too_wide:
                pause = min(4 * self._retries[path][1], _LONGEST_PAUSE) if path in self._retries else 2
                self._retries[path] = (round_number + pause, pause)
        self._retries = {
            path: each for path, each in self._retries.items() if path in self.paths and not path.is_explored
        }

    async def _working_protocols(self, paths: Collection[Path], deadline: float) -> dict[Path, Protocol]:
        """The first that the last router answers, and if possible the destination too.

        A proxy answers in the destination's name before the last router can, so its protocol is passed over.
        """
        permits = self._waves.prober.permits
        untried = {
            path: [each for each in self.paths[path] if permits(path.destination, each)]
            for path in paths
            if path.last_answering_ttl
        }
        found: dict[Path, Protocol] = {}
        while tries := {path: protocols.pop(0) for path, protocols in untried.items() if protocols}:
            tests = {path: self._tests(path, protocol) for path, protocol in tries.items()}
            await self._waves.settle([each for requests in tests.values() for each in requests], deadline)
            for path, (to_destination, *to_router) in tests.items():
                if any(each.reply and each.reply.kind is ReplyKind.TIME_EXCEEDED for each in to_router):
                    found.setdefault(path, tries[path])
                    if to_destination.reply and is_its_arrival(path, to_destination.reply):
                        found[path] = tries[path]
                        del untried[path]
        return found

    def _tests(self, path: Path, protocol: Protocol) -> list[Request]:
        settings, ttl = self._waves.settings, path.last_answering_ttl
        to_destination = Probe(path.destination, settings.max_ttl, protocol, _TEST_FLOWS[0])
        return [
            Request(to_destination, path.destination, 1),
            *(
                Request(
                    Probe(path.destination, ttl, protocol, flow),
                    path.hops[ttl - 1].address,
                    1 + settings.retries,
                )
                for flow in _TEST_FLOWS
            ),
        ]
