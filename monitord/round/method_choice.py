"""Choosing another protocol for a receiver that does not answer, for all sources together."""

from __future__ import annotations

import logging
from collections.abc import Collection, Mapping

from monitord.round.methods import METHODS, Method, ask
from monitord.round.vantage_point import VantagePoint
from probes.model import Protocol

log = logging.getLogger(__name__)


class MethodChoice:
    """Every source tries every method toward the receivers that some source has just reached by another."""

    def __init__(self, vantage_points: Collection[VantagePoint], round_number: int) -> None:
        self._vantage_points = vantage_points
        self._answered: dict[VantagePoint, set[tuple[str, Method]]] = {}
        self._intercepted: set[tuple[str, Method]] = set()
        self.destinations: list[str] = []
        found = {address for each in vantage_points for address in each.diagnosis.reached_otherwise}
        if found and not any(each.is_behind for each in vantage_points):
            self.destinations = sorted(found - _to_leave_alone(vantage_points, found, round_number))

    async def try_methods(self, vantage_point: VantagePoint) -> None:
        settings = vantage_point.tracer.settings
        lengths = {path.destination: len(path.hops) for path in vantage_point.paths.values()}
        tries = [(each, method) for each in self.destinations if each in lengths for method in METHODS]
        answered = await ask(vantage_point.guard, dict.fromkeys(tries, settings.max_ttl), settings.timeout)
        # The receiver lies beyond every router of the trace, so what answers any nearer is a middlebox.
        nearer = {each: lengths[each[0]] for each in tries if each in answered and lengths[each[0]]}
        self._intercepted |= await ask(vantage_point.guard, nearer, settings.timeout)
        self._answered[vantage_point] = answered | {
            (path.destination, vantage_point.methods.toward(path.destination))
            for path in vantage_point.paths.values()
            if path.reachable
        }

    def choose(self) -> dict[str, Method]:
        """By receiver."""
        chosen = {address: method for address in self.destinations if (method := self._best(address))}
        by_receiver = {
            receiver: chosen[path.destination]
            for each in self._vantage_points
            for (receiver, _), path in each.paths.items()
            if path.destination in chosen
        }
        for receiver, method in by_receiver.items():
            log.info("receiver %s answers %s, so all sources trace it by that from now on", receiver, method)
        return by_receiver

    def _best(self, address: str) -> Method | None:
        """The one that most sources get an answer to, if some source gains by it and none loses."""
        reaching = {
            method: {each for each, answered in self._answered.items() if (address, method) in answered}
            for method in METHODS
            if (address, method) not in self._intercepted
            and all(each.prober.permits(address, method.protocol) for each in self._answered)
        }
        before = {
            each
            for each, answered in self._answered.items()
            if (address, each.methods.toward(address)) in answered
        }
        better = (method for method, sources in reaching.items() if sources > before)
        # TCP comes last, as middleboxes seldom answer the others.
        return max(
            better, key=lambda each: (len(reaching[each]), each.protocol is not Protocol.TCP), default=None
        )


def _to_leave_alone(
    vantage_points: Collection[VantagePoint], destinations: Collection[str], round_number: int
) -> set[str]:
    """A receiver that has answered keeps its method: its silence is an outage, and its paths have a past."""
    return {
        path.destination
        for each in vantage_points
        for (receiver, _), path in each.paths.items()
        if path.destination in destinations
        and (receiver in each.methods.stated or (path.has_answered and path.born < round_number))
    }


def switch(vantage_points: Collection[VantagePoint], chosen: Mapping[str, Method]) -> None:
    for each in vantage_points:
        each.switch(chosen)


def align(vantage_points: Collection[VantagePoint]) -> None:
    """Give a source that is new, or has lost its state, the choices of the others."""
    switch(vantage_points, {name: to for each in vantage_points for name, to in each.methods.chosen.items()})
