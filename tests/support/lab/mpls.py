"""A kernel lab whose Linux routers switch labels."""

from __future__ import annotations

from pathlib import Path

from monitord.lab.kernel import KernelLab
from monitord.lab.mpls.tunnels import FIRST_LABEL, Tunnels
from monitord.lab.routing import NextHop, Routes
from monitord.lab.scenario import Network, Node, Scenario
from monitord.model.errors import MonitordError

_LABEL_SPACE = 1 << 14


class MplsLab(KernelLab):
    """A scenario with a cloud needs a kernel with MPLS, such as a `Guest`'s."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._label_routes = LabelRoutes()
        self._label_tables: dict[str, dict[int, str]] = {}

    def _install_routes(self, router: Node) -> None:
        if router.cloud:
            self._install_labels(router)
        super()._install_routes(router)

    def _wanted_routes(self, router: Node) -> dict[Network, str]:
        if router.cloud:
            return self._label_routes.by_prefix(router, self._routes)
        return super()._wanted_routes(router)

    def _install_labels(self, router: Node) -> None:
        if router.cloud is None or router.cloud.vendor != "linux":
            raise ValueError(f"{router.name} is not a Linux router, so only the simulator can run it")
        if any(pin.router == router.name for pin in self.scenario.source_pins):
            raise ValueError(f"Linux cannot route labelled packets by their source, as {router.name} would")
        if not Path("/proc/sys/net/mpls").exists():
            raise MonitordError("this kernel has no MPLS: build the lab in a Guest")
        self.sysctl(router.name, label_settings(router))
        table = self._label_routes.by_label(router, self._routes)
        if table != self._label_tables.get(router.name):
            commands = "".join(f"route replace {label} {next_hops}\n" for label, next_hops in table.items())
            self.run(router.name, "ip", "-family", "mpls", "-batch", "-", text=commands)
            self._label_tables[router.name] = table


def label_settings(router: Node) -> dict[str, object]:
    """A cloud router's sysctls, for when its interfaces exist."""
    assert router.cloud is not None
    return {
        "mpls/platform_labels": _LABEL_SPACE,
        "mpls/ip_ttl_propagate": int(router.cloud.propagates_ttl),
        **{f"mpls/conf/{router.interface(segment)}/input": 1 for segment in router.segments},
    }


class LabelRoutes:
    """Linux never shows its labels to a prober, so a FEC has the same one on every router, for good."""

    def __init__(self) -> None:
        self._labels: dict[Network, int] = {}

    def by_prefix(self, router: Node, routes: Routes) -> dict[Network, str]:
        """A cloud router's IP routes, as `ip route` takes their next hops."""
        tunnels = Tunnels(routes)

        def next_hop(step: NextHop, prefix: Network, is_fec: bool) -> str:
            pushes = is_fec and tunnels.is_labelled(router.name, step.node, prefix)
            push = f"encap mpls {self._label(prefix)}" if pushes else ""
            # IPv6 refuses a gateway that a host route leads to, unless it is said to be on the link.
            return f"nexthop {push} {_via(router, step)} onlink"

        wanted = {}
        for network in routes.advertised:
            fecs = tunnels.fecs(router.name, network)
            for prefix in dict.fromkeys([network, *fecs]):
                if steps := tunnels.next_hops(router.name, prefix):
                    wanted[prefix] = " ".join(next_hop(step, prefix, prefix in fecs) for step in steps)
        return wanted

    def by_label(self, router: Node, routes: Routes) -> dict[int, str]:
        """Its table of labels, as `ip -family mpls route` takes their next hops."""
        tunnels = Tunnels(routes)

        def next_hop(step: NextHop, fec: Network) -> str:
            swap = f"as {self._label(fec)}" if tunnels.is_labelled(router.name, step.node, fec) else ""
            return f"nexthop {swap} {_via(router, step)}"

        def next_hops(fec: Network) -> str:
            if tunnels.is_egress(router.name, fec):
                return "dev lo"  # pops, and hands the packet back to IP
            return " ".join(next_hop(step, fec) for step in tunnels.next_hops(router.name, fec))

        fecs = (fec for network in routes.advertised for fec in tunnels.fecs(router.name, network))
        return {self._label(fec): next_hops(fec) for fec in fecs}

    def _label(self, fec: Network) -> int:
        return self._labels.setdefault(fec, FIRST_LABEL + len(self._labels))


def _via(router: Node, step: NextHop) -> str:
    family = "inet6" if step.segment.network.version == 6 else "inet"
    return f"via {family} {step.segment.addresses[step.node]} dev {router.interface(step.segment)}"
