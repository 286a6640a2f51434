"""Keeping one source's paths up to date with as few probes as will do."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from probes.model import MAX_FLOW, SILENT, Hop, Probe, Prober, Reply, ReplyKind, Trace, TraceEnd
from probes.routes import combined, conflicting_ttls
from probes.tracing.draft import Draft
from probes.tracing.path import Path, hop_from
from probes.tracing.survey import Survey
from probes.tracing.waves import Request, Settings, Waves

FLOW_STRIDE = 16  # a path that needs a fresh flow skips those of its siblings
_SILENT_ROUNDS_BEFORE_NEW_FLOW = 3
_CALM_ROUNDS_TO_FORGET_BALANCING = 6


class Tracer:
    def __init__(self, prober: Prober, settings: Settings) -> None:
        self.waves = Waves(prober, settings)
        self.settings = settings
        self.paths: list[Path] = []
        self.is_primary = False
        self.batch_size = 2000  # paths traced together; a round cut short loses the work on one batch
        self.saw_a_reroute = False  # its user resets this
        self.is_up_to_date = False  # `update` ran to its end this round
        self.round_number = 0
        self._check_patience_ends = self._trace_patience_ends = 0.0

    def begin_round(self, number: int, check_patience_ends: float, trace_patience_ends: float) -> None:
        """The two times, on the loop's clock, are when to stop waiting for rate-limited routers."""
        self.round_number, self.is_up_to_date = number, False
        self._check_patience_ends, self._trace_patience_ends = check_patience_ends, trace_patience_ends
        for path in self.paths:
            path.missed_twice = (path.missed_twice | path.missed & path.asked) & ~path.heard
            path.missed = (path.missed | path.asked) & ~path.heard
            path.asked = path.heard = path.woke = 0
            path.fresh, path.refused_by = False, None

    async def update(self, watched: Mapping[Path, Iterable[int]], refresh_rounds: int) -> None:
        """Trace the new paths. Check the others at the watched TTLs, their end, and this round's share."""
        plans = {
            path: {*watched.get(path, ()), *self._routine_ttls(path, path.trace, place, refresh_rounds)}
            for place, path in enumerate(self.paths)
            if path.trace
        }
        await self._trace([Draft(path, self.settings) for path in self.paths if not path.trace])
        await self.check(plans)
        await self._look_for_lost_destinations([path for path in plans if not path.arrival_was_heard])
        self.is_up_to_date = True

    async def check(self, plans: Mapping[Path, Iterable[int]]) -> None:
        """Probe these TTLs, unless this round already has, and trace again each path that disagrees."""
        while plans:
            owners = {
                request: path
                for path, ttls in plans.items()
                for ttl in ttls
                if path.trace and ttl <= min(len(path.trace.hops) + 1, self.settings.max_ttl)
                if not path.asked >> ttl & 1
                for request in self._requests(path, ttl)
            }
            # Whoever went unanswered last time gets a rate-limited router's first answers.
            requests = sorted(owners, key=lambda each: not owners[each].missed >> each.probe.ttl & 1)
            await self.waves.settle(requests, self._check_patience_ends)
            surprises: dict[Path, dict[int, Reply]] = {}
            nearby = self._next_to_news(owners)
            for request, path in owners.items():
                if request.reply and not self._agrees(path, request.probe.ttl, request.reply):
                    surprises.setdefault(path, {})[request.probe.ttl] = request.reply
            self._forget_displaced_hops(owners)
            if surprises:  # something has moved, so the rest of this round's checks are worth the wait
                self._check_patience_ends = self._trace_patience_ends
            drafts = [Draft(path, self.settings, seen) for path, seen in surprises.items() if not path.fresh]
            plans = nearby | self._crossing(await self._trace(drafts))

    def _next_to_news(self, owners: Mapping[Request, Path]) -> dict[Path, list[int]]:
        """A hop that falls silent, or starts to answer, may be another router. Its neighbours will tell.

        And where the destination's replies come back by another way, the last hop's may too.
        """
        plans: dict[Path, list[int]] = {}
        for request, path in owners.items():
            ttl = request.probe.ttl
            if path.trace and ttl <= len(path.trace.hops):
                was_silent = path.trace.hops[ttl - 1].address is None
                if was_silent == bool(request.reply) and not self.waves.is_limiting(request.router):
                    plans.setdefault(path, []).extend([max(1, ttl - 1), ttl + 1])
            elif path.trace and ttl > 1 and request.reply and request.reply.ttl != path.trace.reply_ttl:
                plans.setdefault(path, []).append(ttl - 1)
        return plans

    def _forget_displaced_hops(self, owners: Mapping[Request, Path]) -> None:
        """A hop that falls silent just as its neighbour starts to answer may have changed places with it."""
        for request, path in owners.items():
            ttl = request.probe.ttl
            is_beside = path.woke >> ttl - 1 & 0b101 and path.trace and ttl <= len(path.trace.hops)
            if is_beside and not path.was_heard(ttl) and not self.waves.is_limiting(request.router):
                path.set_hop(ttl, SILENT)
                path.unsettled = 1

    def _routine_ttls(self, path: Path, trace: Trace, place: int, refresh_rounds: int) -> Iterable[int]:
        end = len(trace.hops) + 1
        if path.unsettled:
            path.unsettled -= 1
            return range(1, end + 1)
        ttls = [*range((self.round_number + place) % refresh_rounds + 1, end + 1, refresh_rounds)]
        if balanced := [ttl for ttl, hop in enumerate(trace.hops, 1) if hop.others]:
            path.calm_rounds += 1
            ttls += balanced
        if self.is_primary:  # its every hop shapes the tree
            ttls += [ttl for ttl, hop in enumerate(trace.hops, 1) if hop.inferred][-1:]
        return [*ttls, end] if trace.arrived else ttls

    def _requests(self, path: Path, ttl: int) -> list[Request]:
        assert path.trace is not None
        path.asked |= 1 << ttl
        probe = Probe(path.destination, ttl, self.settings.protocol, path.flow)
        if ttl > len(path.trace.hops):
            expects_answer = path.trace.arrived and not path.silent_rounds
            return [Request(probe, path.destination, 1 + self.settings.retries * expects_answer)]
        hop = path.trace.hops[ttl - 1]
        if hop.others:
            return [Request(probe, None, 1) for _ in range(max(2, self.settings.votes))]
        return [Request(probe, hop.address, 1 + self.settings.retries * bool(hop.address))]

    def _agrees(self, path: Path, ttl: int, reply: Reply) -> bool:
        """Take in one reply. False where it shows that the path is not what it was."""
        trace = path.trace
        assert trace is not None
        arrived = _arrived(path, reply)
        if not arrived and reply.kind is not ReplyKind.TIME_EXCEEDED:
            path.refused_by = reply.address
            if trace.end is TraceEnd.UNREACHABLE:
                path.heard |= 1 << ttl
            return any(hop.address == reply.address for hop in trace.hops)
        if ttl > len(trace.hops):
            agrees = trace.arrived if arrived else trace.end is TraceEnd.LOOP
            if agrees and trace.arrived:
                path.reachable, path.silent_rounds = True, 0
                if reply.ttl != trace.reply_ttl:
                    path.trace = trace._replace(reply_ttl=reply.ttl)
        else:
            agrees = reply.kind is ReplyKind.TIME_EXCEEDED and self._hop_agrees(path, trace, ttl, reply)
        path.heard |= agrees << ttl
        return agrees

    def _hop_agrees(self, path: Path, trace: Trace, ttl: int, reply: Reply) -> bool:
        hop = trace.hops[ttl - 1]
        if hop.address is None or hop.inferred:
            if hop.address not in (None, reply.address):
                hops = (SILENT if each.inferred else each for each in trace.hops)
                path.trace = trace._replace(hops=tuple(hops))
                path.unsettled = 1
            path.woke |= (hop.address is None) << ttl
            path.set_hop(ttl, hop_from(reply))
            return True
        if reply.address in hop.others:
            path.calm_rounds = 0
            path.set_hop(ttl, Hop(reply.address, tuple(a for a in hop.addresses if a != reply.address)))
        elif hop.others and path.calm_rounds > _CALM_ROUNDS_TO_FORGET_BALANCING:
            path.set_hop(ttl, Hop(hop.address))
        elif path.fresh and reply.address != hop.address:
            path.unsettled = 1
        elif reply.address == hop.address and reply.ttl != hop.reply_ttl and not hop.others:
            path.set_hop(ttl, hop_from(reply))
        return reply.address in hop.addresses

    async def _trace(self, drafts: list[Draft]) -> set[tuple[int, str]]:
        """Trace in full, and give the (TTL, address) of the hops that these paths have left."""
        lost_hops: set[tuple[int, str]] = set()
        for draft in drafts:
            draft.path.heard = 0
        for start in range(0, len(drafts), self.batch_size):
            chunk = drafts[start : start + self.batch_size]
            # A path that has not been checked since a reroute is no guide to the others.
            known = [path.trace.hops for path in self.paths if path.fresh and path.trace]
            await Survey(self.waves, known, self._trace_patience_ends).run(chunk, trunk_only=self.is_primary)
            for draft in chunk:
                lost_hops |= self._adopt(draft.path, draft.finish())
        return lost_hops

    def _adopt(self, path: Path, new: Trace) -> set[tuple[int, str]]:
        old = path.trace
        measured = [ttl for ttl, hop in enumerate(new.hops, 1) if hop.address and not hop.inferred]
        path.fresh, path.reachable = True, new.arrived
        path.heard = sum(1 << ttl for ttl in measured) | new.arrived << len(new.hops) + 1
        path.asked = path.heard | sum(1 << ttl for ttl, hop in enumerate(new.hops, 1) if not hop.address)
        if new.arrived:
            path.silent_rounds = 0
        conflicts = conflicting_ttls(old, new) if old else []
        self.saw_a_reroute |= bool(conflicts)
        if old is None or conflicts:
            path.trace, path.missed, path.missed_twice, path.calm_rounds = new, 0, 0, 0
            path.unsettled = int(bool(conflicts) or SILENT in new.hops)
        else:
            path.trace = combined(old, new)
        if old is None:
            return set()
        return {(ttl, hop.address) for ttl, hop in enumerate(old.hops, 1) if ttl in conflicts and hop.address}

    def _crossing(self, hops: set[tuple[int, str]]) -> dict[Path, list[int]]:
        """The paths that still claim to cross hops that others have left, and where to check them."""
        if not hops:
            return {}
        plans = {
            path: [ttl for ttl, hop in enumerate(path.trace.hops, 1) if (ttl, hop.address) in hops]
            for path in self.paths
            if path.trace and not path.fresh
        }
        return {path: [ttls[0], ttls[-1]] for path, ttls in plans.items() if ttls}

    async def _look_for_lost_destinations(self, paths: list[Path]) -> None:
        """The destination may be farther away now, or a firewall may have wedged this one flow."""
        owners: dict[Request, Path] = {}
        for path in paths:
            path.reachable = False
            path.silent_rounds += 1
            flows = [path.flow]
            if path.silent_rounds % _SILENT_ROUNDS_BEFORE_NEW_FLOW == 0:
                flows.append((path.flow + FLOW_STRIDE) % (MAX_FLOW + 1))
            for flow in flows:
                probe = Probe(path.destination, self.settings.max_ttl, self.settings.protocol, flow)
                owners[Request(probe, path.destination, len(flows))] = path
        await self.waves.settle(list(owners), 0)
        found: dict[Path, int] = {}
        for request, path in owners.items():
            if request.reply and _arrived(path, request.reply):
                found.setdefault(path, request.probe.flow)
            elif request.reply and request.reply.kind is ReplyKind.PORT_UNREACHABLE:
                # Now and then ask again whose refusal it is, as the second opinion may have been lost.
                is_due = path.silent_rounds % _SILENT_ROUNDS_BEFORE_NEW_FLOW == 0
                if is_due and request.probe.flow == path.flow:
                    found.setdefault(path, path.flow)
        for path, flow in found.items():
            if flow != path.flow:
                path.flow, path.born, path.trace = flow, self.round_number, None
        await self.check(self._crossing(await self._trace([Draft(path, self.settings) for path in found])))


def _arrived(path: Path, reply: Reply) -> bool:
    if reply.kind is ReplyKind.PORT_UNREACHABLE:
        return path.trace is not None and reply.address == path.trace.answers_as
    return reply.is_from(path.destination) and not (path.trace and reply.is_from_a_gateway(path.trace.hops))
