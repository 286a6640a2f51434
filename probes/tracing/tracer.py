"""Keeps one source's paths up to date with as few probes as will do."""

from __future__ import annotations

import asyncio
from collections import deque
from collections.abc import Collection, Iterable, Mapping

from probes.forks import vertices
from probes.model import MAX_FLOW, Probe, Prober, Reply, ReplyKind
from probes.tracing import left_behind
from probes.tracing.adaptive_timeout import AdaptiveTimeout
from probes.tracing.checking import (
    agrees_with,
    ecmp_path_showing,
    forget_displaced_hops,
    next_to_news,
)
from probes.tracing.explorer import Explorer
from probes.tracing.on_demand import OnDemandExplorer
from probes.tracing.path import Path, is_its_arrival
from probes.tracing.retracing import Retracer
from probes.tracing.sampled_probing import Plans, SampledProbing
from probes.tracing.sampling import FlowSampler
from probes.tracing.stop_set import StopSet
from probes.tracing.stopwatch import Stopwatch
from probes.tracing.waves import Request, Settings, Waves

FLOW_STRIDE = 16  # a path that needs a fresh flow skips those of its siblings
_SILENT_ROUNDS_BEFORE_NEW_FLOW = 3
_BALANCED_PATHS_A_ROUND = 2  # the least number of paths whose ECMP paths are checked
_ROUNDS_OF_RATE_LIMITING = 6


class Tracer:
    def __init__(self, prober: Prober, settings: Settings) -> None:
        self.waves = Waves(prober, settings)
        self.settings = settings
        self.paths: list[Path] = []
        self.batch_size = 2000  # paths traced together; a round cut short loses the work on one batch
        self.exploring_seconds = 60.0  # what is left then goes on in the next round
        self.sampling_seconds = 40.0  # other flows are sent for so long after the traces' retries end
        self.is_up_to_date = False  # `update` ran to its end this round
        self._throttlings: deque[int] = deque(maxlen=_ROUNDS_OF_RATE_LIMITING)  # at the start of each round
        self.adaptive_timeout = AdaptiveTimeout(self.waves)
        self.stopwatch = Stopwatch(self.waves)
        self.stop_set = StopSet(self.paths)
        self.sampled_probing = SampledProbing(self.paths, self.stop_set)
        self.on_demand = OnDemandExplorer(self.waves)
        self._explorer = Explorer(self.waves)
        self._sampler = FlowSampler(self.waves, self.paths)
        self.begin_round(0, 0.0, 0.0)

    def begin_round(self, number: int, check_deadline: float, trace_deadline: float) -> None:
        """The two times, on the loop's clock, are when to stop waiting for rate-limited routers."""
        self.round_number, self.is_up_to_date = number, False
        self._throttlings.append(self.waves.throttlings)
        self._check_deadline, self._trace_deadline = check_deadline, trace_deadline
        self._confirmation_deadline = trace_deadline + self.sampling_seconds / 2
        self._sampler.begin_round(number, trace_deadline + self.sampling_seconds)
        self.adaptive_timeout.begin_round(is_rate_limited=self.is_rate_limited)
        self.stopwatch.reset()
        self.stop_set.begin_round(number)
        self.sampled_probing.begin_round(number)
        self._retracer = Retracer(
            self.adaptive_timeout,
            self.stop_set,
            self._sampler,
            self.paths,
            number,
            trace_deadline,
            batch_size=self.batch_size,
            is_rate_limited=self.is_rate_limited,
        )
        for path in self.paths:
            path.missed_twice = (path.missed_twice | path.missed & path.asked) & ~path.heard
            path.missed = (path.missed | path.asked) & ~path.heard
            path.asked = path.heard = path.woke = 0
            path.detour_rounds *= path.detoured
            path.fresh = path.is_verified = path.detoured = path.has_shifted = path.has_lost_an_ecmp_path = (
                False
            )
            path.refused_by = path.unpatched = None
            path.in_question *= not self.stop_set.is_calm

    @property
    def rerouted(self) -> Collection[Path]:
        """The paths that were rerouted in this round."""
        return self._retracer.rerouted

    @property
    def is_rate_limited(self) -> bool:
        """Whether some router has lately rate-limited its replies, so that silence says little."""
        return self.waves.throttlings > self._throttlings[0]

    async def trace(self, paths: Iterable[Path]) -> None:
        await self._retracer.trace({path: {} for path in paths})

    async def update(self, watched: Mapping[Path, Iterable[int]], refresh_rounds: int) -> None:
        """Trace the new paths. Check the others at the watched TTLs, their end, and this round's share."""
        refresh = {
            path: range((self.round_number + place) % refresh_rounds + 1, len(path.hops) + 2, refresh_rounds)
            for place, path in enumerate(self.paths)
            if path.trace and not path.fresh
        }
        plans = self.sampled_probing.routine(
            {path: tuple({*watched.get(path, ()), *self._routine_ttls(path)}) for path in refresh}, refresh
        )
        await self._retracer.trace_new([path for path in self.paths if not path.trace])
        await self._retracer.retrace_steadied()
        due = self._ecmp_paths_due(refresh_rounds)
        await self.check(plans)  # first, as rate limits may leave time for only one of the two
        await self._retracer.check_ecmp_paths(due)
        await self._look_for_lost_destinations([path for path in plans if not path.arrival_was_heard])
        self.is_up_to_date = True
        if self.settings.explores:
            await self._explorer.sample(self.paths, self.round_number)
        await self.on_demand.sample(self.round_number)
        await self.explore()

    async def watch(self, plans: Plans) -> None:
        """Like `check`, with sampled probing. Hops that this round copied are left to `verify`."""
        own = {
            path: [ttl for ttl in ttls if not path.from_stop_set >> ttl & 1] if path.fresh else ttls
            for path, ttls in plans.items()
        }
        await self.check(self.sampled_probing.thinned(own))

    async def verify(self, plans: Plans) -> None:
        """Measure those of these hops that were copied from the stop set."""
        from_stop_set = {
            path: [ttl for ttl in ttls if path.from_stop_set >> ttl & 1] for path, ttls in plans.items()
        }
        await self.check(
            self.sampled_probing.thinned(from_stop_set)
            if self.adaptive_timeout.is_suspended or self.is_rate_limited
            else from_stop_set
        )

    async def drop_stop_set(self) -> None:
        """Measure every hop that was copied from the stop set.

        One that does not answer is marked as inferred.
        """
        await self._retracer.trace_afresh([path for path in self.paths if path.from_stop_set and path.fresh])
        await self.check({path: path.stop_set_ttls for path in self.paths if path.from_stop_set})
        for path in self.paths:
            for ttl in path.stop_set_ttls:
                path.distrust(ttl)

    async def take_late_replies(self) -> bool:
        """Wait until the new paths' silent hops have had their full time. True if any is traced again."""
        has_retraced = await self._retracer.take_late_replies()
        if has_retraced:
            await self.explore()
        return has_retraced

    async def check(self, plans: Plans) -> None:
        """Probe these TTLs, unless this round already has, and trace again each path that disagrees."""
        reroutes = len(self.rerouted)
        while (plans := await self._with_those_left_behind(plans)) or self._confirmations_due():
            owners = {
                self._request(path, ttl): path
                for path, ttls in plans.items()
                for ttl in ttls
                if path.trace and ttl <= min(len(path.trace.hops) + 1, self.settings.max_ttl)
                if not path.asked >> ttl & 1
            }
            await self._ask(owners)
            owners |= await self._confirm()
            self.stopwatch.note(owners)
            surprises: dict[Path, dict[int, Reply]] = {}
            plans = next_to_news(owners, self.waves)
            for request, path in owners.items():
                if request.reply and not agrees_with(path, request.probe.ttl, request.reply):
                    surprises.setdefault(path, {})[request.probe.ttl] = request.reply
            forget_displaced_hops(owners, self.waves)
            self._weigh_stop_set_hops(owners)
            detours = {
                path: (ecmp_path, seen)
                for path, seen in surprises.items()
                if (ecmp_path := ecmp_path_showing(path, seen))
            }
            news = {path: seen for path, seen in surprises.items() if path not in detours and not path.fresh}
            await self._retracer.follow_detours(detours)
            await self._retracer.trace(news)
            if self.rerouted:  # something has moved, so the rest of this round's checks are worth the wait
                self._check_deadline = self._trace_deadline
        self._tell_corrections_from_reroutes()
        if self.is_up_to_date and len(self.rerouted) > reroutes:
            await self.explore()

    async def _ask(self, owners: Mapping[Request, Path]) -> None:
        """Send the checks.

        Hops that were missed last time go first, then measured ones, in case of rate limits.
        """

        def rank(request: Request) -> tuple[bool, int]:
            path, ttl = owners[request], request.probe.ttl
            return not path.missed >> ttl & 1, path.from_stop_set >> ttl & 1

        await self.waves.settle(sorted(owners, key=rank), self._check_deadline)

    def _weigh_stop_set_hops(self, owners: Mapping[Request, Path]) -> None:
        for request, path in owners.items():
            ttl = request.probe.ttl
            if not path.from_stop_set >> ttl & 1:
                continue
            if path.was_heard(ttl):
                path.from_stop_set &= ~(1 << ttl)
            elif request.reply and path.fresh:
                self.stop_set.note_wrong_hop()
            elif not (request.reply or request.was_held_back or self.is_rate_limited):
                path.distrust(ttl)

    def _tell_corrections_from_reroutes(self) -> None:
        """A copied hop that no path was measured to have left may have been wrong all along."""
        while self._retracer.misled:
            path, left = self._retracer.misled.popitem()
            if not self.stop_set.was_lately_left(left):
                path.born = self.round_number
                self.stop_set.note_wrong_hop()

    async def explore(self) -> None:
        """Run MDA where it is due.

        A rerouted balanced path always gets it, or a new flow could pass for a move.
        """
        paths = self.paths if self.settings.explores else self._retracer.to_explore
        now = asyncio.get_running_loop().time()
        ends = min(now + self.exploring_seconds, self._trace_deadline + self.sampling_seconds)
        await self.on_demand.explore(self.round_number, ends)
        wanted = {path for path in paths if not (path.is_explored or path.flow_protocol)}
        others = [path for path in self.paths if not path.flow_protocol] if wanted else []
        await self._explorer.explore(wanted, others, ends)

    def _ecmp_paths_due(self, refresh_rounds: int) -> list[Path]:
        balanced = [path for path in self.paths if path.ecmp_paths and path not in self.on_demand.unanswered]
        turns = max(1, min(refresh_rounds, len(balanced) // _BALANCED_PATHS_A_ROUND))
        return [
            path
            for place, path in enumerate(balanced)
            if path.has_new_ecmp_paths or (place + self.round_number) % turns == 0
        ]

    async def _with_those_left_behind(self, plans: Plans) -> Plans:
        """Add checks for the paths whose traces still show hops that other paths have left."""
        left, self._retracer.left = self._retracer.left, set()
        if not left:
            return plans
        await self._retracer.check_ecmp_paths(
            [
                path
                for path in self.paths
                if path.ecmp_paths and not left.isdisjoint(vertices(path.ecmp_paths))
            ]
        )
        claimed = left_behind.claims(self.paths, left)
        if self.is_rate_limited:
            more = left_behind.checks_of_few(claimed, self._retracer.replaced, self.sampled_probing)
        else:
            more = left_behind.checks_of_each(claimed)
            for path, ttls in claimed.items():
                # It may have answered just before the routes changed, so ask again.
                if path.was_heard(ttls[0]) and path.was_heard(ttls[-1]):
                    path.asked &= ~(1 << ttls[-1])
        return {**plans, **{path: {*plans.get(path, ()), *ttls} for path, ttls in more.items()}}

    def _confirmations_due(self) -> dict[Path, int]:
        """The TTL to probe on each unconfirmed path. Once time is up, the rest wait for the next round."""
        has_time = asyncio.get_running_loop().time() < self._confirmation_deadline
        return left_behind.next_confirmations(self.paths) if has_time and not self.stop_set.is_calm else {}

    async def _confirm(self) -> dict[Request, Path]:
        """Probe the unconfirmed paths within the rate limits. Returns the requests that are finished."""
        owners = {self._request(path, ttl): path for path, ttl in self._confirmations_due().items()}
        for request in owners:
            request.router = request.probe.ttl  # the router that now stands at this TTL is not known
        while asyncio.get_running_loop().time() < self._confirmation_deadline and (
            requests := [each for each in owners if each.is_open]
        ):
            await self.waves.send(requests, self._confirmation_deadline)
        for request, path in owners.items():
            path.asked &= ~(request.is_open << request.probe.ttl)
        return {request: path for request, path in owners.items() if not request.is_open}

    def _routine_ttls(self, path: Path) -> Iterable[int]:
        trace = path.traces[0]
        end = len(trace.hops) + 1
        if path.unsettled:
            path.unsettled -= 1
            return range(1, end + 1)
        # An inferred hop proves nothing, so one of them is tried in each round.
        ttls = [ttl for ttl, hop in enumerate(trace.hops, 1) if hop.inferred][-1:]
        # With no answer from the destination, only the last router shows that the path keeps its length.
        return [*ttls, end] if trace.arrived else [*ttls, max(1, end - 1), end]

    def _request(self, path: Path, ttl: int) -> Request:
        assert path.trace is not None
        path.asked |= 1 << ttl
        probe = Probe(path.destination, ttl, self.settings.protocol, path.flow)
        if ttl > len(path.trace.hops):
            expects_answer = path.trace.arrived and not path.silent_rounds
            return Request(probe, path.destination, 1 + self.settings.retries * expects_answer)
        address = path.trace.hops[ttl - 1].address
        return Request(probe, address, 1 + self.settings.retries * bool(address))

    async def _look_for_lost_destinations(self, paths: list[Path]) -> None:
        """A silent destination may be farther away now, or a firewall may be blocking this one flow."""
        owners: dict[Request, Path] = {}
        for path in paths:
            path.reachable = False
            path.silent_rounds += 1
            flows = [] if path.is_lossy else [path.flow]
            if flows and path.silent_rounds % _SILENT_ROUNDS_BEFORE_NEW_FLOW == 0:
                flows.append((path.flow + FLOW_STRIDE) % (MAX_FLOW + 1))
            for flow in flows:
                probe = Probe(path.destination, self.settings.max_ttl, self.settings.protocol, flow)
                owners[Request(probe, path.destination, len(flows))] = path
        await self.waves.settle(list(owners), 0)
        found: dict[Path, int] = {}
        for request, path in owners.items():
            if request.reply and is_its_arrival(path, request.reply):
                found.setdefault(path, request.probe.flow)
            elif request.reply and request.reply.kind is ReplyKind.PORT_UNREACHABLE:
                # Now and then test again who refuses, as the earlier test may have been lost.
                is_due = path.silent_rounds % _SILENT_ROUNDS_BEFORE_NEW_FLOW == 0
                if is_due and request.probe.flow == path.flow:
                    found.setdefault(path, path.flow)
        for path, flow in list(found.items()):
            if flow != path.flow:
                path.flow, path.born, path.trace = flow, self.round_number, None
                path.ecmp_paths, path.is_explored = (), False
            elif path.detoured and path.traces[0].arrived:  # it arrived by a known ECMP path that is longer
                path.reachable, path.silent_rounds = True, 0
                path.heard |= 1 << len(path.traces[0].hops) + 1
                del found[path]
        await self.trace(found)
        await self.check({})
