"""Small values that several formats share: addresses, names and labels."""

from __future__ import annotations

import re
from functools import lru_cache
from ipaddress import IPv6Address, ip_address

from probes.recorded.model import UnreadableError

_MAX_SHOWN = 80
_LABELS = re.compile(r"(?:\bL=|Labels?[= ])(\d{1,7}(?:/\d{1,7})*)")
_BROKEN_ADDRESS = re.compile(r"\d+(\.\d+){3}")


@lru_cache(maxsize=2**16)
def canonical(text: str) -> str | None:
    """The address in its canonical form, with no zone, or None if this is no address."""
    try:
        address = ip_address(text.strip().partition("%")[0])
    except ValueError:
        return None
    return str(address.ipv4_mapped or address) if isinstance(address, IPv6Address) else str(address)


def required_address(text: str) -> str:
    if address := canonical(text):
        return address
    raise UnreadableError(f"{shown(text)} is not an IP address")


def address_and_name(host: str, address: str | None = None) -> tuple[str | None, str | None]:
    """Make sense of `name (address)`, `address (address)`, `address (name)`, `address` or `name`."""
    if address is not None and (found := canonical(address)):
        return found, printable(host)
    if found := canonical(host):
        return found, address and printable(address)
    if _BROKEN_ADDRESS.fullmatch(address or host):
        raise UnreadableError(f"{shown(address or host)} is not an IP address")
    return None, printable(host)


def printable(text: str) -> str:
    """Names reach terminals and metrics, so they lose their control characters."""
    return text if text.isprintable() else "".join(c if c.isprintable() else "\ufffd" for c in text)


def shown(text: str) -> str:
    text = " ".join(text.split())
    return repr(text if len(text) <= _MAX_SHOWN else text[:_MAX_SHOWN] + "...")


def asns_in(text: str) -> tuple[int, ...]:
    """Those of `AS64500/AS64501`, and the like. `1.10` is the dotted form of 65546."""
    found = re.findall(r"(?:(\d{1,5})\.)?(\d{1,10})", text)
    return tuple(dict.fromkeys(filter(None, (int(high or 0) * 2**16 + int(low) for high, low in found))))


def labels_in(text: str) -> tuple[int, ...]:
    """The MPLS stack in any router's or traceroute's notation."""
    return tuple(int(label) for stack in _LABELS.findall(text) for label in stack.split("/"))
