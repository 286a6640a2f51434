"""Counting the times that the primary's tree drifts."""

from __future__ import annotations

from monitord.sharing.observation import Observation
from probes.forks import has_been_left
from probes.interfaces import Side
from probes.model import Trace, TraceEnd
from probes.routers.matching.arrival import why_doubtful
from probes.routes import conflicting_ttls, is_rerouted


class Drift:
    """One for each round that confirms a reroute of the primary. Adding a receiver is none."""

    def __init__(self, confirm_rounds: int) -> None:
        self.confirm_rounds = confirm_rounds
        self.total = 0
        self.confirmed: dict[str, Trace] = {}
        self.streaks: dict[str, int] = {}

    def judge(self, seen: Observation) -> None:
        primary, drifted = seen.sources[0], False
        confirmed, streaks = {}, {}
        for receiver in seen.receivers:
            pair = (primary, receiver)
            if new := seen.traces.get(pair):
                old = new if pair in seen.renewed else self.confirmed.get(receiver, new)
                is_cut = new.end is TraceEnd.CUT_SHORT or why_doubtful(Side(primary, new))
                confirmed[receiver] = old if is_cut else new
                ecmp_paths = seen.other_flows.get(pair, ())
                if not is_cut and is_rerouted(old, new) and has_been_left(old, new, ecmp_paths):
                    heard = any(seen.was_heard(pair, ttl) for ttl in conflicting_ttls(old, new))
                    streak = self.streaks.get(receiver, 0) + heard
                    if streak < self.confirm_rounds:
                        confirmed[receiver], streaks[receiver] = old, streak
                    drifted |= streak >= self.confirm_rounds
        self.confirmed, self.streaks = confirmed, streaks
        self.total += drifted
