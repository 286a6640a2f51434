"""The header fields that load balancers hash, derived from the source's name so that they never vary."""

from __future__ import annotations

import hashlib

from probes.model import MAX_FLOW, Protocol

DEFAULT_PORTS = {Protocol.ICMP: 0, Protocol.UDP: 33434, Protocol.TCP: 443}

# Below Linux's ephemeral ports and Kubernetes' node ports, so no real connection shares a flow.
SOURCE_PORTS = range(12288, 30000)


class Identity:
    def __init__(self, name: str, protocol: Protocol, port: int | None) -> None:
        self._seed = int.from_bytes(hashlib.sha256(name.encode()).digest())
        first = SOURCE_PORTS[self._seed % (len(SOURCE_PORTS) - MAX_FLOW)]
        # Source ports and echo ids, by flow. They are adjacent so that the kernel can filter on them.
        self.identifiers = range(first, first + MAX_FLOW + 1)
        self.ports = dict(DEFAULT_PORTS)
        if port is not None and protocol is not Protocol.ICMP:
            self.ports[protocol] = port

    def icmp_checksum(self, flow: int) -> int:
        return 1 + ((self._seed >> 64) + flow) % 0xFFFE

    def flow_label(self, flow: int) -> int:
        return 1 + ((self._seed >> 128) + flow) % 0xFFFFF
