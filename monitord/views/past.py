"""The routes for past troubles, the moments, and a pair's series."""

from __future__ import annotations

import asyncio
import math
from collections.abc import Callable
from typing import Any, TypeVar

from aiohttp import web

from monitord.model.errors import MonitordError
from monitord.model.events import EventFilter
from monitord.model.health import Pair
from monitord.model.history import Moment, PastTrouble, TroubleFilter
from monitord.views.names import Names
from monitord.views.parameters import MAX_LIMIT, Parameters, page_of, read_filter, refusal, require_known
from monitord.views.troubles import stretch_document, title, trouble_document, with_first_pairs
from monitord.views.view import View

Found = TypeVar("Found")

PAIRS_IN_A_LIST = 100
_DEFAULT_TROUBLES, _DEFAULT_MOMENTS = 20, 100
_MOST_MARKS = 200  # of each kind, beside a series


def add_routes(app: web.Application, view: View) -> None:
    async def troubles(request: web.Request) -> web.Response:
        wanted = read_filter(request, TroubleFilter(limit=_DEFAULT_TROUBLES))
        limit = wanted.limit
        found = await read_history(lambda: view.history.troubles(wanted._replace(limit=limit + 1)))
        most_pairs = None if wanted.trouble else PAIRS_IN_A_LIST
        return await page_of(
            "troubles", found, limit, lambda each: past_document(each, view.names, most_pairs)
        )

    async def moments(request: web.Request) -> web.Response:
        query = Parameters(request, ("before", "limit"))
        before = query.whole_number("before")
        limit = query.whole_number("limit", MAX_LIMIT) or _DEFAULT_MOMENTS
        found = await read_history(lambda: view.history.moments(before, limit + 1))
        return await page_of("moments", found, limit, lambda each: moment_document(each, view.names))

    async def series(request: web.Request) -> web.Response:
        query = Parameters(request, ("source", "receiver", "since", "until"))
        pair, since, until = query.pair(), query.time("since"), query.time("until")
        span = -math.inf if since is None else since, math.inf if until is None else until
        if span[0] > span[1]:
            raise refusal(web.HTTPBadRequest, "since is later than until")
        found = await read_history(lambda: _series(view, pair, *span))
        if not found["points"] and view.newest:  # a pair that has left the config still has its past
            require_known(pair, view.newest.topology.sources, view.newest.topology.receivers)
        return web.json_response({"source": pair[0], "receiver": pair[1], **found})

    for handler in (troubles, moments, series):
        app.router.add_get(f"/api/v1/{handler.__name__}", handler)


async def read_history(read: Callable[[], Found]) -> Found:
    try:
        return await asyncio.to_thread(read)
    except MonitordError as error:
        raise refusal(web.HTTPServiceUnavailable, str(error)) from None


def past_document(past: PastTrouble, names: Names, most_pairs: int | None = None) -> dict[str, Any]:
    return {
        **with_first_pairs(trouble_document(past.trouble, names), most_pairs),
        "peak_title": title(past.trouble.kind, past.peak),
        "pair_count": len(past.trouble.pairs),
        "former_pairs": [{"source": pair[0], "receiver": pair[1]} for pair in past.former_pairs[:most_pairs]],
        **_course(past),
    }


def _course(past: PastTrouble) -> dict[str, Any]:
    return {"peak": past.peak, "last_time": past.seen, "ending": past.ending}


def moment_document(moment: Moment, names: Names) -> dict[str, Any]:
    turns = [
        {
            "id": turn.trouble,
            "kind": turn.kind,
            **stretch_document(turn.last_fine, turn.first_hurt, names),
            "ending": turn.ending,
        }
        for turn in moment.turns
    ]
    return {
        "id": moment.id,
        "time": moment.time,
        "incidents": moment.incidents,
        "event_count": moment.moves,
        "troubles": turns,
    }


def _series(view: View, pair: Pair, since: float, until: float) -> dict[str, Any]:
    source, receiver = pair
    troubles = view.history.troubles(TroubleFilter(source, receiver, since=since, limit=_MOST_MARKS))
    events = view.log.events(EventFilter(receiver=receiver, since=since, limit=MAX_LIMIT))
    moves = {
        (event["time"], event["incident"])
        for event in events
        if event["time"] <= until
        and (
            (event["source"] == source and event["moved"] in ("source", "both"))
            or (event["after"]["other"] == source and event["moved"] != "source")
        )
    }
    return {
        "points": [point._asdict() for point in view.history.series(pair, since, until)],
        "troubles": [
            {"id": past.trouble.id, "kind": past.trouble.kind, "since": past.trouble.since, **_course(past)}
            for past in reversed(troubles)
            if past.trouble.since <= until
        ],
        "moves": [{"time": time, "incident": incident} for time, incident in sorted(moves)[-_MOST_MARKS:]],
    }
