"""The lab's Internet with tunnels, balancers, private hops, and silent routers and receivers, at once."""

from __future__ import annotations

import json
from itertools import combinations, pairwise, product

from monitord.lab.scenario import Segment
from tests.support.lab.internet.lab import InternetLab
from tests.support.lab.internet.world import small_internet

EXCHANGE = "exchange"
_PRIVATE = ("10.0.0.1", "10.0.0.2", "100.64.0.1", "172.16.0.1")
_ONE_MORE = "; ".join(f"ip ttl {ttl} ip ttl set {ttl + 1} accept" for ttl in range(1, 255))


class UntidyInternet(InternetLab):
    """Each carrier balances flows around its ring. Half of all networks hide their inner routers.

    The machine's kernel has no MPLS, so a hidden router gives back the TTL that it takes from a packet
    toward a receiver. Replies still count it, which is the sign that a real tunnel gives.
    """

    def __init__(self, *, seed: int, receivers: int) -> None:
        internet = small_internet(seed=seed, receivers=receivers)
        scenario, chance = internet.scenario, internet.chance
        internet.balances = scenario.ecmp = scenario.balances_by_port = True
        for segment in filter(internet.is_inner, scenario.segments):
            segment.costs = dict.fromkeys(segment.costs, 100)
        routers = sorted(internet.system_of)
        odd = chance.sample(routers, len(routers) // 4)
        for name in odd[::2]:
            scenario.nodes[name].answers_from = chance.choice(_PRIVATE)
        for name in odd[1::2]:
            scenario.nodes[name].silent = True
        for name in chance.sample(sorted(scenario.receivers), receivers // 4):
            scenario.nodes[name].ignores_probes = True
        self._tunnelling = chance.sample(sorted(internet.systems), len(internet.systems) // 2)
        super().__init__(internet)

    def _build(self) -> None:
        super()._build()
        receivers = ", ".join(self.scenario.receivers.values())
        for router in (each for name in self._tunnelling for each in self.internet.systems[name].routers):
            node = self.scenario.nodes[router]
            inner = ", ".join(node.interface(each) for each in filter(self.internet.is_inner, node.segments))
            crossing = f"ip daddr {{ {receivers} }} iifname {{ {inner} }} fib daddr oifname {{ {inner} }}"
            hook = f"type filter hook prerouting priority -300; {crossing} jump one_more"
            script = f"table ip tunnel {{ chain one_more {{ {_ONE_MORE}; }}; chain hide {{ {hook}; }}; }}"
            self.run(router, "nft", "-f", "-", text=script)

    def all_paths(self) -> dict[tuple[str, str], list[list[str]]]:
        """By source and receiver, every sequence of routers that some flow may take."""
        next_hops: dict[tuple[str, str, str], dict[str, set[str | None]]] = {}

        def onward(router: str, segment: Segment, origin: str, receiver: str) -> list[list[str]]:
            key = (router, self.scenario.nodes[router].interface(segment), origin)
            if key not in next_hops:
                next_hops[key] = self._next_hops(*key)
            gateways = next_hops[key][receiver]
            steps = [
                (name, each)
                for each in self.scenario.nodes[router].segments
                for name, address in each.addresses.items()
                if address in gateways
            ]
            return [[router, *rest] for step in steps for rest in onward(*step, origin, receiver)] or [
                [router]
            ]

        found = {}
        for source, receiver in product(self.scenario.sources, self.scenario.receivers):
            segment, router = self._routes.first_hop(source)
            found[source, receiver] = onward(router, segment, self._routes.origin(source, router), receiver)
        return found

    def shared_networks(self) -> dict[tuple[str, str, str], set[int | str]]:
        """By two sources and a receiver, those that any of their flows both cross, but for the receiver's."""
        crossed = {
            pair: set().union(*map(self._networks_on, paths)) for pair, paths in self.all_paths().items()
        }
        return {
            (one, other, receiver): (crossed[one, receiver] & crossed[other, receiver])
            - {self._home(receiver)}
            for one, other in combinations(self.scenario.sources, 2)
            for receiver in self.scenario.receivers
        }

    def _home(self, receiver: str) -> int:
        [segment] = self.scenario.nodes[receiver].segments
        return next(self.internet.system_of[each].asn for each in segment.addresses if each != receiver)

    def _networks_on(self, path: list[str]) -> set[int | str]:
        links = product(pairwise(path), self.internet.exchanges)
        exchanges = {EXCHANGE for link, lan in links if {*link} <= lan.addresses.keys()}
        return {*(self.internet.system_of[router].asn for router in path), *exchanges}

    def _next_hops(self, router: str, incoming: str, origin: str) -> dict[str, set[str | None]]:
        receivers = self.scenario.receivers
        questions = "".join(
            f"route get fibmatch {to} from {origin} iif {incoming}\n" for to in receivers.values()
        )
        answers = self.run(router, "ip", "-json", "-batch", "-", text=questions).splitlines()
        routes = (json.loads(answer)[0] for answer in answers)
        return {
            receiver: {each.get("gateway") for each in route.get("nexthops", [route])}
            for receiver, route in zip(receivers, routes, strict=True)
        }
