"""After a reroute, checks the paths whose traces still show hops that other paths have left."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence

from probes.forks import Vertex
from probes.tracing.path import Path, bits, ttls_in
from probes.tracing.sampled_probing import Plans, SampledProbing


def claims(paths: Sequence[Path], left: Collection[Vertex]) -> dict[Path, list[int]]:
    found = {
        path: [ttl for ttl, hop in enumerate(path.hops, 1) if (ttl, hop.address) in left]
        for path in paths
        if not path.fresh
    }
    return {path: ttls for path, ttls in found.items() if ttls}


def checks_of_each(claimed: dict[Path, list[int]]) -> Plans:
    return {path: {ttls[0], ttls[-1]} for path, ttls in claimed.items()}


def checks_of_few(
    claimed: dict[Path, list[int]], replaced: Mapping[Vertex, set[Vertex]], sampled_probing: SampledProbing
) -> Plans:
    """The checks to send where routers rate-limit. `replaced` has the hops that paths left, by the last.

    If paths form a tree, every path through such a last hop has moved too. It is marked `in_question` until a
    reply of its own confirms that.
    """
    others = {}
    for path, ttls in claimed.items():
        hops = [(ttl, str(path.hops[ttl - 1].address)) for ttl in ttls]
        telling = [hop[0] for last in hops if last in replaced for hop in hops if hop in replaced[last]]
        if telling and sampled_probing.may_skip(path):
            path.in_question |= bits({*telling})
        else:
            others[path] = ttls
    return sampled_probing.covering(checks_of_each(others))


def next_confirmations(paths: Sequence[Path]) -> dict[Path, int]:
    """One TTL to probe for each unconfirmed path, spread over the routers that can tell."""
    return {
        path: ttls[place % len(ttls)]
        for place, path in enumerate(each for each in paths if each.in_question)
        if (ttls := ttls_in(path.in_question & ~path.asked))
    }
