"""A simulator whose nodes can drop probes by their protocol."""

from collections import Counter

from monitord.lab.simulator import Simulator
from probes.model import Protocol

ICMP, UDP, TCP = Protocol.ICMP, Protocol.UDP, Protocol.TCP


class Filtered(Simulator):
    """`drops` has, by node, the protocols that it drops on the way in, from `sources` or else from all."""

    def __init__(self, scenario, sources=None, **drops):
        super().__init__(scenario)
        self.drops, self.sources = drops, sources
        self.sent = Counter()  # by source and protocol

    def answer(self, source, probe, now):
        self.sent[source, probe.protocol] += 1
        walk = self._walk(source, probe, self._chances.fixed)
        for visit in [*walk.routers, *filter(None, [walk.owner])][: probe.ttl]:
            if probe.protocol in visit.node.proxies:
                break
            if probe.protocol in self.drops.get(visit.node.name, ()) and source in (self.sources or [source]):
                return None
        return super().answer(source, probe, now)
