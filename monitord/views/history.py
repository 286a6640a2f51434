"""The events, incidents and changes routes."""

from __future__ import annotations

import asyncio
import json
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar, get_args

from aiohttp import web

from monitord.model.changes import ChangeFilter, ChangeKind
from monitord.model.events import EventFilter, EventLog
from monitord.views.changes import change_document
from monitord.views.incidents import incident_document, named_event
from monitord.views.parameters import MAX_LIMIT, Parameters, refusal
from monitord.views.view import View

EVENTS_PER_INCIDENT = 100
_DEFAULT_INCIDENTS = 20
_EVERY_EVENT = 2**31 - 1

_Filter = TypeVar("_Filter")


def add_routes(app: web.Application, view: View) -> None:
    def route(
        path: str, page: Callable[[View, _Filter], object], read: Callable[[web.Request], _Filter]
    ) -> None:
        async def handle(request: web.Request) -> web.Response:
            wanted = read(request)
            return web.json_response(text=await asyncio.to_thread(lambda: json.dumps(page(view, wanted))))

        app.router.add_get(path, handle)

    route("/api/v1/events", _events_page, partial(_event_filter, default_limit=EventFilter().limit))
    route("/api/v1/incidents", _incidents_page, partial(_event_filter, default_limit=_DEFAULT_INCIDENTS))
    route("/api/v1/changes", _changes_page, _change_filter)


def _events_page(view: View, wanted: EventFilter) -> dict[str, Any]:
    found = view.log.events(wanted._replace(limit=wanted.limit + 1))
    return _page("events", [named_event(each, view.names) for each in found], wanted.limit)


def _changes_page(view: View, wanted: ChangeFilter) -> dict[str, Any]:
    found = view.change_log.changes(wanted._replace(limit=wanted.limit + 1))
    return _page("changes", [change_document(each, view.names) for each in found], wanted.limit)


def _page(key: str, found: list[dict[str, Any]], limit: int) -> dict[str, Any]:
    return {key: found[:limit], "next": found[limit - 1]["id"] if len(found) > limit else None}


def _incidents_page(view: View, wanted: EventFilter) -> dict[str, Any]:
    """The filter chooses incidents, and each is summed up whole."""
    found = _incident_ids(view.log, wanted)
    page = found[: wanted.limit]
    members = (view.log.events(EventFilter(incident=each, limit=_EVERY_EVENT))[::-1] for each in page)
    return {
        "incidents": [incident_document(each, view.names, EVENTS_PER_INCIDENT) for each in members if each],
        "next": page[-1] if len(found) > len(page) else None,
    }


def _incident_ids(log: EventLog, wanted: EventFilter) -> list[int]:
    """The newest first, and more than the limit if there are more."""
    found: set[int] = set()
    batch = wanted._replace(limit=MAX_LIMIT)
    while events := log.events(batch):
        found.update(event["incident"] for event in events)
        batch = batch._replace(before=events[-1]["id"])
        # An incident's id is that of its first event, so those not yet seen are all below this one.
        if sum(each >= events[-1]["id"] for each in found) >= wanted.limit and len(found) > wanted.limit:
            break
    return sorted(found, reverse=True)


def _event_filter(request: web.Request, default_limit: int) -> EventFilter:
    query = Parameters(request, EventFilter._fields)
    return EventFilter(
        source=query.text("source"),
        receiver=query.text("receiver"),
        incident=query.whole_number("incident"),
        since=query.time("since"),
        before=query.whole_number("before"),
        limit=query.whole_number("limit", MAX_LIMIT) or default_limit,
    )


def _change_filter(request: web.Request) -> ChangeFilter:
    query, kinds = Parameters(request, ChangeFilter._fields), get_args(ChangeKind)
    if query.text("kind") not in (None, *kinds):
        raise refusal(web.HTTPBadRequest, f"kind must be one of {', '.join(kinds)}")
    return ChangeFilter(
        source=query.text("source"),
        receiver=query.text("receiver"),
        kind=query.text("kind"),
        since=query.time("since"),
        before=query.whole_number("before"),
        limit=query.whole_number("limit", MAX_LIMIT) or ChangeFilter().limit,
    )
