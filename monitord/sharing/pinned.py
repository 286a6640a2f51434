"""A tree that the operator has pinned, and how the network departs from it."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

from pydantic import BaseModel, ValidationError

from monitord.model.errors import InputError
from monitord.model.report import Link
from monitord.sharing.source_tree import SourceTree
from probes.model import Trace
from probes.routes import hop_at
from probes.textfile import KIB, TextError, read_chunks

_MAX_BYTES = 512 * KIB * KIB
_CURE = "write a new one with `monitord export -c FILE --format tree`"


class _StoredLink(BaseModel):
    link: str
    parent: str | None
    to: tuple[str, ...]
    receiver: str | None
    ttl: int


class _StoredTree(BaseModel):
    primary: str
    tree: list[_StoredLink]


def read_pinned_tree(path: Path, primary: str) -> SourceTree:
    """Any topology document will do."""
    try:
        stored = _StoredTree.model_validate_json("".join(read_chunks(path, _MAX_BYTES)))
        tree = SourceTree(Link(**dict(link)) for link in stored.tree)
    except TextError as error:
        raise InputError(error.naming(path)) from None
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, first["loc"])) or "the file"
        raise InputError(f"{path}: {place}: {first['msg']}; {_CURE}") from None
    except ValueError as error:
        raise InputError(f"{path}: tree: {error}; {_CURE}") from None
    if stored.primary != primary:
        raise InputError(f"{path}: primary: this is the tree of {stored.primary!r}, not {primary!r}; {_CURE}")
    return tree


def departures(pinned: SourceTree, learned: SourceTree, traces: Mapping[str, Trace]) -> list[str]:
    """The receivers that the pinned tree lacks, or whose paths miss its branching routers or have others."""
    known = pinned.logical.leaves

    def misses_a_router(receiver: str, trace: Trace) -> bool:
        hops = [(link, hop_at(trace, link.ttl)) for link in pinned.chain(receiver)[:-1]]
        return any(hop.address and link.to and set(link.to).isdisjoint(hop.addresses) for link, hop in hops)

    def branches_elsewhere(receiver: str, trace: Trace) -> bool:
        ttls = {link.ttl for link in pinned.chain(receiver)[:-1]}
        whole = trace.arrived and all(hop.address for hop in trace.hops)
        return whole and any(link.ttl not in ttls for link in learned.chain(receiver)[:-1])

    departed = [
        receiver
        for receiver in learned.logical.leaves
        if receiver not in known or (receiver in traces and misses_a_router(receiver, traces[receiver]))
    ]
    # One path that strays adds a branching point to the others, which is not their doing.
    return departed or [receiver for receiver, trace in traces.items() if branches_elsewhere(receiver, trace)]
