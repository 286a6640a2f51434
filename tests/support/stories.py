"""Views of simulated networks, with real rounds behind them."""

import time
from dataclasses import replace
from functools import cache
from typing import NamedTuple

from monitord.lab.scenario import Scenario
from monitord.lab.simulator import Simulator
from tests.support import published
from tests.support.lab.virtual_time import run_in_virtual_time
from tests.support.networks import diamond
from tests.support.rounds import monitoring, one_round, rounds


class Story(NamedTuple):
    before: object
    after: object
    events: list
    routers: dict

    def view(self, moment="after"):
        report = replace(getattr(self, moment), time=time.time())
        events = [{**event, "time": report.time} for event in self.events if moment == "after"]
        return published.view(report, events, self.routers)


def _named_routers(network, prefix):
    return {
        prefix + name: sorted(network.addresses_of(name))
        for name, node in network.nodes.items()
        if node.is_router
    }


@cache
def reroute(prefix=""):
    """`lte` joins `dsl` at `hub` and then at `metro`, which breaks an expectation. `far` joins at `edge`."""
    network = Scenario()
    network.chain("dsl-gw", "metro", "core", "hub", "edge")
    network.chain("lte-gw", "transit", "hub")
    network.link("lte-gw", "metro", cost=5)
    network.link("far-gw", "edge")
    for name in ("dsl", "lte", "far"):
        network.source(prefix + name, f"{name}-gw")
    network.receiver(f"{prefix}shop", "edge")
    network.receiver(f"{prefix}mail", "hub")
    routers = _named_routers(network, prefix)
    apart = {"name": f"{prefix}apart", "sources": [f"{prefix}dsl", f"{prefix}lte"], "max_shared_hops": 3}

    async def run():
        async with monitoring(Simulator(network), routers=routers, expectations=[apart]) as monitor:
            before, _ = await rounds(monitor)
            network.set_cost("lte-gw", "transit", 50)
            return Story(before, *await rounds(monitor, 4), routers)

    return run_in_virtual_time(run())


@cache
def meet_and_part(prefix=""):
    """`lte` joins `dsl` at `edge` throughout. Above it they share `old`, and then `metro` and `core`."""
    network = Scenario()
    shop, lte = f"{prefix}shop", f"{prefix}lte"
    network.chain("dsl-gw", "old", "dsl-up", "metro", "core", "west", "hub", "edge")
    network.chain("lte-gw", "old", "lte-up", "east", "edge", cost=10)
    network.link("lte-gw", "metro", cost=10)
    network.link("core", "east", cost=10)
    for name in ("dsl", "lte"):
        network.source(prefix + name, f"{name}-gw")
    network.receiver(shop, "edge")
    for router, onward in (("lte-gw", "old"), ("old", "lte-up"), ("lte-up", "east"), ("core", "east")):
        network.pin(router, shop, onward, source=lte)
    routers = _named_routers(network, prefix)

    async def run():
        async with monitoring(Simulator(network), routers=routers) as monitor:
            before, _ = await rounds(monitor)
            network.pin("lte-gw", shop, "metro", source=lte)
            return Story(before, *await rounds(monitor, 8), routers)

    return run_in_virtual_time(run())


@cache
def doubts():
    """Two sources, and a receiver for each way in which what they share can lack proof."""
    network = Scenario(unrouted_links=True)
    for name in ("dsl", "lte"):
        network.source(name, f"{name}-gw")
    for receiver in ("likely", "dark", "cut"):
        for name in ("dsl", "lte"):
            network.chain(f"{name}-gw", *(f"{name}-{receiver}{step}" for step in range(4)), f"{receiver}-gw")
        network.receiver(receiver, f"{receiver}-gw")
    for name, node in network.nodes.items():
        node.silent = name.endswith(("dark2", "dark3", "dark-gw"))
    network.node("lte-cut0").rewrites_ttl = True
    return one_round(Simulator(network))


def wide_network(sources, regions, towns, receivers_in_a_town):
    """A tree of regions and towns. Each source but the first also has a link of its own to one region."""
    network = Scenario()
    for number in range(sources):
        network.link(f"gw{number}", "core")
        network.source(f"s{number}", f"gw{number}")
        if number:
            network.link(f"gw{number}", f"region{number % regions}", cost=1.5)
    for region in range(regions):
        network.link("core", f"region{region}")
        for town in range(towns):
            network.link(f"region{region}", f"town{region}-{town}")
            names = [f"r{region}-{town}-{number}" for number in range(receivers_in_a_town)]
            network.receiver_lan(names, f"town{region}-{town}")
    return network


def _balanced_round(network):
    routers = _named_routers(network, "")
    report = one_round(Simulator(network), routers=routers, probe={"flows": "auto"})
    return Story(report, report, [], routers)


@cache
def balanced():
    """Every flow of `a` and `b` crosses `fork`, `meet` and `last`. Only some cross `upper`, or `lower`."""
    return _balanced_round(diamond())


@cache
def apart_on_one_flow():
    """The flows that are traced first share nothing, but some of `b`'s cross `a`'s router `near`."""
    for near, far in (("left", "right"), ("right", "left")):
        network = Scenario(ecmp=True)
        network.chain("a1", near, "far-end")
        network.link("b1", "left")
        network.link("b1", "right")
        network.link(far, "far-end")
        network.source("a", "a1")
        network.source("b", "b1")
        network.stub_receiver("r1", "far-end")
        story = _balanced_round(network)
        if story.after.topology.joins["b", "r1"].match.shared_range == (0, 0):
            return story._replace(routers={"near": story.routers[near]})
    raise AssertionError("the main flows meet either way")
