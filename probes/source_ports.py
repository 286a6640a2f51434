"""The source ports of a source's flows. They are derived from its name, so that they never vary."""

from __future__ import annotations

import hashlib

from probes.model import MAX_FLOW

# Below Linux's ephemeral ports and Kubernetes' node ports, so no real connection shares a flow.
USUAL_PORTS = range(12288, 30000)


def seed_of(source: str) -> int:
    return int.from_bytes(hashlib.sha256(source.encode()).digest())


def ports_by_flow(source: str, allowed: range | None = None) -> range:
    """They are adjacent, so that the kernel can filter on them. A short range has fewer flows."""
    allowed = allowed or USUAL_PORTS
    first = seed_of(source) % max(1, len(allowed) - MAX_FLOW)
    return allowed[first : first + MAX_FLOW + 1]
