"""A host with two uplinks in a kernel lab, and ways to break it."""

from contextlib import asynccontextmanager

from monitord.config import Config
from monitord.lab.scenario import IPV6_POOL, PUBLIC_POOL, Scenario
from monitord.round.monitor import Monitor
from monitord.views.document import topology_document
from monitord.views.names import Names
from tests.support.fleet import wait_until

PROBE = {"timeout": 0.1, "retries": 1, "rate": 20_000, "max_ttl": 8}
GATEWAYS = {"eth0": "fibre-gw", "eth1": "lte-gw"}


def two_uplinks(version=4):
    """The paths of `fibre` (eth0) and `lte` (eth1) share core and edge."""
    scenario = Scenario({4: PUBLIC_POOL, 6: IPV6_POOL}[version])
    scenario.chain("fibre-gw", "core", "edge")
    scenario.chain("lte-gw", "carrier", "core")
    scenario.source("fibre", "fibre-gw", host="home")
    scenario.source("lte", "lte-gw", host="home")
    scenario.receiver("shop", "edge")
    scenario.receiver("mail", "edge")
    return scenario


class Host:
    """Each uplink has a default route in the main table, and one in a table for its address and mark."""

    def __init__(self, lab):
        self.lab, self.scenario = lab, lab.scenario
        self.receivers = self.scenario.receivers

    def ip(self, *commands, node="home"):
        self.lab.run(
            node, "ip", f"-{self.scenario.pool.version}", "-batch", "-", text="\n".join(commands) + "\n"
        )

    def address(self, device):
        return self._segment(device).addresses["home"]

    def gateway(self, device):
        return self._segment(device).addresses[GATEWAYS[device]]

    def far_end(self, device):
        return self.scenario.node(GATEWAYS[device]).interface(self._segment(device))

    def pull_cable(self, device):
        self.lab.sysctl(GATEWAYS[device], {"ipv6/conf/all/keep_addr_on_down": 1})
        self.ip(f"link set {self.far_end(device)} down", node=GATEWAYS[device])

    def plug_in(self, device):
        self.ip(f"link set {self.far_end(device)} up", node=GATEWAYS[device])
        wait_until(lambda: "state UP" in self.lab.run("home", "ip", "link", "show", device), "the carrier")

    def drop_default_route(self, device):
        self.ip(f"route del default dev {device} metric {int(device[-1]) + 1}")

    def add_default_route(self, device):
        self.ip(f"route add default via {self.gateway(device)} dev {device} metric {int(device[-1]) + 1}")

    def route_by_a_next_hop_group(self):
        """As a routing daemon installs it, and in place of the other default routes."""
        self.lab.sysctl("home", {"ipv4/nexthop_compat_mode": 0})
        for number, device in enumerate(GATEWAYS, 1):
            self.drop_default_route(device)
            self.ip(f"route flush table {number}")
            self.ip(f"nexthop add id {number} via {self.gateway(device)} dev {device}")
        self.lab.run("home", "ip", "nexthop", "add", "id", "3", "group", "1/2")
        self.ip("route add default nhid 3")

    def settings(self, fibre=None, lte=None, *, limit=1, probe=None, **options):
        """The sources are bound to their interfaces, unless they are given other keys."""
        keys = {
            "fibre": {"interface": "eth0"} if fibre is None else fibre,
            "lte": lte or {"interface": "eth1"},
        }
        local = {"netns": self.lab.netns("home")}
        return {
            "sources": [
                {"name": name} | each | ({} if "agent" in each else local) for name, each in keys.items()
            ],
            "receivers": [{"name": name, "address": address} for name, address in self.receivers.items()],
            "expectations": [{"name": "diverse", "sources": ["fibre", "lte"], "max_shared_hops": limit}],
            "probe": PROBE | (probe or {}),
            "reverse_dns": False,
        } | options

    @asynccontextmanager
    async def monitored(self, *sources, **options):
        monitor = Monitor()
        await monitor.configure(Config.model_validate(self.settings(*sources, **options)))
        try:
            yield Rounds(monitor)
        finally:
            await monitor.close()

    async def once(self, *sources, **options):
        async with self.monitored(*sources, **options) as rounds:
            return await rounds.next()

    def _segment(self, device):
        return self.scenario.segment_between("home", GATEWAYS[device])


class Rounds:
    def __init__(self, monitor):
        self.monitor, self.events = monitor, []

    async def next(self, count=1):
        """The topology document after so many rounds."""
        for _ in range(count):
            result = await self.monitor.run_round()
            self.events += result.events
        self.report = result.report
        return topology_document(result.report, Names())


def down(document):
    return {each["name"]: each["reason"] for each in document["sources"] if not each["up"]}


def warnings(document, source):
    [found] = (each for each in document["sources"] if each["name"] == source)
    return {each["kind"]: each["text"] for each in found["warnings"]}


def answers(document):
    return {(each["status"], each["shared_hops"], each["stale"]) for each in document["joins"]}


def verdicts(document):
    return {each["broken"] for each in document["expectations"]}


FRESH, STALE = {("exact", 2, False)}, {("exact", 2, True)}
