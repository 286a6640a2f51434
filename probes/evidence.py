"""The kinds of evidence that two hops are one router, or are two."""

from __future__ import annotations

from enum import StrEnum
from typing import NamedTuple, Self


class Evidence(StrEnum):
    """What a conclusion rests on. Each kind is its code, its wording, and whether it speaks for two routers.

    The wording is a clause about two hops, for a reader who knows routers but not this program.
    """

    wording: str
    tells_apart: bool

    def __new__(cls, code: str, wording: str = "", tells_apart: bool = False) -> Self:
        assert wording, f"{code} has no wording"  # the default lets mypy accept `Evidence(code)`
        member = str.__new__(cls, code)
        member._value_, member.wording, member.tells_apart = code, wording, tells_apart
        return member

    OPERATOR = "operator", "the operator lists both addresses as one router's"
    SAME_ADDRESS = "same-address", "both paths show the same address"
    SAME_GATEWAY = "same-gateway", "the sources' gateways are one, or have one MAC address"
    GATEWAY_PROBE = "gateway-probe", "a probe to the other source's gateway ends at a source's own"
    SAME_PEER = "same-peer", "the sources' point-to-point links have one peer address"
    HIDDEN_GATEWAY = (
        "hidden-gateway",
        "a first hop is not the gateway, which may be a firewall that does not show",
    )
    ONE_PATH = "one-path", "one path crosses both addresses", True
    RFC5837 = "rfc5837", "the router named its other interface in its reply"
    MERCATOR = "mercator", "probes to both addresses were answered from one"
    IP_ID = "ip-id", "replies from both addresses share one IP-ID counter"
    SUBNET_MATE = "subnet-mate", "probes show who holds the near end of the next link"
    CROSS_PROBE = "cross-probe", "probes to each other's addresses tell them apart", True
    RETURN_DISTANCE = "return-distance", "their replies travel unequally far", True
    INITIAL_TTL = "initial-ttl", "their replies start with different TTLs", True
    ROUTER_NAME = "router-name", "their host names say which router each is"
    ONWARD_ROUTERS = "onward-routers", "both lead on to the same two routers"
    FAR_END = "far-end", "the next link was seen from its other end"
    ALIGNMENT = "alignment", "they are equally far from the receiver"
    OTHER_WAY = "other-way", "one is silent, and its source reaches the other by another path", True
    HOP_BEFORE = "hop-before", "both enter the next hop by one interface"
    OTHER_INTERFACE = "other-interface", "they enter the next hop by different interfaces", True
    LOOK_ALIKE = "look-alike", "nothing tells them apart"
    TRACES_ONLY = "traces-only", "no alias test could be sent"


# What the sources' hosts say of their first hops.
OF_GATEWAYS = (Evidence.SAME_GATEWAY, Evidence.GATEWAY_PROBE, Evidence.SAME_PEER, Evidence.HIDDEN_GATEWAY)


class Relation(NamedTuple):
    same: bool  # when not proven, which way it leans
    proven: bool
    evidence: Evidence
