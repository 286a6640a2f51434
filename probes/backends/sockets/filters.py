"""Classic BPF filters. Without one, a raw socket gets every ICMP or TCP packet that the host does."""

from __future__ import annotations

import ctypes
import socket
import struct

from probes.backends.sockets.replies import ICMP_V4, ICMP_V6
from probes.backends.sockets.wire import TCP

_SO_ATTACH_FILTER = 26

# A is the accumulator, X the index register, and K the instruction's constant. Loads are from X + K.
_LOAD_BYTE, _LOAD_WORD, _X_FROM_K, _X_FROM_IPV4_LENGTH, _X_FROM_A = 0x50, 0x48, 0x01, 0xB1, 0x07
_AND, _SHIFT_LEFT, _ADD_X = 0x54, 0x64, 0x0C
_IF_EQUAL, _IF_ABOVE, _IF_AT_LEAST, _RETURN = 0x15, 0x25, 0x35, 0x06

# Operation, instructions to skip if true, instructions to skip if false, K.
_Program = list[tuple[int, int, int, int]]
_ACCEPT, _REJECT = (_RETURN, 0, 0, 0xFFFF), (_RETURN, 0, 0, 0)


def keep_only_replies(receiver: socket.socket, identifiers: range) -> None:
    """Have the kernel drop packets that neither carry nor quote one of the identifiers."""
    program = _program(receiver.family == socket.AF_INET, receiver.proto, identifiers)
    code = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *step) for step in program))
    receiver.setsockopt(
        socket.SOL_SOCKET, _SO_ATTACH_FILTER, struct.pack("HP", len(program), ctypes.addressof(code))
    )


def _program(ipv4: bool, protocol: int, identifiers: range) -> _Program:
    def accept_identifier_at(offset: int) -> _Program:
        return [
            (_LOAD_WORD, 0, 0, offset),
            (_IF_AT_LEAST, 0, 2, identifiers[0]),
            (_IF_ABOVE, 1, 0, identifiers[-1]),
            _ACCEPT,
        ]

    skip_header = (_X_FROM_IPV4_LENGTH if ipv4 else _X_FROM_K, 0, 0, 0)
    if protocol == TCP:
        return [skip_header, *accept_identifier_at(2), _REJECT]
    numbers = ICMP_V4 if ipv4 else ICMP_V6
    echo = [*accept_identifier_at(4), _REJECT]
    skip_quoted_header = [(_X_FROM_K, 0, 0, 40)]
    if ipv4:
        length = [(_LOAD_BYTE, 0, 0, 8), (_AND, 0, 0, 15), (_SHIFT_LEFT, 0, 0, 2)]
        skip_quoted_header = [*length, (_ADD_X, 0, 0, 0), (_X_FROM_A, 0, 0, 0)]
    return [
        skip_header,
        (_LOAD_BYTE, 0, 0, 0),
        (_IF_EQUAL, 0, len(echo), numbers.echo_reply),
        *echo,
        (_IF_EQUAL, 2, 0, numbers.time_exceeded),
        (_IF_EQUAL, 1, 0, numbers.unreachable),
        _REJECT,
        *skip_quoted_header,
        *accept_identifier_at(8),  # a source port
        *accept_identifier_at(12),  # an echo id
        _REJECT,
    ]
