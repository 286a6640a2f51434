"""Finding another path on which to watch a trouble, after a restart or when its own has moved."""

from __future__ import annotations

from monitord.model.health import Addresses, Ending, Pair, Trouble, TroubleKind
from monitord.troubles.context import Context
from monitord.troubles.records import Records
from monitord.troubles.route import Routes


def successor(trouble: Trouble, routes: Routes, context: Context) -> Pair | Ending | None:
    """The pair to watch the trouble on, or how it has ended. None while no such pair can be measured."""
    records = context.records
    traced = [pair for pair in trouble.pairs if pair in routes.topology.traces]
    on_it = [
        pair for pair in traced if _crosses(pair, trouble, routes) or _is_cut_off(pair, trouble, records)
    ]
    if traced and not on_it:
        return Ending.AVOIDED
    if trouble.kind is TroubleKind.DELAY and on_it:
        on_it = [pair for pair in on_it if pair not in records.renewed]
        if not on_it:
            return Ending.ACCEPTED

    def looks_hurt(pair: Pair) -> bool:
        if trouble.kind is TroubleKind.DELAY:
            return pair in records.raised_since
        return _is_cut_off(pair, trouble, records) or bool(records.paths[pair].losses)

    if trouble.kind is TroubleKind.LOSS:
        on_it = [pair for pair in on_it if not context.is_in_an_outage(pair)]
    measured = (pair for pair in on_it if pair in records.arrivals and records.paths[pair].has_answered)
    return max(
        measured, key=lambda pair: (_is_cut_off(pair, trouble, records), looks_hurt(pair)), default=None
    )


def _crosses(pair: Pair, trouble: Trouble, routes: Routes) -> bool:
    trace = routes.topology.traces[pair]
    shown = {trace.destination, *(address for step in routes[pair].steps for address in step.addresses)}

    def is_shown(end: Addresses) -> bool:
        return not end or not shown.isdisjoint(end)

    return is_shown(trouble.last_fine) and is_shown(trouble.first_hurt)


def _is_cut_off(pair: Pair, trouble: Trouble, records: Records) -> bool:
    arrival = records.arrivals.get(pair)
    return trouble.kind is TroubleKind.OUTAGE and arrival is not None and not arrival.has_arrived
