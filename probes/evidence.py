"""The kinds of evidence that two hops are one router, or are two."""

from __future__ import annotations

from enum import StrEnum
from typing import NamedTuple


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


class Relation(NamedTuple):
    same: bool  # when not proven, which way it leans
    proven: bool
    evidence: Evidence
