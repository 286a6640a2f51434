"""Where open troubles lie on a map document."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from monitord.model.health import Addresses, Trouble
from monitord.views.names import Names
from monitord.views.troubles import trouble_document

_MOST_PAIRS_TRIED = 50


def marked_troubles(
    document: dict[str, Any], troubles: Sequence[Trouble], names: Names
) -> list[dict[str, Any]]:
    """`hurt` has each source's receivers by number. `stretch` is nodes of the pair `shown_on`."""
    nodes = document["nodes"]
    rows, columns = (
        {nodes[each["node"]]["name"]: number for number, each in enumerate(document[key])}
        for key in ("sources", "receivers")
    )
    marked = []
    for trouble in troubles:
        pairs = [
            (rows[each[0]], columns[each[1]])
            for each in trouble.pairs
            if each[0] in rows and each[1] in columns
        ]
        hurt: list[list[int]] = [[] for _ in rows]
        for row, column in pairs:
            hurt[row].append(column)
        shown_on, stretch = _placed(document, trouble, pairs[:_MOST_PAIRS_TRIED])
        described = trouble_document(trouble, names)
        for bulky in ("pairs", "spared", "unproven"):
            del described[bulky]
        marked.append({**described, "hurt": hurt, "stretch": stretch, "shown_on": shown_on})
    return marked


def _placed(
    document: dict[str, Any], trouble: Trouble, pairs: list[tuple[int, int]]
) -> tuple[tuple[int, int] | None, list[int]]:
    """On an ECMP path that shows both ends, or else on one whose trace ends inside the stretch."""
    nodes = document["nodes"]
    cut_short: tuple[tuple[int, int] | None, list[int]] = None, []

    def has(place: int, addresses: Addresses) -> bool:
        return any(each in addresses for each in nodes[place]["addresses"])

    for row, column in pairs:
        receiver = document["receivers"][column]["node"]
        for ecmp_path in filter(
            None, (document["paths"][row][column], *document["other_flows"][row][column])
        ):
            starts = [at for at, place in enumerate(ecmp_path) if has(place, trouble.last_fine)]
            if trouble.last_fine and not starts:
                continue
            arrives = ecmp_path[-1] == receiver
            onward = [*ecmp_path, *[receiver] * (not arrives)][starts[0] if starts else 0 :]
            for at, place in enumerate(onward[1:], 1):
                is_silent_end = at > len(trouble.between) and not (
                    trouble.first_hurt or nodes[place]["addresses"]
                )
                if is_silent_end or has(place, trouble.first_hurt):
                    return (row, column), onward[: at + 1]
            if not (arrives or cut_short[0]) and len(onward) <= len(trouble.between) + 2:
                cut_short = (row, column), onward
    return cut_short
