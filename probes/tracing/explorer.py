"""Runs MDA on many paths side by side. A diamond that several paths cross is explored only once."""

from __future__ import annotations

import asyncio
import random
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from probes.addresses import ROUTED_AS_ONE, share_a_prefix
from probes.forks import MAX_ECMP_PATHS, Vertex, forks, vertices, with_ecmp_path
from probes.model import MAX_FLOW, Hop, Probe, Reply, Trace
from probes.routes import conflicting_ttls
from probes.tracing.diamonds import ARRIVAL, ENDS, SOURCE, Diamonds, hops_of, links_of
from probes.tracing.mda import Cell, Exploration, KnownStart
from probes.tracing.path import Path, responder
from probes.tracing.waves import Request, Waves

_EXPLORED_PATHS_A_HOP = 4


class _ExploredPath(NamedTuple):
    """A path that MDA has finished, whose diamonds other paths may reuse."""

    destination: str
    diamonds: Diamonds
    hops: dict[Vertex, Hop]


class Explorer:
    def __init__(self, waves: Waves) -> None:
        self._waves = waves
        self._settings = waves.settings
        self._unfinished: dict[Path, Exploration] = {}  # cut short by a round's end
        self._explored: dict[Vertex, list[_ExploredPath]] = {}
        # Paths with a reply that no known ECMP path explains. While there are any, no diamonds are reused.
        self._surprised: dict[Path, tuple[Cell, Reply]] = {}

    async def sample(self, paths: Sequence[Path], round_number: int) -> None:
        """Send one probe of a new flow along each explored path, to notice a branch that has come since."""
        chance = random.Random(round_number)
        owners = {
            self._probe(path, chance.randint(2, len(path.trace.hops)), flow): path
            for path in paths
            if path.is_explored and path.trace and len(path.trace.hops) > 1 and not path.fresh
            for flow in [chance.randint(1, MAX_FLOW)]
        }
        replies = await self._waves.prober.send(list(owners), self._settings.timeout) if owners else []
        for (probe, path), reply in zip(owners.items(), replies, strict=True):
            if reply or path.hops[probe.ttl - 1].address:
                path.silent_samples = 0 if reply else path.silent_samples + 1
            known = vertices(path.traces) if reply else set()
            if (
                reply
                and (address := responder(path, reply)) != path.destination
                and (probe.ttl, address) not in known
            ):
                path.is_explored = False
                self._surprised[path] = (probe.flow, probe.ttl), reply

    async def explore(self, wanted: Collection[Path], paths: Sequence[Path], retry_deadline: float) -> None:
        """Run MDA on the `wanted` paths, and again on any of `paths` that cross a hop with a new branch."""
        waiting = [path for path in wanted if can_be_explored(path)]
        self._unfinished = {
            path: each
            for path, each in self._unfinished.items()
            if path in wanted and path.trace and not conflicting_ttls(each.main, path.trace)
        }
        if not waiting:
            return
        self._explored = {}
        self._surprised = {path: each for path, each in self._surprised.items() if path in wanted}
        for path in paths if not self._surprised else ():
            self._offer(path)
        loop, done = asyncio.get_running_loop(), set[Path]()
        active, requests = self._unfinished, dict[Request, tuple[Exploration, Cell]]()
        waiting = sorted(
            set(waiting) - active.keys(),
            key=lambda path: (-len(path.traces[0].hops), path.destination, path.flow),
        )
        while (waiting or active) and loop.time() < retry_deadline:
            waiting = self._admit(waiting, active, done)
            busy = {exploration for exploration, _ in requests.values()}
            for path, exploration in list(active.items()):
                if exploration not in busy and not self._ask(exploration, requests):
                    del active[path]
                    done.add(path)
                    changed = self._finish(exploration)
                    outdated = [each for each in _crossing(changed, paths) if each not in done]
                    waiting += self._outdate(outdated, paths)
            if requests:
                await self._waves.send(list(requests), retry_deadline)
            for request in [each for each in requests if not each.is_open]:
                exploration, cell = requests.pop(request)
                exploration.note(cell, request.reply)

    def _probe(self, path: Path, ttl: int, flow: int) -> Probe:
        return Probe(path.destination, ttl, path.flow_protocol or self._settings.protocol, flow)

    def _admit(self, waiting: list[Path], active: dict[Path, Exploration], done: set[Path]) -> list[Path]:
        """Start MDA on each path whose first new hop no other run is about to explore. Returns the others."""
        claimed, rest = set[Vertex](), []
        forking = set[Vertex]()  # hops whose next hops are about to be found
        for each in active.values():
            claimed |= each.hops.keys()
            forking |= each.unexplored
        for path in waiting:
            main = path.traces[0]
            row = [SOURCE, *(far for _, far in links_of(main) if far[1] not in ENDS)]
            known = max((place for place, each in enumerate(row) if each in self._explored), default=0)
            if known + 1 < len(row) and (row[known] in forking or not claimed.isdisjoint(row[known + 1 :])):
                rest.append(path)
            elif path not in self._surprised and self._infer_all(path, main, row[1:]):
                done.add(path)
            else:
                active[path] = Exploration(path, self._settings, self._known_starts(row[1:]))
                if path in self._surprised:  # the usual flows may miss that branch again
                    active[path].note(*self._surprised.pop(path))
                claimed.update(row)
                forking.update(row[known:-1])
        return rest

    def _infer_all(self, path: Path, main: Trace, row: list[Vertex]) -> bool:
        """Copy all ECMP paths from a destination in the same prefix and behind the same router, if any."""
        for explored in self._explored.get(row[-1], ()) if row and main.arrived else ():
            is_near = share_a_prefix(explored.destination, path.destination, ROUTED_AS_ONE)
            is_behind = explored.diamonds.following.get(row[-1]) == [(row[-1][0] + 1, ARRIVAL)]
            if (
                is_near
                and is_behind
                and row[-1][0] == len(main.hops)
                and explored.diamonds.shares.keys() >= {*row}
            ):
                path.ecmp_paths, path.is_explored = explored.diamonds.ecmp_paths(
                    main, explored.hops, MAX_ECMP_PATHS
                )
                return True
        return False

    def _known_starts(self, row: list[Vertex]) -> list[KnownStart]:
        known_starts = []
        for place, vertex in enumerate(row):
            for _, diamonds, hops in self._explored.get(vertex, ()):
                if diamonds.shares.keys() >= {*row[:place]} and not diamonds.has_silence_at(vertex[0]):
                    known_starts.append(KnownStart(vertex[0], diamonds, hops))
                    break
        return known_starts[::-1]

    def _ask(self, exploration: Exploration, requests: dict[Request, tuple[Exploration, Cell]]) -> bool:
        cells = exploration.next_cells()
        exploration.is_over_budget = exploration.sent + len(cells) > self._settings.flow_budget
        for flow, ttl in () if exploration.is_over_budget else cells:
            probe = self._probe(exploration.path, ttl, flow)
            router, is_silent = exploration.likely_router(ttl)
            requests[Request(probe, router, 1 if is_silent else 1 + self._settings.retries)] = (
                exploration,
                (flow, ttl),
            )
            exploration.sent += 1
        return bool(cells) and not exploration.is_over_budget

    def _finish(self, exploration: Exploration) -> set[Vertex]:
        """Store MDA's result on the path. Returns the hops that have gained a branch since the last run."""
        path = exploration.path
        before = set(Diamonds(link for trace in path.traces for link in links_of(trace)).links)
        was_explored, path.explorations = path.explorations > 0, path.explorations + 1
        known, (found, path.is_explored) = path.ecmp_paths, exploration.result()
        if path.flow_protocol:
            # A branch that the budget left half done is no path. One that ends in silence is partly unseen.
            found = tuple(each for each in found if each.arrived or path.is_explored)
            path.is_explored &= all(each.arrived for each in found)
        path.ecmp_paths = found
        # MDA may miss a branch by chance, so a known ECMP path stays until it is shown to be unused.
        for ecmp_path in known:
            if (
                ecmp_path.end is exploration.main.end
                and len(path.ecmp_paths) < MAX_ECMP_PATHS
                and forks(ecmp_path, exploration.main)
            ):
                path.ecmp_paths = with_ecmp_path(exploration.main, path.ecmp_paths, ecmp_path)
        path.is_too_wide, path.has_new_ecmp_paths = not path.is_explored, path.ecmp_paths != found
        self._offer(path)
        after = {link for trace in path.traces for link in links_of(trace)}
        branching = {near for near, _ in before} & {near for near, _ in after - before}
        return branching if was_explored else set()

    def _outdate(self, outdated: list[Path], paths: Iterable[Path]) -> list[Path]:
        for path in outdated:
            path.is_explored = False
        if outdated:
            self._explored = {}
            for path in paths:
                self._offer(path)
        return outdated

    def _offer(self, path: Path) -> None:
        if path.is_explored:
            hops = hops_of(path.traces)
            if wanting := [
                each for each in hops if len(self._explored.get(each, ())) < _EXPLORED_PATHS_A_HOP
            ]:
                diamonds = Diamonds(link for trace in path.traces for link in links_of(trace))
                for vertex in wanting:
                    self._explored.setdefault(vertex, []).append(
                        _ExploredPath(path.destination, diamonds, hops)
                    )


def can_be_explored(path: Path) -> bool:
    """MDA needs flows to keep to one path each, which they do not under per-packet balancing."""
    trace = path.trace
    if trace is None or path.is_too_wide or not (trace.hops or trace.arrived):
        return False
    return not any(hop.others for hop in trace.hops)


def _crossing(hops: set[Vertex], paths: Iterable[Path]) -> list[Path]:
    return [path for path in paths if hops and path.is_explored and hops & vertices(path.traces)]
