"""Two paths as the page draws them: side by side down to their join, and as one from there on."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from monitord.model.events import Event, Place
from monitord.views.incidents import is_new, join_proof, movers, outcome, shared_routers
from monitord.views.names import Names
from monitord.views.side_by_side import Cell, Path, Shared, aligned, ending, stretches
from monitord.views.wording import JoinProof
from probes.model import TraceEnd


def ladder(
    paths: Mapping[str, Path | None],
    shared: Sequence[Shared] = (),
    tail: int = 0,
    join: JoinProof = JoinProof.UNSEEN,
) -> dict[str, Any]:
    """The last `tail` of the shared routers follow the join. The primary alone has no second path."""
    rows = aligned([*paths.values(), None][:2], shared)
    joined = shared[-tail:] if tail and join is not JoinProof.UNSEEN else ()
    places = [place for place, row in enumerate(rows) if row.right and row.right.shared in joined]
    start, end = (places[0], places[-1] + 1) if places else (len(rows), len(rows))

    def column(cells: Sequence[Cell | None]) -> list[dict[str, Any]]:
        return [{**cell.hop, "shared": cell.shared} for cell in cells if cell]

    return {
        "join": join,
        "sides": [
            {
                "source": source,
                "above": column([row[place] for row in rows[:start]]),
                "below": column([row[place] for row in rows[end:]]),
                "ending": ending(path),
            }
            for place, (source, path) in enumerate(paths.items())
        ],
        "tail": [column(row) for row in rows[start:end]],
        "stretches": stretches(rows),
    }


def pair_ladder(
    paths: Mapping[str, Path | None], match: Mapping[str, Any] | None = None, router: Sequence[str] = ()
) -> dict[str, Any]:
    """`paths` are by source, in the config's order. `router` is the addresses of the likeliest join."""
    if not match:
        return ladder(paths)
    proof = JoinProof.of(
        is_certain=match["certain"],
        is_router=match["shared_hops"] > 0,
        answers=bool(router),
        shares_any=any(each["certain"] for each in match["shared_routers"]),
    )
    return ladder(paths, match["shared_routers"], match["shared_hops"], proof)


def event_document(event: Event, names: Names, destination: str | None) -> dict[str, Any]:
    """`destination` is the receiver's address today, if it is still watched."""

    def drawn(place: Place, other_time: Place) -> dict[str, Any]:
        def path(addresses: Sequence[str | None], then: Sequence[str | None]) -> Path:
            arrives = _both_arrive(place) or (destination is not None and addresses[-1:] == [destination])
            hops = [
                {"address": each, "name": each and names.name([each]), "is_new": is_new(each, then, names)}
                for each in (addresses[:-1] if arrives else addresses)
            ]
            return {"hops": hops, "end": TraceEnd.ARRIVED if arrives else None}

        paths = {
            place["other"]: path(place["other_path"], other_time["other_path"]),
            event["source"]: path(place["path"], other_time["path"]),
        }
        return ladder(paths, shared_routers(place), place["shared_hops"], join_proof(place))

    return {
        "moved": " and ".join(movers([event])),
        "outcome": outcome([event]),
        "before": drawn(event["before"], event["after"]),
        "after": drawn(event["after"], event["before"]),
    }


def _both_arrive(place: Place) -> bool:
    """Whether both paths end at one address past the shared routers, which is then the receiver's."""
    path = place["path"]
    is_router = any(path[each["ttl"] - 1 : each["ttl"]] == path[-1:] for each in shared_routers(place))
    return bool(path and path[-1]) and path[-1:] == place["other_path"][-1:] and not is_router
