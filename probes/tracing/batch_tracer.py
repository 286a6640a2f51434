"""Traces a batch of paths side by side."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

from probes.model import Hop
from probes.routes import conflict
from probes.tracing.adaptive_timeout import AdaptiveSender
from probes.tracing.backtracking import Wave, samples, steps_back
from probes.tracing.draft import Draft
from probes.tracing.hop_tree import HopTree
from probes.tracing.predecessors import Predecessors
from probes.tracing.stop_set import StopSet
from probes.tracing.waves import Request, Waves

_FULL_TRACES, _FEWEST_PATHS_A_FULL_TRACE = 16, 8
_AGREEING_TRACES = 4  # traces that must agree on a hop before another trace goes without probing it
_SPARE_SAMPLES = 64
_BURST = 5  # answers that a rate-limited router gives before it falls silent, at the least


class BatchTracer:
    """Traces drafts to their ends. `known` holds the hops of the source's other paths."""

    def __init__(
        self,
        waves: Waves,
        known: Sequence[Sequence[Hop]],
        retry_deadline: float,
        adaptive_sender: AdaptiveSender | None,
    ) -> None:
        """With an `adaptive_sender`, silent hops are not given the full timeout."""
        self._waves = waves
        self._settings = waves.settings
        self._known = list(known)
        self._retry_deadline = retry_deadline
        self._adaptive_sender = adaptive_sender
        self._shortest_wait = waves.settings.timeout

    async def run(self, drafts: list[Draft], stop_set: StopSet) -> None:
        await self._measure_distances(drafts)
        if stop_set.may_infer and len(drafts) > _FEWEST_PATHS_A_FULL_TRACE:
            stop_set.meetings |= await self._trace_back(drafts)
            if stop_set.may_infer:
                self._infer(drafts)
                return
            await self._send_once(
                [(each, ttl) for each in drafts for ttl in each.earlier_ttls(each.first_ttl)]
            )
        await self._complete(drafts)
        self._infer_gaps(drafts)

    async def _measure_distances(self, drafts: list[Draft]) -> None:
        distances = [Request(each.probe(self._settings.max_ttl), each.path.destination, 1) for each in drafts]
        await self._waves.send(distances, 0)
        for draft, request in zip(drafts, distances, strict=True):
            draft.note_distance(request.reply)

    async def _trace_back(self, drafts: list[Draft]) -> set[str]:
        """Trace a few paths in full, and the rest backward until they meet another.

        Returns the addresses at which the paths do not form a tree.
        """
        in_full = drafts[:: max(_FEWEST_PATHS_A_FULL_TRACE, len(drafts) // _FULL_TRACES)]
        await self._extend_and_retry(in_full)
        if meetings := self._tree(in_full).meetings:
            return meetings
        rest = [each for each in drafts if not each.hops]
        for draft in rest:
            draft.starts_at_the_end = not draft.path.is_singled_out
        # Gaps are retried first. Otherwise paths would pass a rate-limiting router and flood all before it.
        await self._extend_and_retry(rest)
        for wave in steps_back(rest, [*self._known, *(each.hops for each in in_full)]):
            await self._send_once(wave)
        await self._complete(drafts)
        await self._send_once(samples(rest))
        return self._tree(drafts).meetings

    def _infer(self, drafts: list[Draft]) -> None:
        tree = self._tree(drafts)
        for draft in drafts:
            ignored = [
                ttl for ttl, each in draft.requests.items() if not each.is_open and not each.was_held_back
            ]
            draft.infer(tree.completed(draft.hops), ignored)

    async def _extend_and_retry(self, drafts: list[Draft]) -> None:
        await self._extend(drafts)
        while await self._retry_gaps(drafts):
            await self._extend(drafts)

    async def _complete(self, drafts: list[Draft]) -> None:
        await self._extend_and_retry(drafts)
        await self._test_refusals(drafts)
        await self._vote(drafts)
        ends = [(draft, ttl) for draft in drafts for ttl in draft.beyond_the_gaps()]
        if self._adaptive_sender and ends and self._shortest_wait < self._settings.timeout:
            self._adaptive_sender.follow_up(
                [Request(each.probe(ttl), ttl, 1) for each, ttl in ends], self._shortest_wait
            )

    def _infer_gaps(self, drafts: list[Draft]) -> None:
        if gapped := [draft for draft in drafts if draft.gaps()]:
            predecessors = self._predecessors(drafts)
            is_balanced = predecessors.show_balancing
            for draft in gapped:
                filled = predecessors.fill(draft.hops, agreeing=1)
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

    async def _send_once(self, wanted: Wave, *, expects_answers: bool = False) -> None:
        probes = [draft.probe(ttl) for draft, ttl in wanted]
        replies = await self._waves.exchange(probes, self._wait_for(wanted))
        for (draft, ttl), reply in zip(wanted, replies, strict=True):
            if reply:
                draft.note(ttl, reply)
        if expects_answers and not all(replies):
            self._note_a_lost_answer()

    def _wait_for(self, wanted: Wave) -> float:
        if not (self._adaptive_sender and wanted):
            return self._settings.timeout
        wait = self._adaptive_sender.adaptive_timeout.wait_for(
            {draft.path.destination for draft, _ in wanted}
        )
        self._shortest_wait = min(wait, self._shortest_wait)
        return wait

    def _note_a_lost_answer(self) -> None:
        if self._adaptive_sender:
            self._adaptive_sender.adaptive_timeout.suspend()

    async def _retry_gaps(self, drafts: list[Draft]) -> bool:
        """Send one wave at the gaps that other traces cannot fill. False when there is nothing to send."""
        gapped = [draft for draft in drafts if draft.gaps()]
        if not gapped:
            return False
        predecessors = self._predecessors(drafts)
        agreeing = _AGREEING_TRACES * (3 if predecessors.show_balancing else 1)
        owners: dict[Request, Draft] = {}
        for draft in gapped:
            filled, guessed = (predecessors.fill(draft.hops, each) for each in (agreeing, 1))
            for ttl in draft.gaps():
                if guessed[ttl - 1].address:  # that router has answered on another path
                    self._note_a_lost_answer()
                if filled[ttl - 1].address:
                    continue
                if ttl not in draft.requests:
                    draft.requests[ttl] = Request(draft.probe(ttl), ttl, self._settings.retries)
                if draft.requests[ttl].is_open:
                    owners[draft.requests[ttl]] = draft
        if owners:
            ttls = {each.probe.ttl for each in owners}
            sender = (
                self._adaptive_sender
                if self._adaptive_sender and not _may_be_rate_limited(drafts, ttls)
                else self._waves
            )
            await sender.send(list(owners), self._retry_deadline)
        for request, draft in owners.items():
            if request.reply:
                self._note_a_lost_answer()
                draft.note(request.probe.ttl, request.reply)
        return bool(owners)

    async def _test_refusals(self, drafts: list[Draft]) -> None:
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
                ttls = [ttl for ttl, (old, new) in pairs if conflict(old, new)][:2]
                if draft.starts_at_the_end:  # as one of many, so one vote on each hop will do for all
                    samplers.update({draft.hops[ttl - 1]: (draft, ttl) for ttl in ttls})
                else:
                    changed += [(draft, ttl) for ttl in ttls]
            else:
                samplers.update({hop: (draft, ttl) for ttl, hop in enumerate(draft.hops, 1) if hop.address})
        each = max(1, min(2 * repeats, _SPARE_SAMPLES // (len(samplers) or 1)))
        await self._send_once(changed * repeats + list(samplers.values()) * each, expects_answers=True)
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

    def _tree(self, drafts: list[Draft]) -> HopTree:
        return HopTree([*self._known, *(draft.hops for draft in drafts)])


def _may_be_rate_limited(drafts: list[Draft], ttls: set[int]) -> bool:
    """Whether at one of these TTLs a router gave a burst of answers, and none after a later silence."""
    for ttl in ttls:
        row = [each.hops[ttl - 1].address for each in drafts if each.first_ttl <= ttl <= len(each.hops)]
        last_gap = len(row) - 1 - row[::-1].index(None)
        answers = Counter(filter(None, row[:last_gap]))
        if any(count >= _BURST and address not in row[last_gap:] for address, count in answers.items()):
            return True
    return False
