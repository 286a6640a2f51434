"""A scenario built from kernel network namespaces."""

from __future__ import annotations

import itertools
import json
import os
import socket
import subprocess
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Self

from monitord.lab.filters import NO_RULES, forget_connections, ruleset
from monitord.lab.isolation import is_isolated
from monitord.lab.routing import NextHop, Routes
from monitord.lab.scenario import Network, Node, Scenario, Segment, SourcePin
from monitord.model.errors import MonitordError
from probes.netns import entered

_lab_numbers = itertools.count()
_FIRST_PIN_TABLE = 1000
_HASH_SEED = "ipv4/fib_multipath_hash_seed"
_ADDRESSES_PROTOCOL_AND_PORTS = 0x37
_MAPPING_SECONDS = 86400


def _call(argv: list[str], text: str | None = None) -> str:
    try:
        done = subprocess.run(argv, input=text, text=True, capture_output=True, timeout=120)
    except FileNotFoundError:
        raise MonitordError(f"the lab needs the `{argv[0]}` command: install iproute2 and nftables") from None
    if done.returncode:
        raise MonitordError(f"the lab's `{' '.join(argv)}` failed: {done.stderr.strip()}")
    return done.stdout


class KernelLab:
    """Builds on entry and tears down on exit. The process must have called `isolate` first."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self._prefix = f"lab{os.getpid()}-{next(_lab_numbers)}-"
        self._numbers = {name: number for number, name in enumerate(scenario.nodes)}
        self._switch = self._prefix + "switch"
        self._routes = Routes(scenario)
        self._installed: dict[str, dict[Network, str]] = {name: {} for name in scenario.nodes}
        self._rulesets = dict.fromkeys(scenario.nodes, NO_RULES)
        self._pin_tables: dict[SourcePin, int] = {}
        self._pin_rules: set[tuple[SourcePin, str]] = set()
        self._processes: list[subprocess.Popen[Any]] = []
        self._attached: dict[str, str] = {}
        self._delays: dict[tuple[str, str], float] = {}

    def __enter__(self) -> Self:
        if not is_isolated():
            raise MonitordError("a kernel lab must be cut off from the machine's network: call isolate()")
        try:
            self._build()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        for process in self._processes:
            process.kill()
            process.wait()
        commands = [f"link del {self._management_link(node)}" for node in self._attached]
        commands += [f"netns del {name}" for name in self._namespaces()]
        subprocess.run(["ip", "-force", "-batch", "-"], input="\n".join(commands), text=True, check=False)

    def netns(self, node: str) -> str:
        """The node's namespace, as `ip netns` and a source's `netns` key name it."""
        return f"{self._prefix}{self._numbers[node]}"

    def run(self, node: str, *argv: str, text: str | None = None) -> str:
        """Run a command on a node, with `text` as its input, and give its output."""
        with entered(self.netns(node)):
            return _call(list(argv), text)

    def popen(self, node: str, *argv: str, **options: Any) -> subprocess.Popen[Any]:
        """Start a process on a node. It is killed with the lab."""
        with entered(self.netns(node)):
            self._processes.append(subprocess.Popen(argv, **options))
        return self._processes[-1]

    def nft(self, node: str, rules: str) -> None:
        self.run(node, "nft", "-f", "-", text=rules + "\n")

    def sysctl(self, node: str, settings: dict[str, object]) -> None:
        """Keys are paths below /proc/sys/net."""
        with entered(self.netns(node)):
            for key, value in settings.items():
                Path("/proc/sys/net", key).write_text(f"{value}\n")

    def attach(self, node: str) -> str:
        """Link the caller's namespace to a node's `mgmt` interface, and give the node's address there."""
        if node not in self._attached:
            # Labs of several processes may share the caller's namespace; interface indexes never clash.
            link = self._management_link(node)
            _call(["ip", "link", "add", link, "type", "veth", "peer", "mgmt", "netns", self.netns(node)])
            index = json.loads(_call(["ip", "-json", "link", "show", link]))[0]["ifindex"]
            stem, last = f"172.31.{index // 64 % 256}", index % 64 * 4
            self._attached[node] = f"{stem}.{last + 2}"
            self._ip(None, [f"addr add {stem}.{last + 1}/30 dev {link}", f"link set {link} up"])
            self._ip(self.netns(node), [f"addr add {self._attached[node]}/30 dev mgmt", "link set mgmt up"])
        return self._attached[node]

    def source_config(self, source: str) -> dict[str, str]:
        """The config entry that probes from a source."""
        name, uplink = self.scenario.sources[source]
        entry = {"name": source, "netns": self.netns(name)}
        return entry | {"interface": f"eth{uplink}"} if uplink else entry

    def sync(self) -> None:
        """Install the routes and filters that the scenario now calls for."""
        self._routes = Routes(self.scenario)
        for node in self.scenario.nodes.values():
            if node.is_router:
                self._install_routes(node)
            rules = ruleset(node, self._routes, self._mac)
            if rules != self._rulesets[node.name]:
                self.nft(node.name, rules)
                if "redirect" in rules + self._rulesets[node.name]:
                    with entered(self.netns(node.name)):
                        forget_connections()
                self._rulesets[node.name] = rules
        self._install_source_pins()
        self._install_delays()

    def reshuffle(self, source: str) -> None:
        """Have a source's NAT forget its flows, so that each gets another port."""
        gateway = self._routes.first_hop(source).node
        if not self.scenario.nodes[gateway].shuffles_ports:
            raise ValueError(f"{source} is not behind a NAT that shuffles ports")
        with entered(self.netns(gateway)):
            forget_connections()

    def readdress(self, source: str) -> None:
        """Give a source's host another address on its uplink, and its NAT gateway too."""
        for name, segment in self._routes.leaseholders(source):
            self._renew_lease(self.scenario.nodes[name], segment)
        self.sync()

    def true_path(self, source: str, receiver: str) -> list[str]:
        """The routers between a source and a receiver, for ICMP. The kernel says which branch it takes."""
        destination = self.scenario.receivers[receiver]
        step, path = self._routes.first_hop(source), []
        while step.node not in path and not self._routes.is_the_end(step.node, destination):
            path.append(step.node)
            choices = self._routes.choices(step.node, source, destination)
            if not choices:
                break
            step = choices[0] if len(choices) == 1 else self._chosen(step, choices, source, destination)
        return path

    def _chosen(self, arrival: NextHop, choices: list[NextHop], source: str, destination: str) -> NextHop:
        if self.scenario.nodes[arrival.node].cloud:
            raise ValueError("`ip route get` cannot say how labelled packets are balanced: use all_paths")
        origin = self._routes.origin(source, arrival.node)
        incoming = self.scenario.nodes[arrival.node].interface(arrival.segment)
        question = ["route", "get", destination, "from", origin, "iif", incoming]
        if self.scenario.balances_by_port:
            if self.scenario.pool.version == 6:
                raise ValueError("`ip -6 route get` does not hash ports as forwarding does: use all_paths")
            question += ["ipproto", str(socket.IPPROTO_ICMP)]
        gateway = json.loads(self.run(arrival.node, "ip", "-json", *question))[0]["gateway"]
        return next(choice for choice in choices if choice.segment.addresses[choice.node] == gateway)

    def _renew_lease(self, node: Node, segment: Segment) -> None:
        old, device = segment.addresses[node.name], node.interface(segment)
        self.scenario.lease(node.name, segment)
        new = segment.addresses[node.name]
        for name in segment.addresses.keys() - {node.name}:
            toward = f"dev {self.scenario.nodes[name].interface(segment)}"
            neighbour = f"neigh replace {new} lladdr {self._mac(node.name, segment)} {toward}"
            self._ip(self.netns(name), [neighbour, f"route replace {new} {toward}"])
        held = json.loads(self.run(node.name, "ip", "-json", "addr", "show", "dev", device))[0]["addr_info"]
        length = next(each["prefixlen"] for each in held if each["local"] == old)
        # The new address comes first: an interface that is left with none loses its routes.
        commands = [f"addr add {new} dev {device}", f"addr del {old}/{length} dev {device}"]
        self._ip(self.netns(node.name), [*commands, f"route replace {segment.network} dev {device}"])
        if not node.is_router and len(node.segments) > 1:
            self.run(node.name, "ip", f"-{self.scenario.pool.version}", "rule", "del", "from", old)
            self._add_uplink_rules(node, segment, [f"from {new}"])

    def _namespaces(self) -> list[str]:
        return [self._switch, *map(self.netns, self.scenario.nodes)]

    def _management_link(self, node: str) -> str:
        return f"m{hash(self.netns(node)) % 16**12:x}"

    def _ip(self, namespace: str | None, commands: Iterable[str]) -> None:
        argv, text = ["ip", "-batch", "-"], "\n".join(commands) + "\n"
        if namespace is None:
            _call(argv, text)
        else:
            with entered(namespace):
                _call(argv, text)

    def _build(self) -> None:
        self._ip(None, [f"netns add {name}" for name in self._namespaces()])
        for node in self.scenario.nodes.values():
            self.sysctl(node.name, self._settings(node))
        self._wire()
        for node in self.scenario.nodes.values():
            self._ip(self.netns(node.name), self._interface_commands(node))
            if not node.is_router and len(node.segments) > 1:
                for mark, each in enumerate(node.segments, 1):
                    selectors = [f"from {each.addresses[node.name]}", f"fwmark {mark}"]
                    self._add_uplink_rules(node, each, selectors)
        self.sync()
        for node in self.scenario.nodes.values():
            if node.shuffles_ports:  # these settings may not exist before its rules do
                timeouts = (f"netfilter/nf_conntrack_{each}_timeout" for each in ("udp", "icmp", "icmpv6"))
                self.sysctl(node.name, dict.fromkeys(timeouts, _MAPPING_SECONDS))

    def _settings(self, node: Node) -> dict[str, object]:
        ipv6 = self.scenario.pool.version == 6
        settings: dict[str, object] = {
            "ipv4/ip_forward": int(node.is_router),
            "ipv4/ip_default_ttl": node.initial_ttl,
            "ipv4/icmp_errors_use_inbound_ifaddr": int(not node.answers_facing),
            "ipv6/conf/all/forwarding": int(node.is_router),
            "ipv6/conf/default/accept_dad": 0,
            "ipv6/conf/default/hop_limit": node.initial_ttl,
            "ipv6/conf/default/disable_ipv6": int(not ipv6),
        }
        for scope in ("all", "default"):
            settings |= {f"ipv4/conf/{scope}/rp_filter": 0, f"ipv4/conf/{scope}/send_redirects": 0}
        if not node.rate_limited:
            settings |= {"ipv4/icmp_ratemask": 0, "ipv6/icmp/ratemask": ""}
        if self.scenario.balances_by_port:  # policy 1 would reuse the sender's hash, which veth passes on
            for family in ("ipv4", "ipv6"):
                settings[f"{family}/fib_multipath_hash_fields"] = _ADDRESSES_PROTOCOL_AND_PORTS
                settings[f"{family}/fib_multipath_hash_policy"] = 3
        has_own_hash = self.scenario.balances_by_address or self.scenario.balances_by_port
        # Before Linux 6.11 all routers share one hash, so paths that have met part less often.
        if has_own_hash and Path("/proc/sys/net", _HASH_SEED).exists():
            settings[_HASH_SEED] = self._numbers[node.name] + 1
        return settings

    def _mac(self, name: str, segment: Segment) -> str:
        port = self.scenario.nodes[name].segments.index(segment)
        return (b"\x02\x00" + self._numbers[name].to_bytes(2) + port.to_bytes(2)).hex(":")

    def _wire(self) -> None:
        # The kernel brings a veth up a second late when both of its ends have the same index.
        indexes = itertools.count(100)
        cables, switching = [], []

        def end(name: str, segment: Segment) -> str:
            interface, mac = self.scenario.nodes[name].interface(segment), self._mac(name, segment)
            return f"name {interface} index {next(indexes)} address {mac} netns {self.netns(name)}"

        for number, segment in enumerate(self.scenario.segments):
            ends = [end(name, segment) for name in segment.addresses]
            if len(ends) == 2:
                cables.append(f"link add {ends[0]} type veth peer {ends[1]}")
                continue
            switching.append(f"link add lan{number} up type bridge mcast_snooping 0")
            for place, each in enumerate(ends):
                port = f"port{number}-{place}"
                peer = f"name {port} index {next(indexes)} netns {self._switch}"
                cables.append(f"link add {each} type veth peer {peer}")
                switching.append(f"link set {port} master lan{number} up")
        self._ip(None, cables)
        self._ip(self._switch, switching)

    def _interface_commands(self, node: Node) -> Iterable[str]:
        yield "link set lo up"
        for uplink, segment in enumerate(node.segments):
            device = node.interface(segment)
            yield f"link set {device} up"
            owners = {address: name for name, address in segment.addresses.items()} | segment.extra
            for address, name in owners.items():
                if name == node.name:
                    yield f"addr add {address}/{segment.network.prefixlen} dev {device}"
                else:  # fixed neighbours, since all namespaces share one small ARP table
                    yield f"neigh add {address} lladdr {self._mac(name, segment)} dev {device}"
            gateway = None if node.is_router else self._routes.gateway(node.name, uplink)
            if gateway:
                route = f"route add default via {segment.addresses[gateway.node]} dev {device}"
                yield f"{route} metric {uplink + 1}"
                yield f"{route} table {uplink + 1}"

    def _add_uplink_rules(self, host: Node, uplink: Segment, selectors: list[str]) -> None:
        """Let a source address, or the mark N + 1, choose the host's uplink N."""
        rules = [f"rule add {selector} table {host.segments.index(uplink) + 1}\n" for selector in selectors]
        self.run(host.name, "ip", f"-{self.scenario.pool.version}", "-batch", "-", text="".join(rules))

    def _install_routes(self, router: Node) -> None:
        wanted, installed = self._wanted_routes(router), self._installed[router.name]
        commands = [
            f"route replace {prefix} {next_hops}" for prefix, next_hops in wanted.items() - installed.items()
        ]
        commands += [f"route del {prefix}" for prefix in installed.keys() - wanted.keys()]
        if commands:
            self._ip(self.netns(router.name), commands)
        self._installed[router.name] = wanted

    def _install_source_pins(self) -> None:
        """Each pin has a rule and a table for good. Once undone, the table throws to the main one."""
        family = f"-{self.scenario.pool.version}"
        for pin in dict.fromkeys([*self._pin_tables, *self.scenario.source_pins]):
            commands = []
            self._pin_tables.setdefault(pin, _FIRST_PIN_TABLE + len(self._pin_tables))
            selector = f"from {self._routes.origin(pin.source, pin.router)} to {pin.destination}"
            if (pin, selector) not in self._pin_rules:
                self._pin_rules.add((pin, selector))
                commands.append(f"rule add {selector} table {self._pin_tables[pin]}")
            step = self._routes.pinned(*pin)
            route = f"default via {step.segment.addresses[step.node]}" if step else "throw default"
            commands.append(f"route replace {route} table {self._pin_tables[pin]}")
            self.run(pin.router, "ip", family, "-batch", "-", text="\n".join(commands) + "\n")

    def _install_delays(self) -> None:
        """On a LAN, this delays all that the sender puts on it."""
        wanted = {link: fault.delay for link, fault in self.scenario.faults.items() if fault.delay}
        for sender, taker in {link for link, _ in wanted.items() ^ self._delays.items()}:
            device = self.scenario.nodes[sender].interface(self.scenario.segment_between(sender, taker))
            delay = f"{wanted.get((sender, taker), 0) * 1000:g}ms"
            self.run(sender, "tc", "qdisc", "replace", "dev", device, "root", "netem", "delay", delay)
        self._delays = wanted

    def _wanted_routes(self, router: Node) -> dict[Network, str]:
        if router.cloud:
            raise ValueError(f"{router.name} switches labels, which this lab does not set up")
        return {
            network: " ".join(f"nexthop via {each.segment.addresses[each.node]}" for each in choices)
            for network in self._routes.advertised
            if (choices := self._routes.table(network).get(router.name))
        }
