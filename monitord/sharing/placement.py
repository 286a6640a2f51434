"""Placing joins on a tree's links: the algorithm decides, and each receiver's own traces check it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from functools import lru_cache
from itertools import cycle
from typing import NamedTuple

from monitord.inference import Algorithm, majority
from monitord.model.report import Overruled
from monitord.sharing.receiver_matches import FlowMatches
from monitord.sharing.source_tree import SourceTree
from probes.addresses import is_placeholder
from probes.match import Match
from probes.model import Trace
from probes.quartet import Quartet, lies_above

_BEYOND_ANY_TTL = 256


class Placement(NamedTuple):
    link: str
    candidates: tuple[str, ...]
    overruled: Overruled | None


def place(
    tree: SourceTree,
    flow_matches: Mapping[str, FlowMatches],
    algorithm: Algorithm,
    asked: Counter[str],
    log: list[tuple[str, str, Quartet]] | None = None,
) -> dict[str, Placement]:
    """Place each receiver that has matches. `asked` counts the quartets by type, and `log` lists them."""
    # Another flow of the tree's own source takes a path that is not in the tree.
    spans = {
        receiver: [
            _span(each) for each in matches if _is_reading_of(each.theirs.trace, matches[0].theirs.trace)
        ]
        for receiver, matches in flow_matches.items()
        if matches
    }
    unknown = [None]

    def ask(i: str, j: str, branch: str | None) -> Quartet:
        ttl = tree.links[branch].ttl if branch else 0
        i_spans, j_spans = spans.get(i, unknown), spans.get(j, unknown)
        repeats = max(len(i_spans), len(j_spans))
        if repeats == 1:
            answer = Quartet(lies_above(i_spans[0], ttl), lies_above(j_spans[0], ttl))
        else:
            readings = (
                Quartet(lies_above(one, ttl), lies_above(other, ttl))
                for one, other in zip(cycle(i_spans), cycle(j_spans))
            )
            answer = majority(lambda *_: next(readings), repeats)(i, j, branch)
        asked[str(answer.type or "unanswerable")] += 1
        if log is not None:
            log.append((i, j, answer))
        return answer

    found = algorithm(tree.logical, ask)
    return {
        receiver: _placement(*_checked(tree, receiver, flow_matches[receiver][0], own, found[receiver]))
        for receiver, own in spans.items()
    }


def _is_reading_of(trace: Trace, main: Trace) -> bool:
    return trace is main or (
        len(trace.hops) == len(main.hops)
        and all(
            one == other or one.address in other.addresses
            for one, other in zip(trace.hops, main.hops, strict=True)
        )
    )


def _span(match: Match) -> tuple[int, int]:
    first, last = match.their_ttls
    return first, last if match.is_complete or (match.least and not match.is_cut_short) else _BEYOND_ANY_TTL


_placement = lru_cache(maxsize=1 << 12)(Placement)  # the receivers below one join share theirs


def _checked(
    tree: SourceTree, receiver: str, main: Match, spans: list[tuple[int, int]], link: str | None
) -> tuple[str, tuple[str, ...], Overruled | None]:
    """The algorithm's link stands wherever the receiver's own traces allow it."""
    candidates = _candidates(tree, receiver, main, spans)
    if link is not None and link in candidates:
        return link, candidates, None
    ttl = main.ttls[1][main.likeliest]
    own = candidates[0] if len(candidates) == 1 else tree.links_between(receiver, ttl, ttl)[0].link
    return own, candidates, Overruled.UNSETTLED if link is None else Overruled.CONTRADICTED


def _candidates(
    tree: SourceTree, receiver: str, main: Match, spans: list[tuple[int, int]]
) -> tuple[str, ...]:
    candidates = [each for span in spans for each in tree.links_between(receiver, *span)]
    if len(candidates) == 1 and not all(map(is_placeholder, candidates[0].to)):
        return (candidates[0].link,)
    # Silent hops look alike, as placeholders do, so such a branching router may be several, one a branch.
    last_ttl, deepest = max(span[1] for span in spans), max(candidates, key=lambda each: each.ttl)
    hops = main.theirs.trace.hops
    while deepest.receiver is None and not any(
        hop.address and not is_placeholder(hop.address)
        for hop in hops[min(last_ttl, deepest.ttl) - 1 : deepest.ttl]
    ):
        deepest = tree.links_between(receiver, deepest.ttl + 1, deepest.ttl + 1)[0]
        candidates.append(deepest)
    return tuple(dict.fromkeys(each.link for each in sorted(candidates, key=lambda each: each.ttl)))
