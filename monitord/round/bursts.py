"""Sending the probes that the search for troubles wants, within a bounded time and number."""

from __future__ import annotations

import asyncio
from collections.abc import Collection, Mapping, Sequence
from itertools import islice

from monitord.config import Config
from monitord.model.health import Pair
from monitord.round.vantage_point import VantagePoint
from monitord.troubles.finder import TroubleFinder
from monitord.troubles.orders import SLOW_SECONDS, Batch, Order, Target, Wave
from monitord.troubles.records import Readings
from probes.model import Probe, Reply, ReplyKind
from probes.tracing import Path
from probes.tracing.path import is_its_arrival

_LEAST_SECONDS, _MOST_SECONDS = 2.5, 15.0
_LEAST_WAVES = 8
_LEAST_ALLOWANCE = 200


class Bursts:
    """For one round."""

    def __init__(self, config: Config, vantage_points: Collection[VantagePoint], deadline: float) -> None:
        self._config, self._deadline = config, deadline
        self._vantage_points = {
            each.name: each for each in vantage_points if each.is_free and not each.down_reason
        }
        self._late = {each.name for each in vantage_points if each.was_behind}  # with no time to spare
        affordable = max(_LEAST_ALLOWANCE, int(config.probe.rate * config.interval / 4))
        self._left = dict.fromkeys(self._vantage_points, min(config.troubles.burst, affordable))
        self._sent_at = asyncio.get_running_loop().time()
        # On the loop's clock: when those that rate-limit their replies have one to give again.
        self.rested_at = 0.0

    def readings(self, traced: Collection[Pair]) -> Readings:
        arrivals = {
            pair: arrival
            for pair in traced
            if (vantage_point := self._vantage_points.get(pair[0]))
            and (path := vantage_point.paths[pair[1], 0]).destination not in vantage_point.blocked
            and (arrival := vantage_point.tracer.stopwatch.arrival(path))
        }
        hops = {
            (name, address): timing
            for name, vantage_point in self._vantage_points.items()
            for address, timing in vantage_point.tracer.stopwatch.hops().items()
        }
        for vantage_point in self._vantage_points.values():
            vantage_point.tracer.stopwatch.reset()
        return Readings(arrivals, hops)

    async def run(self, finder: TroubleFinder, sent_so_far: int) -> None:
        loop, config = asyncio.get_running_loop(), self._config
        seconds = max(
            _LEAST_SECONDS, min(config.interval / 4, _MOST_SECONDS), _LEAST_WAVES * config.probe.timeout
        )
        ends = min(self._deadline, loop.time() + seconds)
        if loop.time() < ends:
            patrol = finder.patrol(sent_so_far, self._left)
            finder.take_patrol(await self._send(patrol.without(self._late)))
        while loop.time() < ends and (wave := finder.next_wave(self._left)).orders:
            finder.take((await self._send(wave)).get)
        self._tell_the_tracers(finder)

    def _tell_the_tracers(self, finder: TroubleFinder) -> None:
        doubted, lossy = set(finder.maybe_rerouted), finder.very_lossy_pairs
        for name, vantage_point in self._vantage_points.items():
            for (receiver, flow), path in vantage_point.paths.items():
                path.is_lossy = bool(lossy) and (name, receiver) in lossy
                if doubted and not flow and (name, receiver) in doubted:
                    path.unsettled = 1

    async def _send(self, wave: Wave) -> dict[Target, Batch]:
        loop, settings = asyncio.get_running_loop(), self._config.probe
        batches: dict[Target, Batch] = {}
        by_source: dict[str, list[Order]] = {}
        for order in wave.orders.values():
            by_source.setdefault(order.target.pair[0], []).append(order)
        if is_slow := any(order.is_slow for order in wave.orders.values()):
            await asyncio.sleep(self._sent_at + SLOW_SECONDS - loop.time())

        seconds = {
            name: sum(each.size for each in orders) / settings.rate for name, orders in by_source.items()
        }
        self._sent_at = loop.time() + max(seconds.values(), default=0)
        if is_slow or self.rested_at:
            self.rested_at = self._sent_at + SLOW_SECONDS

        async def send(vantage_point: VantagePoint) -> None:
            # A remote source that is slow sits out the rest, and holds up no other.
            patience = (
                None if vantage_point.is_local else 2 * (seconds[vantage_point.name] + settings.timeout + 1)
            )
            try:
                async with asyncio.timeout(patience):
                    batches.update(await self._exchange(vantage_point, by_source[vantage_point.name]))
            except TimeoutError:
                del wave.left[vantage_point.name]

        await asyncio.gather(*(self._vantage_points[name].run(send, self._deadline) for name in by_source))
        self._left = {name: left for name, left in wave.left.items() if self._vantage_points[name].is_free}
        return batches

    async def _exchange(self, vantage_point: VantagePoint, orders: Sequence[Order]) -> Mapping[Target, Batch]:
        settings, paths = self._config.probe, [vantage_point.paths[each.target.pair[1], 0] for each in orders]
        probes = [
            Probe(path.destination, min(order.target.ttl, settings.max_ttl), settings.protocol, path.flow)
            for order, path in zip(orders, paths, strict=True)
            for _ in range(order.size)
        ]
        replies = iter(await vantage_point.methods.send(probes, settings.timeout))
        return {
            order.target: _batch(order, path, list(islice(replies, order.size)))
            for order, path in zip(orders, paths, strict=True)
        }


def _batch(order: Order, path: Path, replies: list[Reply | None]) -> Batch:
    target = order.target

    def is_expected(reply: Reply) -> bool:
        if target.is_receiver:
            return is_its_arrival(path, reply)
        return reply.address in target.answers_as

    def is_from_elsewhere(reply: Reply) -> bool:
        """A refusal is a lost probe, and so is one that goes round in a loop."""
        if target.is_receiver:
            return reply.kind is ReplyKind.TIME_EXCEEDED and path.traces[0].arrived
        return reply.kind in (ReplyKind.TIME_EXCEEDED, ReplyKind.ARRIVED)

    rtts = tuple(reply.rtt if reply and is_expected(reply) else None for reply in replies)
    others = [reply for reply in replies if reply and not is_expected(reply)]
    refusals = (reply.address for reply in others if not is_from_elsewhere(reply))
    return Batch(rtts, order.is_slow, any(map(is_from_elsewhere, others)), next(refusals, None))
