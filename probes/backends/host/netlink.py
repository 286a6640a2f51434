"""Just enough of rtnetlink to ask questions, and to hear that the answers may have changed.

pyroute2 costs 0.15 s to import and 0.6 ms a route look-up, and a source looks up one for each receiver.
"""

from __future__ import annotations

import errno
import os
import secrets
import socket
import struct
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from probes.netns import entered

Attributes = dict[int, bytes]

_HEADER = struct.Struct("=IHHII")  # length, type, flags, sequence number, port
_ATTRIBUTE = struct.Struct("=HH")  # length, type
_ERROR, _DONE = 2, 3
_REQUEST, _DUMP_INTERRUPTED, _DUMP = 0x1, 0x10, 0x300
_DUMP_ATTEMPTS = 5
_TYPE_BITS = 0x3FFF
_LARGEST_DATAGRAM = 1 << 16
# RTNLGRP_*: links; IPv4 addresses, routes and rules; the same for IPv6; IPv4 settings; next hops.
_ROUTING_GROUPS = sum(1 << group - 1 for group in (1, 5, 7, 8, 9, 11, 19, 24, 32))
_MOST_NEWS_READ = 64


class _Message(NamedTuple):
    flags: int
    payload: bytes


def _padded(length: int) -> int:
    return length + 3 & ~3


def parse_attributes(data: bytes, start: int = 0) -> Attributes:
    found = {}
    while start + _ATTRIBUTE.size <= len(data):
        length, kind = _ATTRIBUTE.unpack_from(data, start)
        found[kind & _TYPE_BITS] = data[start + _ATTRIBUTE.size : start + length]
        start += _padded(max(length, _ATTRIBUTE.size))
    return found


def _pack_attributes(attributes: Mapping[int, bytes]) -> bytes:
    return b"".join(
        _ATTRIBUTE.pack(_ATTRIBUTE.size + len(value), kind) + value.ljust(_padded(len(value)), b"\0")
        for kind, value in attributes.items()
    )


def _open(netns: str | None) -> socket.socket:
    with entered(netns):
        return socket.socket(socket.AF_NETLINK, socket.SOCK_RAW | socket.SOCK_NONBLOCK, socket.NETLINK_ROUTE)


class Netlink:
    """The kernel has answered by the time a request is sent, so nothing waits. A refusal is an OSError."""

    def __init__(self, netns: str | None) -> None:
        self._socket = _open(netns)

    def get(self, request: int, head: bytes, attributes: Mapping[int, bytes]) -> bytes:
        return next(self._ask(request, _REQUEST, head + _pack_attributes(attributes))).payload

    def dump(self, request: int, head: bytes) -> list[bytes]:
        """A table that changes while it is read may lack entries, so it is read again.

        If it never holds still, as on a busy router, the answer has what any of the readings had.
        """
        entries: dict[bytes, None] = {}
        for _ in range(_DUMP_ATTEMPTS):
            messages = list(self._ask(request, _REQUEST | _DUMP, head))
            payloads = [each.payload for each in messages[:-1]]
            if not any(each.flags & _DUMP_INTERRUPTED for each in messages):
                return payloads
            entries |= dict.fromkeys(payloads)
        return list(entries)

    def close(self) -> None:
        self._socket.close()

    def _ask(self, request: int, flags: int, body: bytes) -> Iterator[_Message]:
        """The last message of a dump only says that it is done."""
        self._socket.send(_HEADER.pack(_HEADER.size + len(body), request, flags, 0, 0) + body)
        while True:
            data, start = self._socket.recv(_LARGEST_DATAGRAM), 0
            while start < len(data):
                length, kind, answer_flags, *_ = _HEADER.unpack_from(data, start)
                payload = data[start + _HEADER.size : start + length]
                if kind == _ERROR:
                    code = -struct.unpack_from("=i", payload)[0]
                    raise OSError(code, os.strerror(code))
                yield _Message(answer_flags, payload)
                if kind == _DONE:
                    return
                start += _padded(length)


class RoutingWatch:
    """Hears of changes to links, addresses, routes and rules, without reading what they are."""

    def __init__(self, netns: str | None) -> None:
        self._revision = secrets.randbits(48)  # so that no other watch's can pass for it
        self._socket: socket.socket | None = None
        try:
            self._socket = _open(netns)
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1)  # an overflow says as much
            self._socket.bind((0, _ROUTING_GROUPS))
        except OSError:
            self.close()

    def revision(self) -> int:
        """In a sandbox that has no such news, it differs every time."""
        self._revision += self._has_news()
        return self._revision

    def close(self) -> None:
        if self._socket:
            self._socket.close()
        self._socket = None

    def _has_news(self) -> bool:
        if self._socket is None:
            return True
        for count in range(_MOST_NEWS_READ):
            try:
                self._socket.recv(1)
            except BlockingIOError:
                return count > 0
            except OSError as error:
                if error.errno != errno.ENOBUFS:
                    raise
        return True
