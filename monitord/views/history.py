"""The events, incidents and changes routes."""

from __future__ import annotations

import asyncio
import json
from functools import partial
from typing import Any, get_args

from aiohttp import web

from monitord.model.changes import ChangeFilter, ChangeKind
from monitord.model.events import EventFilter, EventLog
from monitord.views.changes import change_document
from monitord.views.incidents import incident_document, named_event
from monitord.views.parameters import MAX_LIMIT, page_of, read_filter, refusal
from monitord.views.view import View

EVENTS_PER_INCIDENT = 100
_DEFAULT_INCIDENTS = 20
_EVERY_EVENT = 2**31 - 1


def add_routes(app: web.Application, view: View) -> None:
    async def events(request: web.Request) -> web.Response:
        wanted = read_filter(request, EventFilter())
        found = await asyncio.to_thread(view.log.events, wanted._replace(limit=wanted.limit + 1))
        return await page_of("events", found, wanted.limit, partial(named_event, names=view.names))

    async def incidents(request: web.Request) -> web.Response:
        wanted = read_filter(request, EventFilter(limit=_DEFAULT_INCIDENTS))
        text = await asyncio.to_thread(lambda: json.dumps(_incidents_page(view, wanted)))
        return web.json_response(text=text)

    async def changes(request: web.Request) -> web.Response:
        wanted, kinds = read_filter(request, ChangeFilter()), get_args(ChangeKind)
        if wanted.kind not in (None, *kinds):
            raise refusal(web.HTTPBadRequest, f"kind must be one of {', '.join(kinds)}")
        found = await asyncio.to_thread(view.change_log.changes, wanted._replace(limit=wanted.limit + 1))
        return await page_of("changes", found, wanted.limit, partial(change_document, names=view.names))

    for handler in (events, incidents, changes):
        app.router.add_get(f"/api/v1/{handler.__name__}", handler)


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
