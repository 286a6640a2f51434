"""The networks that a join's two paths share, for the topology document."""

from __future__ import annotations

from typing import Any

from monitord.model.report import Join, Topology
from probes.interfaces import Side


def shared_networks(join: Join, topology: Topology) -> list[dict[str, Any]]:
    if not topology.owners.is_known:
        return []
    ours, theirs = (_flows(source, join.receiver, topology) for source in (join.source, topology.primary))
    return [
        {"asn": each.network.asn, "name": each.network.name, "certain": each.certain}
        for each in topology.owners.shared_between(ours, theirs).shared
    ]


def _flows(source: str, receiver: str, topology: Topology) -> list[Side]:
    main = topology.traces.get((source, receiver))
    others = topology.other_flows.get((source, receiver), ())
    return [Side(source, each) for each in (main, *others)] if main else []
