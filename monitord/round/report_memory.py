"""What the last round knew besides its paths. A daemon learns it anew, but a report cannot ask."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from monitord.model.doubts import Effect
from monitord.model.memory import Checks
from monitord.round.monitor import Monitor


def capture_round(monitor: Monitor) -> dict[str, Mapping[Any, Any]]:
    """A source with no row of checks has checked nothing."""
    service = monitor.directory.service
    return {
        "checks": _checks(monitor),
        "hostname": dict(monitor.hostnames),
        "hop-rtts": _hop_rtts(monitor),
        "announcers": {
            address: tuple((each.asn, each.name) for each in networks)
            for address, networks in (service.answers() if service else {}).items()
        },
    }


def _hop_rtts(monitor: Monitor) -> dict[str, dict[str, float]]:
    """The recent ones. Most hops are asked too seldom to have a normal one."""
    by_source: dict[str, dict[str, float]] = {}
    for (source, address), health in monitor.finder.records.hop_health().items():
        if health.rtt:
            by_source.setdefault(source, {})[address] = round(health.rtt, 5)
    return by_source


def _checks(monitor: Monitor) -> dict[str, Checks]:
    if (seen := monitor.last_seen) is None:
        return {}
    checks = {name: Checks([], [], {}, {}) for name in seen.sources}
    for source, receiver in seen.doubts:
        if seen.doubt((source, receiver), Effect.STALE):
            checks[source].stale.append(receiver)
        elif seen.doubt((source, receiver), Effect.UNANSWERED):
            checks[source].unanswered.append(receiver)
    for (source, receiver), ttls in seen.fallen_silent.items():
        checks[source].fallen_silent[receiver] = list(ttls)
    for (one, other), uplink in seen.same_uplink.items():
        checks[one].same_uplink[other] = checks[other].same_uplink[one] = uplink
    return checks
