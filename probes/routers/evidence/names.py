"""What a host name such as `ae1.cr2.fra.example.net` says of its router."""

from __future__ import annotations

import re
from collections.abc import Iterator
from functools import lru_cache

from probes.evidence import Evidence
from probes.routers.evidence.case import Case
from probes.routers.evidence.claims import Claim, Mark, Same

_INTERFACE = re.compile(
    r"(ae|be|bundle-ether|po|port-channel|lag|irb|bvi|vlan|vl|lo|loopback|xe|ge|et|so|fe|te|gi|hu|fo|eth?"
    r"|(ten|hundred|forty)?gig(e|abitethernet)?|ethernet|(10|40|100|400)ge)-?\d+([-_]\d+)*"
)
# Only a role with a number names one box. `fra1` may be a whole site, and `core` a whole tier.
_ROUTER = re.compile(
    r"(^|-)(r|rt|rtr|router|cr|ccr|core|ar|agg|agr|br|bb|bbr|bdr|border|er|edge|ear|ebr|dr|pe|gw|sw)-?\d+[a-z]?($|-)"
)
# An address inside a name makes it a generated one, and these words a neighbour's end of a link.
_NOT_ITS_OWN = re.compile(r"\d+[-.]\d+[-.]\d+[-.]\d+|(^|[-.])(cust(omer)?|peer|client)")


@lru_cache(maxsize=1 << 16)
def router_name(hostname: str) -> str | None:
    """The name without its interface, where it plainly has both an interface and a router."""
    interface, *rest = hostname.lower().removesuffix(".").split(".")
    while rest and rest[0].isdecimal():  # a logical unit, as in xe-0-0-1.0
        rest.pop(0)
    name = ".".join(rest)
    if len(rest) < 3 or not _INTERFACE.fullmatch(interface) or _NOT_ITS_OWN.search(name):
        return None
    return name if any(map(_ROUTER.search, rest[:-2])) else None


def router_names(case: Case) -> Iterator[Claim]:
    """Names of one domain tell routers apart too. Two carriers may each have a name for one router."""
    first: dict[str, str] = {}
    for key, address in case.interfaces.addresses.items():
        # A recording may give a name in place of the address, and each site names its private ones.
        name = router_name(case.hostnames.get(address, address)) if key == address else None
        if name:
            yield Same(first.setdefault(name, key), key, Evidence.ROUTER_NAME)
    for name, key in first.items():
        yield Mark(key, (Evidence.ROUTER_NAME, *name.split(".")[-2:]), name, Evidence.ROUTER_NAME)
