"""The Prober for sources on this host."""

from __future__ import annotations

import asyncio
import socket
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

from probes.backends.sockets.egress import Egress, how_to_grant
from probes.backends.sockets.error_queue import ErrorQueueTransport
from probes.backends.sockets.identity import Identity
from probes.backends.sockets.ledger import Batch, Ledger
from probes.backends.sockets.raw import RawTransport, may_use_raw_sockets
from probes.backends.sockets.short_quotes import ShortQuotes
from probes.backends.sockets.stamps import Flight
from probes.backends.sockets.transport import Channel, Transport
from probes.backends.sockets.wire import family_of, pack_unicast
from probes.concurrency import together
from probes.model import MAX_FLOW, PrivilegeError, Probe, ProbeError, ProberStats, Protocol, Reply
from probes.pacing import RateLimiter

_Channels = dict[tuple[str, Protocol, int, int | None], Channel | None]


class SocketProber:
    """Sends probes on kernel sockets. `open` insists on `protocol`, and `port` applies to it alone."""

    def __init__(
        self,
        name: str,
        *,
        rate: float,
        protocol: Protocol = Protocol.ICMP,
        port: int | None = None,
        interface: str | None = None,
        source_address: str | None = None,
        fwmark: int | None = None,
        netns: str | None = None,
        dscp: int | None = None,
        source_ports: range | None = None,
    ) -> None:
        if port is not None and not 0 < port <= 0xFFFF:
            raise ValueError(f"the port must be from 1 to 65535, not {port}")
        self.name = name
        self.stats = ProberStats()
        self._protocol = Protocol(protocol)
        self._identity = Identity(name, self._protocol, port, source_ports, dscp)
        self._egress = Egress(interface, source_address, fwmark, netns, dscp, source_ports)
        self._limiter = RateLimiter(rate)
        self._ledger = Ledger(self.stats)
        self._short_quotes = ShortQuotes()
        self._longest_timeout = 0.0
        self._transport: Transport | None = None
        self._families: list[socket.AddressFamily] = []
        self._opened_on: tuple[object, ...] = ()

    async def open(self) -> None:
        if self._transport is not None:
            return
        try:
            with _socket_errors_explained():
                self._families = self._egress.families()
                self._opened_on = self._egress.check(self._families[0])
                self._transport = self._best_transport()
                for family in self._families:
                    self._transport.prepare(family, self._protocol)
        except BaseException:
            await self.close()
            raise

    def permits(self, destination: str, protocol: Protocol) -> bool:
        packed = self._permitted_address(destination, protocol)
        if packed is None:
            return False
        # If the source is broken, `send` is the one to say so.
        with suppress(OSError, ProbeError):
            return len(packed) == 16 or not self._egress.is_broadcast(destination)
        return True

    async def send(self, probes: Sequence[Probe], timeout: float) -> list[Reply | None]:
        transport = self._transport
        if transport is None:
            raise ProbeError(f"source {self.name!r} is not open")
        if (flows := len(self._identity.identifiers)) <= MAX_FLOW:  # there is a flow for each source port
            probes = [probe._replace(flow=probe.flow % flows) for probe in probes]
        with _socket_errors_explained():
            self._check_egress()
            replies = await self._exchange_in_parts(transport, probes, timeout)
            # A reply that names no probe would be misplaced if it came after an adaptive timeout.
            self._longest_timeout = max(timeout, self._longest_timeout)
            if self._short_quotes:
                await self._fill_in_one_by_one(transport, probes, replies, self._longest_timeout)
            if not all(replies):
                self._check_egress()  # a source that broke on the way must not pass for silence
        return replies

    async def close(self) -> None:
        transport, self._transport = self._transport, None
        if transport is not None:
            self.stats.drops += transport.new_drops()
            transport.close()
        self._ledger.abandon_all()

    def _best_transport(self) -> Transport:
        if self._egress.source_ports and self._protocol is Protocol.ICMP:
            raise ProbeError("ICMP has no ports: set `protocol: udp`, or remove `source_ports`")
        if self._egress.is_routed_by_port():
            if self._protocol is not Protocol.UDP:
                raise ProbeError("this host's `sport` rules do not apply to TCP probes: set `protocol: udp`")
        elif may_use_raw_sockets(self._egress):
            return RawTransport(self._egress, self._identity, self._ledger)
        if self._protocol is not Protocol.UDP:
            raise PrivilegeError(
                f"{self._protocol.name} probes need CAP_NET_RAW: {how_to_grant('CAP_NET_RAW')}; "
                "or set `protocol: udp`, which needs no privileges"
            )
        return ErrorQueueTransport(self._egress, self._identity, self._ledger, self._short_quotes)

    def _check_egress(self) -> None:
        if self._egress.check(self._families[0]) != self._opened_on:
            raise ProbeError(
                f"the interface, namespace or port rule of source {self.name!r} was replaced: reopen it"
            )

    def _require_open(self, transport: Transport) -> None:
        if self._transport is not transport:
            raise ProbeError(f"source {self.name!r} was closed while it was probing")

    def _permitted_address(self, destination: str, protocol: Protocol) -> bytes | None:
        """Lets a network's broadcast address through: the kernel refuses to send to it."""
        packed = pack_unicast(destination)
        if packed is None or self._transport is None or protocol not in self._transport.protocols:
            return None
        link_local = len(packed) == 16 and packed[0] == 0xFE and packed[1] >> 6 == 2
        if link_local and self._egress.interface is None:
            return None
        return packed if family_of(packed) in self._families else None

    async def _exchange_in_parts(
        self, transport: Transport, probes: Sequence[Probe], timeout: float
    ) -> list[Reply | None]:
        whole = Batch(len(probes))

        async def exchange_part(places: Sequence[int]) -> None:
            part = Batch(len(places))
            await self._exchange(transport, [probes[place] for place in places], part, timeout)
            for place, reply in zip(places, part.replies, strict=True):
                whole.replies[place] = reply

        parts = transport.parts(probes)
        if len(parts) > 1:
            await together(map(exchange_part, parts))
        else:
            await self._exchange(transport, probes, whole, timeout)
        return whole.replies

    async def _exchange(
        self, transport: Transport, probes: Sequence[Probe], batch: Batch, timeout: float, alone: bool = False
    ) -> None:
        # Kept for one batch only, so that a new source address is picked up by the next.
        channels: _Channels = {}
        done = 0
        async with transport.sockets_for(probes):
            try:
                while done < len(probes):
                    granted = await self._limiter.acquire(len(probes) - done)
                    self._require_open(transport)
                    indexes: Sequence[int] = range(done, done + granted)
                    if self._short_quotes and not alone:
                        indexes = [
                            index for index in indexes if not self._short_quotes.affects(probes[index])
                        ]
                    self._transmit(transport, probes, indexes, batch, channels)
                    done += granted
                await self._await_replies(transport, batch, timeout)
                self.stats.drops += transport.new_drops()
            finally:
                self._ledger.forget(batch)

    def _transmit(
        self,
        transport: Transport,
        probes: Sequence[Probe],
        indexes: Sequence[int],
        batch: Batch,
        channels: _Channels,
    ) -> None:
        new_token, expect, clock = self._ledger.new_token, self._ledger.expect, time.monotonic
        steps = self._ledger.wall_clock.steps()
        for index in indexes:
            destination, ttl, protocol, flow, port = probes[index]
            key = (destination, protocol, flow, port)
            if key not in channels:
                channels[key] = self._channel(transport, *key)
            channel = channels[key]
            if channel is not None and 0 < ttl < 256:
                token, began = new_token(), clock()
                if channel.transmit(ttl, token):
                    expect(token, channel.key, batch, index, Flight(began, clock(), steps), channel.origin)

    def _channel(
        self, transport: Transport, destination: str, protocol: Protocol, flow: int, port: int | None
    ) -> Channel | None:
        packed = self._permitted_address(destination, protocol)
        if packed is None or not 0 <= flow <= MAX_FLOW:
            return None
        self._ledger.identifiers_used.add(self._identity.identifiers[flow])
        return transport.channel(destination, packed, protocol, flow, port)

    async def _await_replies(self, transport: Transport, batch: Batch, timeout: float) -> None:
        # Newest first: once one probe has waited long enough, so have all before it.
        for token in reversed(batch.tokens):
            flight = self._ledger.flight(token)
            if flight is None:
                continue
            batch.awaited = token
            batch.wake.clear()
            try:
                async with asyncio.timeout(flight.ended + timeout - time.monotonic()):
                    await batch.wake.wait()
            except TimeoutError:
                transport.read_backlog()
                break
        self._require_open(transport)

    async def _fill_in_one_by_one(
        self, transport: Transport, probes: Sequence[Probe], replies: list[Reply | None], timeout: float
    ) -> None:
        async def fill_in(index: int, probe: Probe) -> None:
            replies[index] = await self._short_quotes.send_alone(
                probe, timeout, lambda batch: self._exchange(transport, [probe], batch, timeout, alone=True)
            )

        try:
            async with asyncio.TaskGroup() as tasks:
                for index, probe in enumerate(probes):
                    if replies[index] is None and self._short_quotes.affects(probe):
                        tasks.create_task(fill_in(index, probe))
        except ExceptionGroup as errors:
            raise errors.exceptions[0] from None


@contextmanager
def _socket_errors_explained() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise ProbeError(f"cannot use a probe socket: {error.strerror or error}") from error
