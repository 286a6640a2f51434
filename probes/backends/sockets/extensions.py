"""ICMP extensions (RFC 4884): MPLS label stacks (RFC 4950) and interface information (RFC 5837)."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from contextlib import suppress

from probes.backends.sockets.wire import address_text, word_sum
from probes.model import InterfaceInfo, InterfaceRole

Extensions = tuple[tuple[int, ...], tuple[InterfaceInfo, ...]]
NO_EXTENSIONS: Extensions = ((), ())

# The shortest quote that an extension may follow, and the only length that older routers use.
PADDED_QUOTE = 128

_VERSION = 2
_MPLS_STACK = (1, 1)
_INTERFACE_CLASS = 2
_HAS_INDEX, _HAS_ADDRESS, _HAS_NAME, _HAS_MTU = 8, 4, 2, 1
_ROLES = (InterfaceRole.INCOMING, InterfaceRole.SUB_IP, InterfaceRole.OUTGOING, InterfaceRole.NEXT_HOP)
_ADDRESS_LENGTHS = {1: 4, 2: 16}


def parse_extensions(body: bytes, declared_length: int) -> Extensions:
    """The labels and interfaces after the quote that opens `body`. Malformed parts are left out."""
    # Some routers declare no length, and some declare the length before padding.
    for start in (max(declared_length, PADDED_QUOTE), PADDED_QUOTE):
        structure = body[start:]
        if len(structure) < 8 or structure[0] >> 4 != _VERSION:
            continue
        # The checksum is optional, but where we guess the place it is the only proof.
        unchecked = structure[2:4] == b"\0\0" and start == declared_length
        if unchecked or word_sum(structure) == 0:
            return _parse_objects(structure)
    return NO_EXTENSIONS


def _parse_objects(structure: bytes) -> Extensions:
    labels: list[int] = []
    interfaces: list[InterfaceInfo] = []
    for class_number, subtype, content in _objects(structure):
        with suppress(struct.error, KeyError):
            if (class_number, subtype) == _MPLS_STACK:
                labels += [entry >> 12 for (entry,) in struct.iter_unpack("!I", content)]
            elif class_number == _INTERFACE_CLASS:
                interfaces.append(_parse_interface(subtype, content))
    return tuple(labels), tuple(interfaces)


def _objects(structure: bytes) -> Iterator[tuple[int, int, bytes]]:
    start = 4
    while start + 4 <= len(structure):
        length, class_number, subtype = struct.unpack_from("!HBB", structure, start)
        if length < 4 or start + length > len(structure):
            return
        yield class_number, subtype, structure[start + 4 : start + length]
        start += length


def _parse_interface(subtype: int, content: bytes) -> InterfaceInfo:
    """Raises struct.error where the content is cut short, and KeyError for an unknown address family."""
    index = address = name = mtu = None
    if subtype & _HAS_INDEX:
        (index,), content = struct.unpack_from("!I", content), content[4:]
    if subtype & _HAS_ADDRESS:
        length = _ADDRESS_LENGTHS[struct.unpack_from("!H", content)[0]]
        (packed,), content = struct.unpack_from(f"4x{length}s", content), content[4 + length :]
        address = address_text(packed)
    if subtype & _HAS_NAME:
        (length,) = struct.unpack_from("B", content)  # counts itself
        (padded,), content = struct.unpack_from(f"x{length - 1}s", content), content[length:]
        # The name ends up in terminals and logs, so control characters go with the padding.
        name = "".join(filter(str.isprintable, padded.decode(errors="replace")))
    if subtype & _HAS_MTU:
        (mtu,) = struct.unpack_from("!I", content)
    return InterfaceInfo(_ROLES[subtype >> 6], index, address, name, mtu)
