"""Backward probing, as in Doubletree: each path is traced from its end until it meets another path."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

from probes.addresses import is_site_local
from probes.forks import Vertex
from probes.model import Hop
from probes.tracing.draft import Draft

Wave = list[tuple[Draft, int]]

_PATHS_A_SAMPLE = 4


def steps_back(drafts: Iterable[Draft], whole: Iterable[Sequence[Hop]]) -> Iterator[Wave]:
    """Give the probes to send, one wave at a time. `whole` has the paths that are traced in full.

    Send each wave before asking for the next. Where several paths cross one hop, only the first goes on.
    """
    walkers: dict[Vertex, Draft | None] = {
        (ttl, hop.address): None for hops in whole for ttl, hop in enumerate(hops, 1) if hop.address
    }
    stride = 1
    while drafts := [each for each in drafts if not _meets_another(each, walkers) and each.first_ttl > 1]:
        yield [(draft, ttl) for draft in drafts for ttl in draft.earlier_ttls(stride)]
        stride += 1


def samples(drafts: Sequence[Draft]) -> Wave:
    """Probe one skipped hop on some of the paths, to test that the paths form a tree."""
    partial = [each for each in drafts if each.first_ttl > 2][::_PATHS_A_SAMPLE]
    # Paths cannot differ at the first hop, which is the source's own gateway.
    return [(draft, 2 + turn % (draft.first_ttl - 2)) for turn, draft in enumerate(partial)]


def _meets_another(draft: Draft, walkers: dict[Vertex, Draft | None]) -> bool:
    has_met = False
    for ttl in range(len(draft.hops), draft.first_ttl - 1, -1):
        address = draft.hops[ttl - 1].address
        if address and walkers.setdefault((ttl, address), draft) is not draft:
            # Many networks use the same private addresses, so two of those must match.
            if has_met or not is_site_local(address):
                return True
            has_met = True
    return False
