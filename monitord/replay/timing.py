"""One recorded round's times and losses, as the search for troubles takes them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from statistics import median

from monitord.model.report import Pair
from monitord.replay.samples import Sample, Timing
from monitord.troubles.orders import Batch, Target
from monitord.troubles.records import HopKey, Readings
from probes.model import Trace, TraceEnd
from probes.routes import conflicting_ttls
from probes.timing import Arrival, HopTiming

_MOST_PROBES = 300  # of a longer run, only the share that was lost is kept


class RecordedRound:
    def __init__(self, samples: Sequence[Sample], known: Mapping[Pair, Trace]) -> None:
        self._traces = {each.pair: each.trace for each in samples if each.packed_timings}
        self._timings = {each.pair: each.timings() for each in samples if each.packed_timings}
        # Their times are those of another way than the one that is known.
        self._strayed = {pair for pair, trace in self._traces.items() if conflicting_ttls(known[pair], trace)}

    def readings(self) -> Readings:
        arrivals: dict[Pair, Arrival] = {}
        hops: dict[HopKey, HopTiming] = {}
        for pair, trace in self._traces.items():
            is_timed = pair not in self._strayed
            if end := self._at_the_end(pair):
                rtt = median(end.rtts) if end.rtts and is_timed else None
                arrivals[pair] = Arrival(end.sent, end.sent - end.answered, trace.arrived, rtt)
            for ttl, hop in enumerate(trace.hops if is_timed else (), 1):
                if hop.address and (timing := self._timings[pair].get(ttl)):
                    rtt = median(timing.rtts) if timing.rtts else None
                    hops[pair[0], hop.address] = HopTiming(timing.sent, timing.sent - timing.answered, rtt)
        return Readings(arrivals, hops)

    def batch_for(self, target: Target) -> Batch | None:
        if (trace := self._traces.get(target.pair)) is None:
            return None
        is_at_the_end = target.is_receiver or (target.ttl > len(trace.hops) and not trace.arrived)
        timing = (
            self._at_the_end(target.pair) if is_at_the_end else self._timings[target.pair].get(target.ttl)
        )
        if timing is None:
            return None
        sent = min(timing.sent, _MOST_PROBES)
        answered = round(timing.answered * sent / timing.sent) if sent else 0
        rtts = (*timing.rtts, *[0.0] * answered)[:answered]
        # Tools for people wait between probes, and in which order they were lost is not recorded.
        return Batch((*rtts, *[None] * (sent - answered)), True, target.pair in self._strayed)

    def _at_the_end(self, pair: Pair) -> Timing | None:
        trace, timings = self._traces[pair], self._timings[pair]
        if trace.arrived:
            return timings.get(len(trace.hops) + 1)
        last = timings[max(timings)]
        is_given_up = trace.end in (TraceEnd.UNREACHABLE, TraceEnd.LOOP) or not last.answered
        return Timing(last.sent, 0, ()) if is_given_up else None  # the tool may only have stopped early
