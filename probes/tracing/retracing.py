"""Tracing paths. A path's trace is replaced only where its route has changed, not just its flow."""

from __future__ import annotations

import logging
from collections.abc import Collection, Mapping, Sequence

from probes.forks import Fork, Vertex, forks, forks_of_ecmp_paths, vertices, with_ecmp_path
from probes.model import SILENT, Hop, Reply, Trace
from probes.routes import combined, conflicting_ttls
from probes.tracing.adaptive_timeout import AdaptiveTimeout, Errand
from probes.tracing.draft import Draft
from probes.tracing.lengthening import undo_false_lengthening
from probes.tracing.path import Path, bits
from probes.tracing.sampling import Fate, Sampler
from probes.tracing.stop_set import StopSet
from probes.tracing.survey import Survey

log = logging.getLogger(__name__)

Seen = Mapping[int, Reply]  # by TTL

_TRIES_AT_A_SHARP_TRACE = 2


class Retracer:
    """For one round of one source."""

    def __init__(
        self,
        adaptive_timeout: AdaptiveTimeout,
        stop_set: StopSet,
        sampler: Sampler,
        paths: Sequence[Path],
        round_number: int,
        patience_ends: float,
        *,
        batch_size: int,
        is_rate_limited: bool,
    ) -> None:
        self.left: set[Vertex] = set()  # the hops that rerouted paths have left; its user empties this
        # For the last hop that each was seen to leave, all that it was seen to: silence there shows nothing.
        self.replaced: dict[Vertex, set[Vertex]] = {}
        self.rerouted: set[Path] = set()
        self.to_explore: set[Path] = set()  # balanced paths that have changed, or may have
        # Paths that differ from their past only in borrowed hops, with those hops. Its user empties this.
        self.misled: dict[Path, set[Vertex]] = {}
        self._waves = adaptive_timeout.waves
        self._adaptive_timeout = adaptive_timeout
        self._stop_set = stop_set
        self._errands: list[tuple[Errand, list[Path]]] = []
        self._from_stop_set: dict[Path, int] = {}  # in each path's latest survey
        self._paths = paths
        self._round_number = round_number
        self._patience_ends = patience_ends
        self._batch_size = batch_size
        self._is_rate_limited = is_rate_limited
        self._sampler = sampler

    async def trace(self, paths: Mapping[Path, Seen], *, sharpened: bool = False) -> None:
        """`sharpened`: their hops with several addresses were found to have one."""
        waiting = list(paths)
        for path in waiting:
            path.heard = 0
        for start in range(0, len(waiting), self._batch_size):
            batch = {path: paths[path] for path in waiting[start : start + self._batch_size]}
            traces = await self._sharp_traces(batch, None, sharpened)
            traces |= await undo_false_lengthening(traces, self._waves, self._patience_ends)
            await self._adopt(traces, sharpened)

    async def trace_new(self, paths: Sequence[Path]) -> None:
        """With no past to misjudge, these need not wait out each timeout; see `take_late_replies`."""
        for start in range(0, len(paths), self._batch_size):
            batch, errand = list(paths[start : start + self._batch_size]), Errand(self._adaptive_timeout)
            self._errands.append((errand, batch))
            await self._trace_afresh(batch, errand)

    async def take_late_replies(self) -> bool:
        again = []
        while self._errands:
            errand, batch = self._errands.pop()
            late = await errand.late_replies()
            # A router that holds answers back has given only a few of them meanwhile.
            doubted = errand.unanswered if self._adaptive_timeout.is_suspended else late
            destinations = {request.probe.destination for request in doubted}
            again += [path for path in batch if path.destination in destinations]
        await self.trace_afresh(again)
        return bool(again)

    async def trace_afresh(self, paths: Sequence[Path]) -> None:
        """What this round has traced of these paths is replaced, and not compared with."""
        for start in range(0, len(paths), self._batch_size):
            await self._trace_afresh(paths[start : start + self._batch_size], None)

    async def sharpen(self) -> None:
        """Trace again where what looked like per-packet balancing has stopped."""
        steady = await self._steady({path: path.trace for path in self._paths if not path.fresh})
        await self.trace({path: {} for path in steady}, sharpened=True)

    async def follow_detours(self, detours: Mapping[Path, tuple[Trace, Seen]]) -> None:
        """These paths' own flows were found on other known ways, as when a NAT picks new ports."""
        asked = {}
        for path, (ecmp_path, _) in detours.items():
            assert path.trace is not None
            if not path.detoured:
                path.detour, path.detour_rounds = (
                    ecmp_path,
                    1 + path.detour_rounds * (ecmp_path is path.detour),
                )
            path.detoured = True
            # A flow that stays away may have left at a later hop than where its new way parts.
            others = path.ecmp_paths if path.detour_rounds > 1 else [ecmp_path]
            asked[path] = [fork for each in others for fork in forks(path.trace, each)]
        await self._sampler.poll_main_traces(asked)
        again = {}
        for path, (_, seen) in detours.items():
            fate = self._sampler.fate(path, asked[path])
            if fate is Fate.ABANDONED or path.detour_rounds >= path.detour_patience:
                again[path] = seen
            elif fate is Fate.IN_USE:
                path.heard |= sum(1 << ttl for ttl in seen)
        await self.trace({path: seen for path, seen in again.items() if not path.fresh})

    async def check_ecmp_paths(self, paths: Collection[Path]) -> None:
        """Drop the ways that no flow takes any more."""
        by_way = {
            path: forks_of_ecmp_paths(path.trace, path.ecmp_paths)
            for path in paths
            if path.trace and path.ecmp_paths
        }
        asked = {path: [fork for each in found for fork in each] for path, found in by_way.items()}
        await self._sampler.poll_other_ecmp_paths(asked)
        for path, found in asked.items():
            gone = {fork.vertex for fork in self._sampler.abandoned(path, found)}
            path.has_new_ecmp_paths = any(self._sampler.fate(path, [fork]) is Fate.UNKNOWN for fork in found)
            # No flow can be sent to show silence. It may have been an outage, so look again.
            if path.traces[0].arrived and not all(ecmp_path.arrived for ecmp_path in path.ecmp_paths):
                path.is_explored = False
            if gone:
                path.ecmp_paths = tuple(
                    ecmp_path for ecmp_path in path.ecmp_paths if gone.isdisjoint(vertices([ecmp_path]))
                )
                path.is_explored = path.is_too_wide = False
                # Where flows keep changing, the way that the main one once took is no more than any other.
                path.has_lost_an_ecmp_path = not self._sampler.flows_keep_changing
                self.left |= gone

    async def _trace_afresh(self, paths: Sequence[Path], errand: Errand | None) -> None:
        for path in paths:
            path.fresh = False
        for path, new in (await self._sharp_traces({path: {} for path in paths}, errand, False)).items():
            _note_traced(path, new)
            self._replace(path, new)
            path.ecmp_paths, path.is_explored = (), False

    async def _sharp_traces(
        self, paths: Mapping[Path, Seen], errand: Errand | None, sharpened: bool
    ) -> dict[Path, Trace]:
        traces = await self._survey(paths, errand)
        for _ in range(_TRIES_AT_A_SHARP_TRACE):
            news = {path: new for path, new in traces.items() if not _first_blur(path.trace) or sharpened}
            traces |= await self._survey({path: {} for path in await self._steady(news)}, None)
        return traces

    async def _survey(self, paths: Mapping[Path, Seen], errand: Errand | None) -> dict[Path, Trace]:
        if not paths:
            return {}
        drafts = [Draft(path, self._waves.settings, seen) for path, seen in paths.items()]
        # A path that has not been checked since a reroute is no guide to the others.
        known = [path.trace.hops for path in self._paths if path.fresh and path.trace]
        await Survey(self._waves, known, self._patience_ends, errand).run(drafts, self._stop_set)
        self._from_stop_set.update((draft.path, draft.from_stop_set) for draft in drafts)
        return {draft.path: draft.finish() for draft in drafts}

    async def _steady(self, traces: Mapping[Path, Trace | None]) -> list[Path]:
        per_packet_balanced = {path: blur for path, trace in traces.items() if (blur := _first_blur(trace))}
        return await self._sampler.find_steady(per_packet_balanced)

    async def _adopt(self, traces: Mapping[Path, Trace], sharpened: bool) -> None:
        asked = {}
        for path, new in traces.items():
            _note_traced(path, new)
            if path.trace is None:
                self._replace(path, new)
            elif conflicting_ttls(path.unpatched or path.trace, new) or conflicting_ttls(path.trace, new):
                if path.unpatched and conflicting_ttls(path.unpatched, new):
                    path.trace = path.unpatched
                # Where answers are scarce, they are not spent on a route that only changes back.
                if self._is_rate_limited and not path.former_hops.isdisjoint(vertices([new])):
                    self._reroute(path, new, [])
                elif self._follows_the_others(found := forks(path.trace, new)):
                    self._reroute(path, new, found)
                else:
                    asked[path] = found
            elif sharpened:
                other = _other_reading(path.trace, new)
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
        await self._sampler.poll_main_traces(asked)
        for path, found in asked.items():
            fate = self._sampler.fate(path, found)
            if fate is Fate.ABANDONED or not found:
                self._reroute(path, traces[path], self._sampler.abandoned(path, found))
            else:
                self._take_for_another_flow(path, traces[path], fate)
        if sharpened:
            await self.check_ecmp_paths(traces)

    def _follows_the_others(self, found: list[Fork]) -> bool:
        """Whether no flow was found to take these hops any more, when other paths left them."""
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
            # A balancer that hashes only addresses lets no flow from the new one take the old way.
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
        path.is_explored, path.is_too_wide, path.detour_patience = False, False, 2
        self._replace(path, new)
        path.unsettled = 1

    def _take_for_another_flow(self, path: Path, new: Trace, fate: Fate) -> None:
        old = path.trace
        assert old is not None
        if fate is Fate.UNKNOWN:
            self._add_ecmp_path(path, new)
        elif path.detour_rounds >= path.detour_patience:
            self.to_explore.add(path)  # the old way may end differently now, and still begin as it did
            ecmp_paths, path.ecmp_paths, path.detour_patience = (
                (old, *path.ecmp_paths),
                (),
                4 * path.detour_patience,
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


def _from_the_origin_of(new: Trace, kept: Trace) -> Trace:
    return kept if new.origin in (None, kept.origin) else kept._replace(origin=new.origin)


def _first_blur(trace: Trace | None) -> tuple[int, tuple[str, ...]] | None:
    hops = enumerate(trace.hops, 1) if trace else ()
    return next(((ttl, hop.addresses) for ttl, hop in hops if hop.others), None)


def _other_reading(per_packet_balanced: Trace, sharp: Trace) -> Trace:
    shown = {hop.address for hop in sharp.hops}
    return per_packet_balanced._replace(
        hops=tuple(
            Hop(min(hop.addresses, key=shown.__contains__)) if hop.others else hop
            for hop in per_packet_balanced.hops
        )
    )
