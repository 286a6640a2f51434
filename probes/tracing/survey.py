"""Tracing many paths in full, side by side."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

from probes.model import Hop
from probes.routes import conflict
from probes.tracing.draft import Draft
from probes.tracing.predecessors import Predecessors
from probes.tracing.waves import Request, Waves

_SCOUTS = 16
_WITNESSES = 4  # traces that must agree on a hop before another trace goes without probing it
_SPARE_SAMPLES = 64


class Survey:
    """Traces drafts to their ends. `known` holds the hops of the source's other paths."""

    def __init__(self, waves: Waves, known: Sequence[Sequence[Hop]], patience_ends: float) -> None:
        self._waves = waves
        self._settings = waves.settings
        self._known = list(known)
        self._patience_ends = patience_ends

    async def run(self, drafts: list[Draft], *, trunk_only: bool) -> None:
        """With `trunk_only`, skip only those first hops that every trace so far has crossed."""
        distances = [Request(each.probe(self._settings.max_ttl), each.path.destination, 1) for each in drafts]
        await self._waves.send(distances, 0)
        for draft, request in zip(drafts, distances, strict=True):
            draft.note_distance(request.reply)
        if len(drafts) >= 3 * _SCOUTS:
            scouts = drafts[:: len(drafts) // _SCOUTS]
            await self._extend(scouts)
            first_ttl = _first_ttl_worth_probing(scouts, trunk_only)
            for draft in drafts:
                draft.first_ttl = 1 if draft.hops or draft.path.trace else first_ttl
        await self._extend(drafts)
        while await self._retry_gaps(drafts):
            await self._extend(drafts)
        await self._question_refusals(drafts)
        await self._vote(drafts)
        if gapped := [draft for draft in drafts if draft.gaps()]:
            predecessors = self._predecessors(drafts)
            is_balanced = bool(predecessors.meeting_points())
            for draft in gapped:
                filled = predecessors.fill(draft.hops, witnesses=1)
                # Under load balancing, a hop that ignored every try may be a silent router on another branch.
                for ttl in draft.requests if is_balanced else ():
                    if ttl <= len(filled) and not self._waves.is_limiting(ttl):
                        filled[ttl - 1] = draft.hops[ttl - 1]
                draft.hops = filled

    async def _extend(self, drafts: list[Draft]) -> None:
        while wanted := [(draft, ttl) for draft in drafts for ttl in draft.next_ttls()]:
            await self._send_once(wanted)
            drafts = list(dict.fromkeys(draft for draft, _ in wanted))
            for draft in drafts:
                draft.cut_at_loop()

    async def _send_once(self, wanted: list[tuple[Draft, int]]) -> None:
        if not wanted:
            return
        probes = [draft.probe(ttl) for draft, ttl in wanted]
        replies = await self._waves.prober.send(probes, self._settings.timeout)
        for (draft, ttl), reply in zip(wanted, replies, strict=True):
            if reply:
                self._waves.replies += 1
                draft.note(ttl, reply)

    async def _retry_gaps(self, drafts: list[Draft]) -> bool:
        """Send one wave at the gaps that other traces cannot fill. False when there is nothing to send."""
        gapped = [draft for draft in drafts if draft.gaps()]
        if not gapped:
            return False
        predecessors = self._predecessors(drafts)
        witnesses = _WITNESSES * (3 if predecessors.meeting_points() else 1)
        owners: dict[Request, Draft] = {}
        for draft in gapped:
            filled = predecessors.fill(draft.hops, witnesses)
            for ttl in draft.gaps():
                if filled[ttl - 1].address is None:
                    if ttl not in draft.requests:
                        tries = self._settings.retries + (ttl < draft.first_ttl)
                        draft.requests[ttl] = Request(draft.probe(ttl), ttl, tries)
                    request = draft.requests[ttl]
                    if request.is_open:
                        owners[request] = draft
        if owners:
            await self._waves.send(list(owners), self._patience_ends)
        for request, draft in owners.items():
            if request.reply:
                draft.note(request.probe.ttl, request.reply)
        return bool(owners)

    async def _question_refusals(self, drafts: list[Draft]) -> None:
        owners = {
            Request(probe, probe.destination, 1 + self._settings.retries): draft
            for draft in drafts
            if (probe := draft.second_opinion())
        }
        await self._waves.settle(list(owners), 0)
        for request, draft in owners.items():
            if request.reply and request.reply.is_from(request.probe.destination):
                draft.take_refusal_for_arrival()

    async def _vote(self, drafts: list[Draft]) -> None:
        """Probe again, on the same flow, where per-packet balancing would show."""
        repeats = self._settings.votes - 1
        if not repeats:
            return
        changed, samplers = [], {}
        for draft in drafts:
            if draft.path.trace:
                pairs = enumerate(zip(draft.path.trace.hops, draft.hops, strict=False), 1)
                changed += [(draft, ttl) for ttl, (old, new) in pairs if conflict(old, new)][:2]
            else:
                samplers.update({hop: (draft, ttl) for ttl, hop in enumerate(draft.hops, 1) if hop.address})
        each = max(1, min(2 * repeats, _SPARE_SAMPLES // (len(samplers) or 1)))
        await self._send_once(changed * repeats + list(samplers.values()) * each)
        balanced = {
            address for draft in drafts for hop in draft.hops if hop.others for address in hop.addresses
        }
        if balanced:
            # The hops on either side of a balanced one are the likeliest to be balanced too.
            near = [
                (draft, ttl)
                for draft in drafts
                for ttl in range(1, len(draft.hops) + 1)
                if any(hop.address in balanced for hop in draft.hops[max(0, ttl - 2) : ttl + 1])
            ]
            await self._send_once(near * 2 * repeats)

    def _predecessors(self, drafts: list[Draft]) -> Predecessors:
        return Predecessors([*self._known, *(draft.hops for draft in drafts)])


def _first_ttl_worth_probing(scouts: list[Draft], trunk_only: bool) -> int:
    """The deepest TTL at which nearly every trace will meet a hop whose way there is well known."""
    if Predecessors(scout.hops for scout in scouts).meeting_points():
        return 1
    ttl = 1
    while True:
        sizes = Counter(scout.hops[ttl].address for scout in scouts if len(scout.hops) > ttl)
        sizes.pop(None, None)
        needed = len(scouts) if trunk_only else _WITNESSES
        if sum(size for size in sizes.values() if size >= needed) < len(scouts) * 0.6:
            return ttl
        ttl += 1
