"""What evidence can say of interfaces. Only the router graph weighs it."""

from __future__ import annotations

from collections.abc import Hashable
from enum import StrEnum
from typing import NamedTuple

from probes.addresses import is_site_local


class Evidence(StrEnum):
    """What a conclusion rests on."""

    OPERATOR = "operator"
    SAME_ADDRESS = "same-address"
    ONE_PATH = "one-path"
    RFC5837 = "rfc5837"
    MERCATOR = "mercator"
    IP_ID = "ip-id"
    SUBNET_MATE = "subnet-mate"
    CROSS_PROBE = "cross-probe"
    RETURN_DISTANCE = "return-distance"
    INITIAL_TTL = "initial-ttl"
    ROUTER_NAME = "router-name"
    ONWARD_ROUTERS = "onward-routers"
    FAR_END = "far-end"
    ALIGNMENT = "alignment"
    OTHER_WAY = "other-way"
    HOP_BEFORE = "hop-before"
    OTHER_INTERFACE = "other-interface"
    LOOK_ALIKE = "look-alike"
    TRACES_ONLY = "traces-only"


def interface_key(source: str, address: str) -> str:
    """A site-local address means nothing apart from the source that saw it."""
    return f"{address} {source}" if is_site_local(address) else address


class Same(NamedTuple):
    """Two interfaces are one router's."""

    one: str
    other: str
    evidence: Evidence


class Apart(NamedTuple):
    """No two of these interfaces are one router's."""

    keys: tuple[str, ...]
    evidence: Evidence


class Mark(NamedTuple):
    """A trait of the whole router, so interfaces that differ in it are two routers'."""

    key: str
    trait: Hashable
    value: Hashable
    evidence: Evidence


Claim = Same | Apart | Mark


class Relation(NamedTuple):
    same: bool  # when not proven, which way it leans
    proven: bool
    evidence: Evidence
