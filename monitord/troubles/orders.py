"""The bursts of probes that investigations ask for (orders), and their results (batches)."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

from monitord.model.health import Addresses, Pair

SLOW_SECONDS = 1.1  # routers and hosts that rate-limit commonly allow one more reply each second


class Target(NamedTuple):
    pair: Pair
    ttl: int
    is_receiver: bool
    answers_as: Addresses  # for a router
    responder: str  # the router or host whose rate limit these probes count against

    @property
    def hop_key(self) -> tuple[str, str]:
        return self.pair[0], self.answers_as[0] if self.answers_as else ""

    @property
    def can_answer(self) -> bool:
        return self.is_receiver or bool(self.answers_as)


class Order(NamedTuple):
    target: Target
    size: int  # sent back to back
    is_slow: bool = False  # one probe, after a pause


class Batch(NamedTuple):
    rtts: tuple[float | None, ...]  # None for a lost probe, and 0 where the time is not known
    is_slow: bool = False
    has_strayed: bool = False  # another router answered, so the path is not what it was thought to be
    refused_by: str | None = None  # the router that said that it cannot pass them on


class Wave:
    """Orders that are sent together, within what each source may spend."""

    def __init__(self, allowances: Mapping[str, int]) -> None:
        self.left = dict(allowances)
        self.orders: dict[Target, Order] = {}
        self._responders: dict[str, bool] = {}  # whether it has a slow order

    def add(self, orders: Iterable[Order]) -> None:
        """Add orders up to the first that its source cannot afford. Sources that cannot send are skipped."""
        for order in orders:
            source = order.target.pair[0]
            if source in self.left and self._has_room_for(order):
                if order.size > self.left[source]:
                    return
                self.orders[order.target] = order
                self._responders[order.target.responder] = order.is_slow
                self.left[source] -= order.size

    def without(self, sources: Collection[str]) -> Wave:
        self.orders = {target: each for target, each in self.orders.items() if target.pair[0] not in sources}
        return self

    def _has_room_for(self, order: Order) -> bool:
        """No other probe may go to the responder of a slow probe, or they would share its rate limit."""
        is_reserved = self._responders.get(order.target.responder)
        return order.target not in self.orders and (is_reserved is None or not (is_reserved or order.is_slow))
