"""The events and incidents routes."""

from __future__ import annotations

import asyncio
import json
from collections.abc import Callable
from typing import Any

from aiohttp import web

from monitord.model.events import EventFilter, EventLog
from monitord.views.incidents import incident_document, named_event
from monitord.views.parameters import MAX_LIMIT, Parameters
from monitord.views.view import View

EVENTS_PER_INCIDENT = 100
_DEFAULT_INCIDENTS = 20
_EVERY_EVENT = 2**31 - 1


def add_routes(app: web.Application, view: View) -> None:
    def route(path: str, page: Callable[[View, EventFilter], object], default_limit: int) -> None:
        async def handle(request: web.Request) -> web.Response:
            wanted = _filter(request, default_limit)
            return web.json_response(text=await asyncio.to_thread(lambda: json.dumps(page(view, wanted))))

        app.router.add_get(path, handle)

    route("/api/v1/events", _events_page, EventFilter().limit)
    route("/api/v1/incidents", _incidents_page, _DEFAULT_INCIDENTS)


def _events_page(view: View, wanted: EventFilter) -> dict[str, Any]:
    found = view.log.events(wanted._replace(limit=wanted.limit + 1))
    page = found[: wanted.limit]
    return {
        "events": [named_event(event, view.names) for event in page],
        "next": page[-1]["id"] if len(found) > len(page) else None,
    }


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


def _filter(request: web.Request, default_limit: int) -> EventFilter:
    query = Parameters(request, EventFilter._fields)
    return EventFilter(
        source=query.text("source"),
        receiver=query.text("receiver"),
        incident=query.whole_number("incident"),
        since=query.time("since"),
        before=query.whole_number("before"),
        limit=query.whole_number("limit", MAX_LIMIT) or default_limit,
    )
