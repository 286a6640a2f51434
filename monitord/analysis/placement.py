"""Placing joins on a tree's links: the algorithm asks quartets, and the traces check its result."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from itertools import count
from typing import NamedTuple

from monitord.analysis.comparisons import Ballots
from monitord.analysis.source_tree import SourceTree
from monitord.inference import Algorithm, majority
from probes.matching import Match
from probes.model import Trace
from probes.quartet import Quartet, lies_above

_BEYOND_ANY_TTL = 256


class Placement(NamedTuple):
    link: str
    candidates: tuple[str, ...]
    contradicted: bool  # the algorithm copied a join that this receiver's own traces rule out


def place(
    tree: SourceTree,
    ballots: Mapping[str, Ballots],
    algorithm: Algorithm,
    asked: Counter[str],
    log: list[tuple[str, str, Quartet]] | None = None,
) -> dict[str, Placement]:
    """Place each receiver that has ballots. Quartets are counted by type in `asked`, and listed in `log`."""
    # Another flow of the tree's own source takes a path that is not in the tree.
    spans = {
        receiver: [_span(each) for each in votes if _is_reading_of(each.theirs.trace, votes[0].theirs.trace)]
        for receiver, votes in ballots.items()
        if votes
    }
    unknown = [None]

    def ask(i: str, j: str, branch: str | None) -> Quartet:
        ttl = tree.links[branch].ttl if branch else 0
        i_spans, j_spans = spans.get(i, unknown), spans.get(j, unknown)
        turns = count()

        def one_reading(*_: object) -> Quartet:
            turn = next(turns)
            return Quartet(
                lies_above(i_spans[turn % len(i_spans)], ttl), lies_above(j_spans[turn % len(j_spans)], ttl)
            )

        repeats = max(len(i_spans), len(j_spans))
        answer = one_reading() if repeats == 1 else majority(one_reading, repeats)(i, j, branch)
        asked[str(answer.type or "unanswerable")] += 1
        if log is not None:
            log.append((i, j, answer))
        return answer

    found = algorithm(tree.logical, ask)
    return {
        receiver: _checked(tree, receiver, ballots[receiver][0], own, found[receiver])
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


def _checked(
    tree: SourceTree, receiver: str, main: Match, spans: list[tuple[int, int]], link: str | None
) -> Placement:
    candidates = [each for span in spans for each in tree.links_between(receiver, *span)]
    if len(candidates) == 1 and candidates[0].to:
        return Placement(candidates[0].link, (candidates[0].link,), link not in (None, candidates[0].link))
    # Silent hops look alike, so a silent branching router may really be several, one on each branch.
    last_ttl, deepest = max(span[1] for span in spans), max(candidates, key=lambda each: each.ttl)
    hops = main.theirs.trace.hops
    while deepest.receiver is None and not any(
        hop.address for hop in hops[min(last_ttl, deepest.ttl) - 1 : deepest.ttl]
    ):
        deepest = tree.links_between(receiver, deepest.ttl + 1, deepest.ttl + 1)[0]
        candidates.append(deepest)
    ids = tuple(dict.fromkeys(each.link for each in sorted(candidates, key=lambda each: each.ttl)))
    contradicted = link is not None and link not in ids
    if len(ids) > 1 and (link is None or contradicted or len(spans) == 1):
        ttl = main.ttls[1][main.likeliest]
        link = tree.links_between(receiver, ttl, ttl)[0].link
    return Placement(ids[0] if len(ids) == 1 or link is None else link, ids, contradicted)
