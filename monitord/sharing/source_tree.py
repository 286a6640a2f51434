"""One source's logical tree, from its traces."""

from __future__ import annotations

import hashlib
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping

from monitord.inference import LogicalTree
from monitord.model.report import Link
from probes.addresses import sort_key
from probes.interfaces import Router, Side, interface_key
from probes.model import Trace
from probes.routers.graph import RouterGraph


class SourceTree:
    """Links, and the TTLs that each covers."""

    def __init__(self, links: Iterable[Link], rejoining: frozenset[str] = frozenset()) -> None:
        self.links = {link.link: link for link in links}
        self.rejoining = rejoining  # receivers whose paths branch from another's and meet it again
        leaves = {link.receiver: link.link for link in self.links.values() if link.receiver is not None}
        self.logical = LogicalTree({link.link: link.parent for link in self.links.values()}, leaves)

    def chain(self, receiver: str) -> list[Link]:
        """The links from the source down to a receiver."""
        return [self.links[link] for link in self.logical.links_to(receiver)]

    def links_between(self, receiver: str, first_ttl: int, last_ttl: int) -> list[Link]:
        """The links on which the hops at these TTLs lie. A branching router is on the link above it."""
        found = [self.links[self.logical.leaves[receiver]]]
        while (parent := found[-1].parent) and self.links[parent].ttl >= first_ttl:
            if self.links[parent].ttl >= last_ttl:
                found.pop()
            found.append(self.links[parent])
        return found[::-1]


class _Router:
    """A node of the prefix tree: a router, as reached by one way."""

    __slots__ = ("addresses", "children", "key", "parent", "receivers", "ttl")

    def __init__(self, key: Router | None, parent: _Router | None, ttl: int) -> None:
        self.key = key
        self.parent = parent
        self.ttl = ttl
        self.addresses: set[str] = set()  # those that this source saw there
        self.children: dict[Router, _Router] = {}
        self.receivers: list[str] = []

    @property
    def is_branching(self) -> bool:
        return len(self.children) + len(self.receivers) > 1

    @property
    def is_in_a_loop(self) -> bool:
        return any(each is not self and each.key == self.key for each in self.upward())

    def upward(self) -> Iterator[_Router]:
        router: _Router | None = self
        while router and router.parent:
            yield router
            router = router.parent


def learn_tree(
    source: str, receivers: Mapping[str, str | None], traces: Mapping[str, Trace], graph: RouterGraph
) -> SourceTree:
    """The prefix tree of the traces, with the routers that do not branch collapsed."""
    root = _Router(None, None, 0)
    routers: list[_Router] = []
    ends = dict.fromkeys(receivers, root)
    for receiver, trace in traces.items():
        router = root
        for each in graph.interfaces.path(Side(source, trace)):
            # Whichever address of a balanced hop answered last, it stays one place in the tree.
            key = graph.router(
                interface_key(source, min(each.hop.addresses)) if each.hop.others else each.key
            )
            if key not in router.children:
                router.children[key] = _Router(key, router, each.ttl)
                routers.append(router.children[key])
            router = router.children[key]
            if each.address:
                router.addresses.add(each.address)
        ends[receiver] = router
    for receiver, router in ends.items():
        # A receiver that other paths cross hangs below its own hop.
        ends[receiver] = router.children.get(graph.router_with(source, receivers[receiver] or ""), router)
        ends[receiver].receivers.append(receiver)

    ids = _link_ids([router for router in routers if router.is_branching])

    def link_above(router: _Router) -> str | None:
        return next((ids[each] for each in router.upward() if each in ids), None)

    links = [
        Link(link, link_above(router.parent), router.key.addresses, None, router.ttl)
        for router, link in ids.items()
        if router.parent and router.key
    ]
    for receiver, router in ends.items():
        address = receivers[receiver]
        to = (address,) if address else ()
        ttl = max(router.ttl, len(traces[receiver].hops) if receiver in traces else 0) + 1
        links.append(Link(_digest("receiver", receiver), link_above(router), to, receiver, ttl))
    visits = Counter(router.key for router in routers if router.addresses and not router.is_in_a_loop)
    rejoining = (name for name, end in ends.items() if any(visits[each.key] > 1 for each in end.upward()))
    tree = SourceTree(links, frozenset(rejoining if len(visits) < visits.total() else ()))
    for router in (root, *routers):  # with no cycles left, nothing waits for the garbage collector
        router.children.clear()
    return tree


def _link_ids(branching: list[_Router]) -> dict[_Router, str]:
    """A link is named for the hop that ends it, and only where that is ambiguous for the way there too."""

    def name(router: _Router) -> str:
        if router.addresses or not router.parent:
            return min(router.addresses, key=sort_key, default="")
        return f"*{[each for each in router.parent.children.values() if not each.addresses].index(router)}"

    def short_name(router: _Router) -> str:
        names = [name(each) for each in router.upward()]
        last_answering = next((place for place, each in enumerate(names) if each[0] != "*"), len(names))
        return " ".join(names[: last_answering + 1])

    short_names = {router: short_name(router) for router in branching}
    uses = Counter(short_names.values())
    return {
        router: _digest("hop", short) if uses[short] == 1 else _digest("path", *map(name, router.upward()))
        for router, short in short_names.items()
    }


def _digest(*words: str) -> str:
    return hashlib.blake2b(" ".join(words).encode(), digest_size=5).hexdigest()
