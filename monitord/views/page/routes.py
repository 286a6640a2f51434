"""The HTTP routes behind the page."""

from __future__ import annotations

import asyncio
import secrets
from collections.abc import Callable
from functools import partial
from math import comb
from typing import Any

from aiohttp import web

from monitord.model.events import EventFilter
from monitord.model.report import Report, Topology
from monitord.views.latest import Latest
from monitord.views.names import Names
from monitord.views.packed import Packed, packed_json
from monitord.views.page import assets
from monitord.views.page.documents import CompactMap, map_document, routers_document
from monitord.views.page.ladder import event_document
from monitord.views.page.pair import pair_document
from monitord.views.page.past_map import PastMap
from monitord.views.page.stored_map import compact_map
from monitord.views.parameters import Parameters, refusal, require_known
from monitord.views.past import read_history
from monitord.views.verdicts import not_judged
from monitord.views.view import View

_JSON = "application/json; charset=utf-8"
_MAX_EVENT_ID = 2**62


_Inputs = tuple[CompactMap, Names, int]


def add_routes(app: web.Application, view: View) -> None:
    api = _Api(view)
    assets.add_routes(app)
    app.router.add_get("/api/v1/status", api.status)
    app.router.add_get("/api/v1/map", api.map)
    app.router.add_get("/api/v1/routers", api.routers)
    app.router.add_get("/api/v1/pair", api.pair)
    app.router.add_get("/api/v1/event", api.event)
    app.router.add_get("/api/v1/names", api.names)


class _Api:
    def __init__(self, view: View) -> None:
        self._view = view
        self._compact = Latest(self._report, compact_map)
        self._last_compact: CompactMap | None = None
        self._map = Latest(self._inputs, partial(_pack, map_document))
        self._routers = Latest(self._inputs, partial(_pack, routers_document))
        self._revised: tuple[object, str] = (None, "")
        self._unpacking = asyncio.Lock()  # a large map takes much memory while it is unpacked

    async def status(self, _: web.Request) -> web.Response:
        """Cheap enough to poll. The other documents change only when `revision` does."""
        view, vitals = self._view, self._view.vitals
        state = (view.newest, view.names, view.names.version)
        if self._revised[0] != state:
            self._revised = (state, secrets.token_hex(8))
        return web.json_response(
            {
                "revision": self._revised[1] if view.newest else None,
                "last_moment": view.last_moment,
                "provisional": view.provisional is not None,
                "time": view.newest.time if view.newest else None,
                "now": view.now(),
                "interval": vitals.interval,
                "healthy": vitals.healthy,
                "reload_failed": vitals.reload_error is not None,
                "state_failed": vitals.state_error is not None,
            }
        )

    async def map(self, request: web.Request) -> web.Response:
        if past := await self._past(request):
            async with self._unpacking:
                packed = await asyncio.to_thread(past.packed_map, self._view.names)
            return await packed.response(request, _JSON)
        await self._draw()
        return await (await self._map.get()).response(request, _JSON)

    async def routers(self, request: web.Request) -> web.Response:
        if past := await self._past(request):
            return web.json_response(await asyncio.to_thread(past.routers, self._view.names))
        await self._draw()
        return await (await self._routers.get()).response(request, _JSON)

    async def pair(self, request: web.Request) -> web.Response:
        query, names = Parameters(request), self._view.names
        pair, other = query.pair(), query.text("other")
        if past := await self._past(request):
            require_known(pair, past.sources, past.receivers)
            if other is not None and (other != past.sources[0] or other == pair[0]):
                reason = "a past moment compares a source only with the primary; leave out other or moment"
                raise refusal(web.HTTPBadRequest, reason)
            return web.json_response(await asyncio.to_thread(past.pair, names, pair))
        report = self._report()
        require_known(pair, report.topology.sources, report.topology.receivers)
        if other is not None:
            _require_judged(pair[0], other, report.topology)
        return web.json_response(pair_document(report, names, pair, other))

    async def event(self, request: web.Request) -> web.Response:
        view, wanted = self._view, Parameters(request, ["id"]).whole_number("id", _MAX_EVENT_ID)
        if wanted is None:
            raise refusal(web.HTTPBadRequest, "give the event's id")
        found = await read_history(lambda: view.log.events(EventFilter(before=wanted + 1, limit=1)))
        if not found or found[0]["id"] != wanted:
            raise refusal(web.HTTPNotFound, f"event {wanted} is not in the history; it may have expired")
        destination = view.newest.topology.receivers.get(found[0]["receiver"]) if view.newest else None
        return web.json_response(event_document(found[0], view.names, destination))

    async def names(self, request: web.Request) -> web.Response:
        """Nothing is looked up."""
        name = self._view.names.name
        return web.json_response({each: name([each]) for each in request.query.getall("address", [])})

    async def _past(self, request: web.Request) -> PastMap | None:
        """None if the request is for the present."""
        if (moment := Parameters(request).whole_number("moment")) is None:
            return None

        def read() -> PastMap | None:
            scene = self._view.history.scene(moment)
            return PastMap(scene) if scene else None

        if past := await read_history(read):
            return past
        raise refusal(web.HTTPNotFound, f"moment {moment} is not in the history; it may have expired")

    def _report(self) -> Report:
        if self._view.newest is None:
            raise refusal(web.HTTPServiceUnavailable, "there is no topology yet; wait for the first round")
        return self._view.newest

    async def _draw(self) -> None:
        self._report()
        self._last_compact = await self._compact.get()

    def _inputs(self) -> _Inputs:
        assert self._last_compact, "every handler draws first"
        return self._last_compact, self._view.names, self._view.names.version


def _require_judged(source: str, other: str, topology: Topology) -> None:
    if other not in topology.sources:
        raise refusal(web.HTTPNotFound, f"no source is named {other!r}")
    if other == source:
        raise refusal(web.HTTPBadRequest, f"source and other are both {source!r}; name two different sources")
    if (source, other) not in topology.pairs and (other, source) not in topology.pairs:
        why = not_judged(comb(len(topology.sources), 2) - len(topology.pairs))
        cure = "Name both in an expectation to have them judged."
        raise refusal(web.HTTPNotFound, f"{source!r} and {other!r} are not judged. {why} {cure}")


def _pack(make: Callable[[CompactMap, Names], dict[str, Any]], inputs: _Inputs) -> Packed:
    compact, names, _ = inputs
    return packed_json(make(compact, names))
