"""The graph of scamper's `tracelb`, as one path through it, with the other routers of each TTL beside it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from typing import Required

from typing_extensions import TypedDict

from probes.recorded.model import MAX_TTL, Answer, RecordedHop, UnreadableError
from probes.recorded.scamper_replies import ANONYMISED, Reply, answer_of
from probes.recorded.shapes import Ttl


class _Reply(Reply, total=False):
    ttl: int | None


class _Probe(TypedDict, total=False):
    ttl: Required[Ttl]
    flowid: int
    replies: list[_Reply]


class _Link(TypedDict, total=False):
    addr: str
    probes: list[_Probe]


class Node(TypedDict, total=False):
    addr: Required[str]
    name: str | None
    links: list[list[_Link]]  # a list for each TTL, up to and with the next node's


def hops_of(nodes: list[Node], destination: str, first_ttl: int, attempts: int) -> tuple[RecordedHop, ...]:
    """It lists only the probes that were answered, so it shows no loss but silence."""
    if not nodes:
        raise UnreadableError("this tracelb found no link between two routers")
    names = {node["addr"]: node.get("name") for node in nodes}

    def answer(link: _Link) -> Answer | None:
        sender = link.get("addr", "")
        replies = (reply for probe in link.get("probes", ()) for reply in probe.get("replies", ()))
        reply = next(replies, _Reply())
        return answer_of(reply, sender, names.get(sender), reply.get("ttl"), destination)

    beside: dict[int, dict[str, Answer]] = defaultdict(dict)
    for link in (link for node in nodes for links in node.get("links", ()) for link in links):
        if (found := answer(link)) and found.address != destination and not found.refuses:
            for ttl in {probe["ttl"] for probe in link.get("probes", ())}:
                beside[ttl].setdefault(found.responder, found)
    hops = []
    for ttl, link in _one_path(nodes, first_ttl):
        if (found := answer(link)) is None:
            hops.append(RecordedHop(ttl, (), attempts, 0))
            continue
        ends = found.address == destination or found.refuses
        others = [] if ends else [each for key, each in beside[ttl].items() if key != found.responder]
        hops.append(RecordedHop(ttl, (found, *others), 0, len(link.get("probes", ())) or 1))
    return tuple(hops)


def _one_path(nodes: list[Node], first_ttl: int) -> Iterator[tuple[int, _Link]]:
    """At each fork it follows the lowest flow, which every run tries first."""
    node: Node | None = nodes[0]
    stated = (
        probe["ttl"] - steps
        for steps, links in enumerate(nodes[0].get("links", ()), 1)
        for link in links
        for probe in link.get("probes", ())
    )
    ttl = max(0, next(stated, first_ttl))
    if ttl:
        yield ttl, {"addr": nodes[0]["addr"]}
    unvisited = {each["addr"]: each for each in nodes[1:] if each["addr"] not in ANONYMISED}
    while node is not None:
        link: _Link = {}
        for links in node.get("links", ()):
            if (ttl := ttl + 1) > MAX_TTL:
                return
            link = min(links, key=_lowest_flow, default=_Link())
            yield ttl, link
        node = unvisited.pop(link.get("addr", ""), None)


def _lowest_flow(link: _Link) -> float:
    return min((probe.get("flowid", 0) for probe in link.get("probes", ())), default=float("inf"))
