"""Keeping out of a source's traces what says nothing of its paths."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence

from monitord.round.outage import faults, obstacles, why_cut_off
from probes.exits import Exit, HostView, KnowsExits, Uplink
from probes.model import Probe, ProbeError, Prober, Protocol, Reply, ReplyKind, return_distance

_HOST_UNREACHABLE = {False: 1, True: 3}  # the ICMP code, by whether an address has a colon


class ExitGuard:
    """A Prober that drops the host's own errors, and fails where the host changes uplinks in mid-round."""

    def __init__(self, prober: Prober) -> None:
        self.stats = prober.stats
        self.view: HostView | None = None  # the last one, which outlasts a failure
        self.examples: dict[Exit, str] = {}  # one destination for each exit in the view
        self._prober = prober
        self._host = prober if isinstance(prober, KnowsExits) else None
        self._revision = 0
        self._barred: set[str] = set()
        self._first_hops: set[str] = set()
        self.begin_round()

    @property
    def exits(self) -> Mapping[str, Exit]:
        return self.view.exits if self.view else {}

    def begin_round(self) -> None:
        self.answerers: dict[str, tuple[str, ...]] = {}  # by destination; two tell all that is asked
        self._refused_by_the_host: set[str] = set()
        self.has_waited = False  # for the replies to at least one batch

    async def look(self, destinations: Collection[str]) -> None:
        if self._host:
            self._revision = self._host.routing_revision()
            self._adopt(await self._host.view(destinations))

    async def look_again(self) -> None:
        if self.view:
            await self._require_the_same_uplinks()
            unrouted = {each: self.exits[each] for each in self._barred}
            await self.look(list(self.exits))
            if self.view and unrouted:
                self._adopt(self.view._replace(exits={**self.exits, **unrouted}))

    async def exits_toward(self, addresses: Collection[str]) -> Mapping[str, Exit]:
        """For addresses that are no receivers. The view stays as it is."""
        view = await self._host.view(addresses) if self._host else None
        return view.exits if view else {}

    def obstacles(self) -> dict[str, str]:
        return obstacles(self.exits, self.answerers, self._refused_by_the_host)

    async def open(self) -> None:
        await self._prober.open()

    def permits(self, destination: str, protocol: Protocol) -> bool:
        return self._prober.permits(destination, protocol)

    async def send(self, probes: Sequence[Probe], timeout: float) -> list[Reply | None]:
        # A destination that gets a route in mid-round waits for the next, which checks whose uplink that is.
        barred = self._barred
        places = [place for place, probe in enumerate(probes) if probe.destination not in barred]
        heard = await self._prober.send([probes[place] for place in places] if barred else probes, timeout)
        await self._require_the_same_uplinks()
        self.has_waited = True
        replies: list[Reply | None] = [None] * len(probes)
        for place, reply in zip(places, heard, strict=True):
            if reply is None:
                continue
            destination = probes[place].destination
            if reply.kind is ReplyKind.TIME_EXCEEDED and probes[place].ttl == 1:
                self._first_hops.add(reply.address)
            if self._is_the_hosts_own(reply, destination):
                self._refused_by_the_host.add(destination)
            else:
                known = self.answerers.get(destination, ())
                if len(known) < 2 and reply.address not in known:
                    self.answerers[destination] = (*known, reply.address)
                replies[place] = reply
        return replies

    async def close(self) -> None:
        await self._prober.close()

    def _is_the_hosts_own(self, reply: Reply, destination: str) -> bool:
        if reply.kind is ReplyKind.ARRIVED or reply.address == destination:
            return False
        if reply.origin:
            return reply.address == reply.origin
        # scamper and older agents do not say which address is theirs. But it is near, and is no router.
        cannot_find = (reply.kind, reply.code) == (
            ReplyKind.UNREACHABLE,
            _HOST_UNREACHABLE[":" in destination],
        )
        return cannot_find and return_distance(reply.ttl) == 1 and reply.address not in self._first_hops

    def _adopt(self, view: HostView | None) -> None:
        self.view = view
        self.examples = {found: destination for destination, found in self.exits.items()}
        self._barred = {destination for destination, found in self.exits.items() if found.fault}

    async def _require_the_same_uplinks(self) -> None:
        if not (self._host and self.view) or (revision := self._host.routing_revision()) == self._revision:
            return
        # A router's tables may change all the time, so a few destinations stand for the rest.
        examples = self.examples
        now = await self._host.view(examples.values())
        exits = now.exits if now else {}
        for before, destination in examples.items():
            after = exits.get(destination, before)
            if before.uplink and after.uplink and _is_another_uplink(before, after):
                raise ProbeError(_changeover(before.uplink, after.uplink))
        now_faults = [exits.get(destination, each).fault for each, destination in examples.items()]
        if now_faults and all(now_faults):
            self._adopt(await self._host.view(list(self.exits)))
            raise ProbeError(why_cut_off(self.exits, self.exits, faults(self.exits)) or now_faults[0])
        self._revision = revision


def _is_another_uplink(before: Exit, after: Exit) -> bool:
    """A new gateway that comes with a new address is only a new lease."""
    is_another_gateway = after.gateway not in (None, before.gateway) and before.address == after.address
    return before.interface != after.interface or is_another_gateway


def _changeover(before: Uplink, after: Uplink) -> str:
    return f"its route changed from {before} to {after} during the round; the next round follows it"
