"""Which receivers the host itself keeps a source from, and whether that leaves the source down."""

from __future__ import annotations

from collections.abc import Collection, Mapping

from probes.backends.sockets.egress import how_to_grant
from probes.exits import Exit, family_name
from probes.model import Protocol

_OWN_ERRORS = (
    "its own host answers its probes with errors, so they never leave: "
    "check `ip neighbour`, `ip route get` and the host's firewall"
)


def needs_privileges(protocol: Protocol) -> str:
    return f"{protocol.name} probes need CAP_NET_RAW: {how_to_grant('CAP_NET_RAW')}"


def faults(exits: Mapping[str, Exit]) -> dict[str, str]:
    """By destination: what is certain before any probe is sent."""
    return {destination: found.fault for destination, found in exits.items() if found.fault}


def obstacles(
    exits: Mapping[str, Exit], answerers: Mapping[str, Collection[str]], refused_by_the_host: set[str]
) -> dict[str, str]:
    """By destination: the faults, and what the host suspects where this round's silence bears it out."""
    suspects = {each: found for each, found in exits.items() if found.why_silent or found.why_filtered}
    heard: dict[Exit, set[str]] = {}
    for destination, found in suspects.items():
        heard.setdefault(found, set()).update(answerers.get(destination, ()))
    causes = dict.fromkeys(refused_by_the_host - answerers.keys(), _OWN_ERRORS)
    for destination, found in suspects.items():
        if found.why_silent and not heard[found]:
            causes[destination] = found.why_silent
        elif found.why_filtered and heard[found] <= {found.gateway}:
            causes[destination] = found.why_filtered
    return causes | faults(exits)


def why_cut_off(
    destinations: Collection[str], exits: Mapping[str, Exit], blocked: Mapping[str, str]
) -> str | None:
    """A receiver on the source's own LAN does not make up for a dead uplink."""
    direct = {each for each in destinations if each in exits and exits[each].is_direct} if blocked else set()
    cut_families = {family_name(each) for each in destinations if each in blocked and each not in direct}
    telling = [each for each in destinations if not (each in direct and family_name(each) in cut_families)]
    if not telling or not all(each in blocked for each in telling):
        return None
    # A family that never had a route is not what has just gone wrong.
    routed = [each for each in telling if each in exits and exits[each].interface]
    return "; ".join(sorted({blocked[each] for each in routed or telling})[:2])
