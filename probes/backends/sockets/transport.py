"""What the two ways of sending, with raw sockets and without, have in common."""

from __future__ import annotations

import asyncio
import socket
import struct
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import AbstractAsyncContextManager, nullcontext
from typing import NamedTuple

from probes.backends.sockets.egress import Egress, enlarge_receive_buffer
from probes.backends.sockets.identity import Identity
from probes.backends.sockets.ledger import Ledger
from probes.backends.sockets.origins import Origins
from probes.backends.sockets.wire import FlowKey
from probes.model import Probe, Protocol

MAX_PACKET = 2048

# Well above a burst of probes, yet a flood cannot hold the event loop.
READS_IN_A_ROW = 256
_SO_MEMINFO, _MEMINFO = 55, struct.Struct("9I")


class Channel(NamedTuple):
    """One flow, ready to send on."""

    key: FlowKey
    transmit: Callable[[int, int], bool]  # takes the TTL and the token; False if the kernel refused
    origin: str | None = None  # None where the kernel picks it for each packet


class Transport(ABC):
    protocols: frozenset[Protocol]
    _socket_kind: int

    def __init__(self, egress: Egress, identity: Identity, ledger: Ledger) -> None:
        self._egress, self._identity, self._ledger = egress, identity, ledger
        self._origins = Origins(egress, self._socket_kind)
        self._loop = asyncio.get_running_loop()
        self._readers: dict[socket.socket, Callable[[socket.socket], None]] = {}
        self._drops_seen: dict[socket.socket, int] = {}

    @abstractmethod
    def prepare(self, family: int, protocol: Protocol) -> None:
        """Open the sockets that such probes need, unless they are open."""

    @abstractmethod
    def channel(
        self, destination: str, packed: bytes, protocol: Protocol, flow: int, port: int | None
    ) -> Channel | None:
        """None where there is no route."""

    def parts(self, probes: Sequence[Probe]) -> Sequence[Sequence[int]]:
        """The places in a batch, in parts that are each small enough for `sockets_for`."""
        return [range(len(probes))]

    def sockets_for(self, probes: Sequence[Probe]) -> AbstractAsyncContextManager[None]:
        """Waits until there is room for these probes' sockets, and keeps them open for the block."""
        return nullcontext()

    def read_backlog(self) -> None:
        """Read what has already arrived, so that a busy event loop does not pass for a silent network."""
        for sock in self._readers:
            self._read(sock, 64 * READS_IN_A_ROW)

    def new_drops(self) -> int:
        """Packets lost in a full receive buffer since the last call."""
        before = sum(self._drops_seen.values())
        for sock in self._readers:
            memory = sock.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, _MEMINFO.size)
            self._drops_seen[sock] = _MEMINFO.unpack(memory)[-1]
        return sum(self._drops_seen.values()) - before

    def close(self) -> None:
        self._origins.close()
        for sock in list(self._readers):
            self._discard(sock)

    def _watch(self, sock: socket.socket, read_one: Callable[[socket.socket], None]) -> None:
        self._readers[sock] = read_one
        enlarge_receive_buffer(sock)
        self._loop.add_reader(sock, self._read, sock)

    def _discard(self, sock: socket.socket) -> None:
        del self._readers[sock]
        self._drops_seen.pop(sock, None)
        self._loop.remove_reader(sock)
        sock.close()

    def _read(self, sock: socket.socket, limit: int = READS_IN_A_ROW) -> None:
        read_one = self._readers[sock]
        try:
            for _ in range(limit):
                read_one(sock)
        except OSError:  # nothing left to read
            return
