"""Traces paths in full. A known trace is replaced only if its route has changed, and not just its flow."""

from __future__ import annotations

import logging
from collections.abc import Collection, Mapping, Sequence

from probes.forks import Fork, Vertex, forks, forks_of_ecmp_paths, vertices, with_ecmp_path
from probes.model import SILENT, Hop, Reply, Trace
from probes.routes import combined, conflicting_ttls
from probes.tracing.adaptive_timeout import AdaptiveSender, AdaptiveTimeout
from probes.tracing.batch_tracer import BatchTracer
from probes.tracing.draft import Draft
from probes.tracing.lengthening import undo_false_lengthening
from probes.tracing.path import Path, bits
from probes.tracing.sampling import BranchState, FlowSampler
from probes.tracing.stop_set import StopSet

log = logging.getLogger(__name__)

Seen = Mapping[int, Reply]  # by TTL

_TRIES_AT_A_STEADY_TRACE = 2


class Retracer:
    """Does one source's full traces in one round."""

    def __init__(
        self,
        adaptive_timeout: AdaptiveTimeout,
        stop_set: StopSet,
        sampler: FlowSampler,
        paths: Sequence[Path],
        round_number: int,
        retry_deadline: float,
        *,
        batch_size: int,
        is_rate_limited: bool,
    ) -> None:
        self.left: set[Vertex] = set()  # the hops that rerouted paths have left; `Tracer` empties this
        # The hops that each rerouted path was measured to have left, keyed by the last of them.
        self.replaced: dict[Vertex, set[Vertex]] = {}
        self.rerouted: set[Path] = set()
        self.to_explore: set[Path] = set()  # balanced paths that have changed, or may have
        # Paths that changed only in hops from the stop set, with those hops. `Tracer` empties this.
        self.misled: dict[Path, set[Vertex]] = {}
        self._waves = adaptive_timeout.waves
        self._adaptive_timeout = adaptive_timeout
        self._stop_set = stop_set
        self._adaptive_senders: list[tuple[AdaptiveSender, list[Path]]] = []
        self._from_stop_set: dict[Path, int] = {}  # the TTLs that each path's latest trace copied
        self._paths = paths
        self._round_number = round_number
        self._retry_deadline = retry_deadline
        self._batch_size = batch_size
        self._is_rate_limited = is_rate_limited
        self._sampler = sampler

    async def trace(self, paths: Mapping[Path, Seen], *, has_steadied: bool = False) -> None:
        """Trace these paths again. `has_steadied` says that they no longer look per-packet balanced."""
        waiting = list(paths)
        for path in waiting:
            path.heard = 0
        for start in range(0, len(waiting), self._batch_size):
            batch = {path: paths[path] for path in waiting[start : start + self._batch_size]}
            traces = await self._steady_traces(batch, None, has_steadied)
            traces |= await undo_false_lengthening(traces, self._waves, self._retry_deadline)
            await self._adopt(traces, has_steadied)

    async def trace_new(self, paths: Sequence[Path]) -> None:
        """Trace new paths with the adaptive timeout, since no earlier trace can be misjudged.

        See `take_late_replies`.
        """
        for start in range(0, len(paths), self._batch_size):
            batch, adaptive_sender = (
                list(paths[start : start + self._batch_size]),
                AdaptiveSender(self._adaptive_timeout),
            )
            self._adaptive_senders.append((adaptive_sender, batch))
            await self._trace_afresh(batch, adaptive_sender)

    async def take_late_replies(self) -> bool:
        again = []
        while self._adaptive_senders:
            adaptive_sender, batch = self._adaptive_senders.pop()
            late = await adaptive_sender.late_replies()
            # A rate-limiting router has given only a few of the missing replies meanwhile.
            doubted = adaptive_sender.unanswered if self._adaptive_timeout.is_suspended else late
            destinations = {request.probe.destination for request in doubted}
            again += [path for path in batch if path.destination in destinations]
        await self.trace_afresh(again)
        return bool(again)

    async def trace_afresh(self, paths: Sequence[Path]) -> None:
        """Trace these paths again, and replace this round's traces without comparing them."""
        for start in range(0, len(paths), self._batch_size):
            await self._trace_afresh(paths[start : start + self._batch_size], None)

    async def retrace_steadied(self) -> None:
        """Trace again where what looked like per-packet balancing has stopped."""
        steady = await self._steady({path: path.trace for path in self._paths if not path.fresh})
        await self.trace({path: {} for path in steady}, has_steadied=True)

    async def follow_detours(self, detours: Mapping[Path, tuple[Trace, Seen]]) -> None:
        """Handle paths whose main flow took another known ECMP path, as when a NAT picks new ports."""
        asked = {}
        for path, (ecmp_path, _) in detours.items():
            assert path.trace is not None
            if not path.detoured:
                path.detour, path.detour_rounds = (
                    ecmp_path,
                    1 + path.detour_rounds * (ecmp_path is path.detour),
                )
            path.detoured = True
            # A flow that stays away may have been rerouted at a later hop than the first fork.
            others = path.ecmp_paths if path.detour_rounds > 1 else [ecmp_path]
            asked[path] = [fork for each in others for fork in forks(path.trace, each)]
        await self._sampler.sample_main_traces(asked)
        again = {}
        for path, (_, seen) in detours.items():
            state = self._sampler.state(path, asked[path])
            if state is BranchState.ABANDONED or path.detour_rounds >= path.detour_limit:
                again[path] = seen
            elif state is BranchState.IN_USE:
                path.heard |= sum(1 << ttl for ttl in seen)
        await self.trace({path: seen for path, seen in again.items() if not path.fresh})

    async def check_ecmp_paths(self, paths: Collection[Path]) -> None:
        """Drop the ECMP paths that no flow takes any more."""
        by_ecmp_path = {
            path: forks_of_ecmp_paths(path.trace, path.ecmp_paths)
            for path in paths
            if path.trace and path.ecmp_paths
        }
        asked = {path: [fork for each in found for fork in each] for path, found in by_ecmp_path.items()}
        await self._sampler.sample_other_ecmp_paths(asked)
        for path, found in asked.items():
            gone = {fork.vertex for fork in self._sampler.abandoned(path, found)}
            path.has_new_ecmp_paths = any(
                self._sampler.state(path, [fork]) is BranchState.UNKNOWN for fork in found
            )
            # An ECMP path that ends in silence cannot be checked. It may have been an outage, so MDA runs
            # again.
            if path.traces[0].arrived and not all(ecmp_path.arrived for ecmp_path in path.ecmp_paths):
                path.is_explored = False
            if gone:
                path.ecmp_paths = tuple(
                    ecmp_path for ecmp_path in path.ecmp_paths if gone.isdisjoint(vertices([ecmp_path]))
                )
                path.is_explored = path.is_too_wide = False
                # Where flows keep changing, a former main trace is just one ECMP path among the others.
                path.has_lost_an_ecmp_path = not self._sampler.flows_keep_changing
                self.left |= gone

    async def _trace_afresh(self, paths: Sequence[Path], adaptive_sender: AdaptiveSender | None) -> None:
        for path in paths:
            path.fresh = False
        for path, new in (
            await self._steady_traces({path: {} for path in paths}, adaptive_sender, False)
        ).items():
            _note_traced(path, new)
            self._replace(path, new)
            path.ecmp_paths, path.is_explored = (), False

    async def _steady_traces(
        self, paths: Mapping[Path, Seen], adaptive_sender: AdaptiveSender | None, has_steadied: bool
    ) -> dict[Path, Trace]:
        traces = await self._trace_batch(paths, adaptive_sender)
        for _ in range(_TRIES_AT_A_STEADY_TRACE):
            news = {
                path: new
                for path, new in traces.items()
                if not _first_per_packet_hop(path.trace) or has_steadied
            }
            traces |= await self._trace_batch({path: {} for path in await self._steady(news)}, None)
        return traces

    async def _trace_batch(
        self, paths: Mapping[Path, Seen], adaptive_sender: AdaptiveSender | None
    ) -> dict[Path, Trace]:
        if not paths:
            return {}
        drafts = [Draft(path, self._waves.settings, seen) for path, seen in paths.items()]
        # A path that has not been checked since a reroute is no guide to the others.
        known = [path.trace.hops for path in self._paths if path.fresh and path.trace]
        await BatchTracer(self._waves, known, self._retry_deadline, adaptive_sender).run(
            drafts, self._stop_set
        )
        self._from_stop_set.update((draft.path, draft.from_stop_set) for draft in drafts)
        return {draft.path: draft.finish() for draft in drafts}

    async def _steady(self, traces: Mapping[Path, Trace | None]) -> list[Path]:
        per_packet_balanced = {
            path: hop for path, trace in traces.items() if (hop := _first_per_packet_hop(trace))
        }
        return await self._sampler.find_steady(per_packet_balanced)

    async def _adopt(self, traces: Mapping[Path, Trace], has_steadied: bool) -> None:
        asked = {}
        for path, new in traces.items():
            _note_traced(path, new)
            if path.trace is None:
                self._replace(path, new)
            elif conflicting_ttls(path.unpatched or path.trace, new) or conflicting_ttls(path.trace, new):
                if path.unpatched and conflicting_ttls(path.unpatched, new):
                    path.trace = path.unpatched
                # Under rate limits, no flows are spent on confirming a route that only changes back.
                if self._is_rate_limited and not path.former_hops.isdisjoint(vertices([new])):
                    self._reroute(path, new, [])
                elif self._follows_the_others(found := forks(path.trace, new)):
                    self._reroute(path, new, found)
                else:
                    asked[path] = found
            elif has_steadied:
                other = _other_branch(path.trace, new)
                self._replace(path, new)
                self._add_ecmp_path(path, other)
            else:
                path.has_shifted |= any(
                    now.address and not was.address and path.missed_twice >> ttl & 1
                    for ttl, (was, now) in enumerate(zip(path.trace.hops, new.hops, strict=False), 1)
                )
                from_stop_set = self._from_stop_set.pop(path, 0)
                measured = bits(
                    ttl for ttl, hop in enumerate(path.hops, 1) if hop.address and not hop.inferred
                )
                path.from_stop_set = from_stop_set & (path.from_stop_set | ~measured)
                path.trace = _from_the_origin_of(new, combined(path.trace, new))
                path.hear_all(new, from_stop_set)
        await self._sampler.sample_main_traces(asked)
        for path, found in asked.items():
            state = self._sampler.state(path, found)
            if state is BranchState.ABANDONED or not found:
                self._reroute(path, traces[path], self._sampler.abandoned(path, found))
            else:
                self._take_for_another_flow(path, traces[path], state)
        if has_steadied:
            await self.check_ecmp_paths(traces)

    def _follows_the_others(self, found: list[Fork]) -> bool:
        """Whether other paths have lately been shown to leave these hops, so that no flows need be sent."""
        is_known = self._stop_set.may_infer and self._stop_set.was_lately_left(fork.vertex for fork in found)
        return self._is_rate_limited and is_known

    def _replace(self, path: Path, new: Trace) -> None:
        path.trace, path.unpatched, path.missed, path.missed_twice = new, None, 0, 0
        path.detour, path.detour_rounds, path.unsettled = None, 0, int(SILENT in new.hops)
        path.from_stop_set, path.is_verified = self._from_stop_set.pop(path, 0), False
        path.hear_all(new, path.from_stop_set)

    def _reroute(self, path: Path, new: Trace, gone: list[Fork]) -> None:
        old = path.trace
        assert old is not None
        if old.origin and new.origin and old.origin != new.origin:
            # If a balancer hashes only addresses, no flow from the new address can take the old path.
            log.info("probes to %s now leave from %s, and take another path", path.destination, new.origin)
            path.born, gone = self._round_number, []
        self.rerouted.add(path)
        if path.ecmp_paths:
            self.to_explore.add(path)
        left, changed = vertices([old]) - vertices([new]), conflicting_ttls(old, new)
        self.left |= left
        if replaced := {hop for hop in left if hop[0] in changed}:
            self.replaced.setdefault(max(replaced), set()).update(replaced)
        if changed and len(old.hops) == len(new.hops) and {*changed} <= {*path.stop_set_ttls}:
            self.misled[path] = left
        else:
            self._stop_set.note_reroute(left)
        path.rerouted_in = self._round_number
        path.ecmp_paths, path.former_hops = (), frozenset(fork.vertex for fork in gone)
        path.is_explored, path.is_too_wide, path.detour_limit = False, False, 2
        self._replace(path, new)
        path.unsettled = 1

    def _take_for_another_flow(self, path: Path, new: Trace, state: BranchState) -> None:
        old = path.trace
        assert old is not None
        if state is BranchState.UNKNOWN:
            self._add_ecmp_path(path, new)
        elif path.detour_rounds >= path.detour_limit:
            self.to_explore.add(path)  # the old path may begin as it did, and now end differently
            ecmp_paths, path.ecmp_paths, path.detour_limit = (
                (old, *path.ecmp_paths),
                (),
                4 * path.detour_limit,
            )
            self._replace(path, new)
            for ecmp_path in ecmp_paths:
                path.ecmp_paths = with_ecmp_path(new, path.ecmp_paths, ecmp_path)
            path.has_new_ecmp_paths = True
        else:
            path.trace = _from_the_origin_of(new, old)
            self._add_ecmp_path(path, new)
            if not path.detoured:
                path.detour, path.detour_rounds, path.detoured = new, 1, True
            path.hear_all(old)

    def _add_ecmp_path(self, path: Path, ecmp_path: Trace) -> None:
        assert path.trace is not None
        ecmp_paths = with_ecmp_path(path.trace, path.ecmp_paths, ecmp_path)
        if ecmp_paths != path.ecmp_paths:
            path.ecmp_paths, path.has_new_ecmp_paths, path.is_explored = ecmp_paths, True, False


def _note_traced(path: Path, new: Trace) -> None:
    path.fresh, path.reachable, path.in_question = True, new.arrived, 0
    path.silent_rounds *= not new.arrived
    path.has_answered |= new.arrived


def _from_the_origin_of(new: Trace, kept: Trace) -> Trace:
    return kept if new.origin in (None, kept.origin) else kept._replace(origin=new.origin)


def _first_per_packet_hop(trace: Trace | None) -> tuple[int, tuple[str, ...]] | None:
    hops = enumerate(trace.hops, 1) if trace else ()
    return next(((ttl, hop.addresses) for ttl, hop in hops if hop.others), None)


def _other_branch(per_packet_balanced: Trace, steady: Trace) -> Trace:
    shown = {hop.address for hop in steady.hops}
    return per_packet_balanced._replace(
        hops=tuple(
            Hop(min(hop.addresses, key=shown.__contains__)) if hop.others else hop
            for hop in per_packet_balanced.hops
        )
    )
