"""Receivers with a protocol or a port of their own, of which tracing need not know."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from monitord.config import ProbeSettings, Receiver
from probes.backends.sockets.identity import DEFAULT_PORTS
from probes.model import Probe, Prober, Protocol, Reply, ReplyKind


class Method(NamedTuple):
    protocol: Protocol
    port: int | None = None

    @classmethod
    def of(cls, protocol: Protocol, port: int | None = None) -> Method:
        return cls(protocol, None if protocol is Protocol.ICMP else port or DEFAULT_PORTS[protocol])

    def __str__(self) -> str:
        return self.protocol.name + (f" port {self.port}" if self.port else "")

    @property
    def as_config(self) -> str:
        return f"protocol: {self.protocol}" + (f", port: {self.port}" if self.port else "")


ICMP, UDP = Method.of(Protocol.ICMP), Method.of(Protocol.UDP)
METHODS = (ICMP, Method.of(Protocol.TCP), Method.of(Protocol.TCP, 80), UDP)  # to try on a silent receiver


async def ask(
    prober: Prober, ttls: Mapping[tuple[str, Method], int], timeout: float
) -> set[tuple[str, Method]]:
    """Those of these destinations and methods that are answered in the destination's name, at their TTLs."""
    tries = [(to, method) for to, method in ttls if prober.permits(to, method.protocol)]
    probes = [Probe(to, ttls[to, method], method.protocol, 0, method.port) for to, method in tries]
    replies = zip(tries, await prober.send(probes, timeout) if probes else [], strict=True)
    return {each for each, reply in replies if reply and reply.kind is ReplyKind.ARRIVED}


def _own_methods(receivers: Iterable[Receiver], probe: ProbeSettings) -> dict[str, Method]:
    """By name, for the receivers whose method is not the usual one."""
    found = {}
    for each in receivers:
        if each.protocol or each.port:
            protocol = each.protocol or probe.protocol
            found[each.name] = Method.of(
                protocol, each.port or (probe.port if protocol is probe.protocol else None)
            )
    usual = Method.of(probe.protocol, probe.port)
    return {name: method for name, method in found.items() if method != usual}


class MethodSwitch:
    """A Prober that sends a receiver's own protocol where it is asked for the usual one.

    The two change places, so that a second opinion, by another protocol than the trace's, still is one.
    """

    def __init__(self, prober: Prober, probe: ProbeSettings, receivers: Sequence[Receiver]) -> None:
        self.stats = prober.stats
        self.by_receiver = _own_methods(receivers, probe)
        # The receivers whose method and flows are the config's to say.
        self.stated = {each.name for each in receivers if each.protocol or each.port or not probe.adapts}
        self.chosen: dict[str, Method] = {}  # for the other receivers, where it is not the usual one
        self._names = {each.name for each in receivers}
        self._prober = prober
        self._usual = Method.of(probe.protocol, probe.port)
        self._by_address: dict[str, Method] = {}

    def adapts_to(self, receiver: str) -> bool:
        return receiver in self._names and receiver not in self.stated

    def choose(self, chosen: Mapping[str, Method]) -> set[str]:
        """Gives the receivers whose method changes by it."""
        changed = {
            name
            for name, method in chosen.items()
            if self.adapts_to(name) and method != self.chosen.get(name, self._usual)
        }
        for name in changed:
            if chosen[name] == self._usual:
                del self.chosen[name], self.by_receiver[name]
            else:
                self.chosen[name] = self.by_receiver[name] = chosen[name]
        return changed

    def flow_protocols(self, address: str) -> tuple[Protocol, ...]:
        """What to ask this prober for, to send flows that load balancers tell apart. The best is first."""
        return (Protocol.UDP, Protocol.TCP) if self.toward(address) == ICMP else (self._usual.protocol,)

    def sent_as(self, address: str, protocol: Protocol) -> Protocol:
        return self._switched(Probe(address, 1, protocol)).protocol

    def aim(self, addresses: Mapping[str, str | None]) -> None:
        self._by_address = {}
        self.add(addresses)

    def add(self, addresses: Mapping[str, str | None]) -> None:
        """An address has one method: that of the first receiver to ask."""
        for name, method in self.by_receiver.items():
            if address := addresses.get(name):
                self._by_address.setdefault(address, method)

    def toward(self, address: str) -> Method:
        return self._by_address.get(address, self._usual)

    async def open(self) -> None:
        await self._prober.open()

    def permits(self, destination: str, protocol: Protocol) -> bool:
        return self._prober.permits(destination, self.sent_as(destination, protocol))

    async def send(self, probes: Sequence[Probe], timeout: float) -> list[Reply | None]:
        return await self._prober.send(
            [*map(self._switched, probes)] if self._by_address else probes, timeout
        )

    async def close(self) -> None:
        await self._prober.close()

    def _switched(self, probe: Probe) -> Probe:
        own = self._by_address.get(probe.destination)
        if own and probe.protocol is self._usual.protocol:
            return probe._replace(protocol=own.protocol, port=own.port)
        if own and probe.protocol is own.protocol:
            return probe._replace(protocol=self._usual.protocol)
        return probe
