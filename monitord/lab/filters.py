"""The nftables rules that give a kernel lab's nodes their behaviour."""

from __future__ import annotations

import socket
import struct
from collections.abc import Callable, Iterator

from monitord.lab.routing import Routes
from monitord.lab.scenario import REWRITTEN_TTL, Node, Scenario, Segment
from probes.model import Protocol

# Declaring the table first lets the deletion succeed where there was none.
NO_RULES = "table inet habits\ndelete table inet habits\n"

_NETLINK_NETFILTER, _DELETE_CONNECTIONS, _REQUEST = 12, 0x0102, 1
_CHAINS = {
    "lose": "filter hook prerouting priority -400",
    "shorten": "filter hook prerouting priority -300",
    "intercept": "nat hook prerouting priority -100",
    "input": "filter hook input priority 0",
    "forward": "filter hook forward priority 0",
    "output": "filter hook output priority 0",
    "hide": "nat hook postrouting priority 100",
}


def ruleset(node: Node, routes: Routes, mac_of: Callable[[str, Segment], str]) -> str:
    """A script that replaces the node's rules in one step."""
    chains: dict[str, list[str]] = {}
    for chain, rule in (*_lossy_links(node, routes.scenario, mac_of), *_Behaviour(node, routes).rules()):
        chains.setdefault(chain, []).append(f"{rule}\n")
    return NO_RULES + "".join(
        f"table inet habits {{ chain {chain} {{ type {_CHAINS[chain]};\n{''.join(rules)}}}; }}\n"
        for chain, rules in chains.items()
    )


def forget_connections() -> None:
    """Empty this namespace's connection table, where a flow keeps the NAT verdict of its first packet."""
    with socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, _NETLINK_NETFILTER) as netlink:
        netlink.send(struct.pack("=IHH12x", 20, _DELETE_CONNECTIONS, _REQUEST))


def _drop(share: float) -> str:
    return f"numgen random mod 1000 < {round(share * 1000)} drop" if share < 1 else "drop"


def _lossy_links(
    node: Node, scenario: Scenario, mac_of: Callable[[str, Segment], str]
) -> Iterator[tuple[str, str]]:
    for (sender, taker), fault in scenario.faults.items():
        if taker == node.name and fault.loss:
            mac = mac_of(sender, scenario.segment_between(sender, taker))
            yield "lose", f"ether saddr {mac} {_drop(fault.loss)}"


class _Behaviour:
    def __init__(self, node: Node, routes: Routes) -> None:
        self._node, self._routes, self._scenario = node, routes, routes.scenario
        ipv6 = self._scenario.pool.version == 6
        self._ip, self._icmp, self._ttl = (
            ("ip6", "icmpv6", "ip6 hoplimit") if ipv6 else ("ip", "icmp", "ip ttl")
        )
        self._probes = {
            Protocol.ICMP: f"{self._icmp} type echo-request",
            Protocol.UDP: "meta l4proto udp",
            Protocol.TCP: "tcp flags & (syn | ack) == syn",
        }

    def rules(self) -> Iterator[tuple[str, str]]:
        """Pairs of a chain and a rule."""
        yield from self._on_arrival()
        yield from (("input", f'iifname "eth*" {rule}') for rule in self._input())
        yield from (("forward", rule) for rule in self._forward())
        yield from self._on_leaving()

    def _receivers(self) -> str:
        return f"{{ {', '.join(self._scenario.receivers.values())} }}"

    def _on_arrival(self) -> Iterator[tuple[str, str]]:
        if self._node.answers_twice:  # nftables cannot subtract
            yield from (("shorten", f"{self._ttl} {ttl + 1} {self._ttl} set {ttl}") for ttl in range(1, 255))
        for protocol in sorted(self._node.proxies):
            yield "intercept", f"{self._ip} daddr {self._receivers()} {self._probes[protocol]} redirect"

    def _input(self) -> Iterator[str]:
        node, scenario = self._node, self._scenario
        if scenario.loss and any(each.node == node.name for each in scenario.sources.values()):
            yield _drop(scenario.loss)
        if node.ignores_probes:
            yield from (f"{probe} drop" for probe in self._probes.values())
        if node.refuses_probes:
            for protocol in (Protocol.UDP, Protocol.TCP):
                yield f"{self._probes[protocol]} reject with icmpx type admin-prohibited"

    def _forward(self) -> Iterator[str]:
        node = self._node
        for source in self._scenario.sources if self._scenario.unrouted_links else ():
            if self._routes.first_hop(source).node == node.name:
                origin = self._routes.origin(source, node.name)
                yield f"{self._ip} saddr {origin} {self._ip} daddr != {self._receivers()} drop"
        if node.refuses_forwarding:
            yield from (f"{probe} reject with icmpx type port-unreachable" for probe in self._probes.values())
        if node.rewrites_ttl:
            yield f"{self._ip} daddr {self._receivers()} {self._ttl} set {REWRITTEN_TTL}"

    def _on_leaving(self) -> Iterator[tuple[str, str]]:
        node = self._node
        if node.silent:
            yield "output", "meta l4proto icmp drop"
            yield "output", "icmpv6 type { destination-unreachable, time-exceeded, echo-reply } drop"
        if node.drops_replies:
            yield "output", f"meta l4proto {self._icmp} {_drop(node.drops_replies)}"
        if node.answers_from:
            yield "output", f"{self._icmp} type time-exceeded {self._ip} saddr set {node.answers_from}"
        for segment in node.segments:
            if node.nat and segment.local:
                leaving = f"{self._ip} saddr {segment.network} {self._ip} daddr != {segment.network}"
                yield "hide", f"{leaving} masquerade{' fully-random' if node.shuffles_ports else ''}"
