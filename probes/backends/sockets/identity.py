"""The header fields that load balancers hash, derived from the source's name so that they never vary."""

from __future__ import annotations

from probes.model import Protocol
from probes.source_ports import ports_by_flow, seed_of

DEFAULT_PORTS = {Protocol.ICMP: 0, Protocol.UDP: 33434, Protocol.TCP: 443}


class Identity:
    def __init__(
        self,
        name: str,
        protocol: Protocol,
        port: int | None,
        source_ports: range | None = None,
        dscp: int | None = None,
    ) -> None:
        self._seed = seed_of(name)
        self.identifiers = ports_by_flow(name, source_ports)  # source ports and echo ids
        self.traffic_class = (dscp or 0) << 2
        self.ports = dict(DEFAULT_PORTS)
        if port is not None and protocol is not Protocol.ICMP:
            self.ports[protocol] = port

    def icmp_checksum(self, flow: int) -> int:
        return 1 + ((self._seed >> 64) + flow) % 0xFFFE

    def flow_label(self, flow: int) -> int:
        return 1 + ((self._seed >> 128) + flow) % 0xFFFFF
