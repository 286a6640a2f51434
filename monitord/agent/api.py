"""The agent's requests, and every reason to refuse one."""

from __future__ import annotations

import asyncio
import hmac
import json
import logging
import time
from collections.abc import Iterable
from http import HTTPStatus
from typing import Any, TypeVar

from aiohttp import web
from pydantic import ValidationError

from monitord.agent.config import Settings
from monitord.agent.pool import ProberPool
from probes.backends.agent import wire
from probes.model import Probe, ProbeError

log = logging.getLogger(__name__)
Expected = TypeVar("Expected", bound=wire.Message)

_BODY_SECONDS = 10.0
_REFUSAL_LOG_GAP = 10.0
_HEADERS = {wire.VERSION_HEADER: wire.VERSION, "Server": "monitord"}


class _Refusal(Exception):
    def __init__(self, status: HTTPStatus, reason: str) -> None:
        super().__init__(reason)
        self.status = status


class AgentApi:
    def __init__(self, settings: Settings, pool: ProberPool) -> None:
        self._busy_until = 0.0
        self._refusal_logged_at: dict[HTTPStatus, float] = {}
        self.use(settings, pool)

    def use(self, settings: Settings, pool: ProberPool) -> None:
        self.settings, self.pool = settings, pool
        allow, rate = settings.config.allow, settings.config.rate
        self._terms = wire.Terms(
            allow=allow, rate=rate, max_probes=min(wire.MAX_PROBES, rate), takes_ports=True, tells_exits=True
        )

    async def handle(self, request: web.BaseRequest) -> web.StreamResponse:
        try:
            self._require_token(request)
            if (version := request.headers.get(wire.VERSION_HEADER)) != wire.VERSION:
                raise _Refusal(HTTPStatus.BAD_REQUEST, wire.version_mismatch(version, wire.VERSION))
            if (request.method, request.path) == ("POST", wire.HELLO_PATH):
                return await self._hello(await _read(request, wire.Source))
            if (request.method, request.path) == ("POST", wire.PROBES_PATH):
                return await self._probe(request, await _read(request, wire.Batch))
            if (request.method, request.path) == ("POST", wire.EXITS_PATH):
                return await self._exits(await _read(request, wire.ExitsRequest))
            raise _Refusal(HTTPStatus.NOT_FOUND, "no such request; give the agent's URL with no path")
        except _Refusal as refusal:
            return self._refuse(request, refusal)

    def _require_token(self, request: web.BaseRequest) -> None:
        scheme, _, token = request.headers.get("Authorization", "").partition(" ")
        matches = hmac.compare_digest(token.encode(errors="replace"), self.settings.token)
        if not matches or scheme.lower() != "bearer":
            reason = "the token is missing or wrong; copy the agent's token file to the source's token_file"
            raise _Refusal(HTTPStatus.UNAUTHORIZED, reason)

    def _refuse(self, request: web.BaseRequest, refusal: _Refusal) -> web.Response:
        # Anyone who reaches the port can be refused, and must not be able to fill the journal.
        now, last = time.monotonic(), self._refusal_logged_at.get(refusal.status)
        if last is None or now - last >= _REFUSAL_LOG_GAP:
            self._refusal_logged_at[refusal.status] = now
            log.warning("refused %s: %s", request.remote, refusal)
        response = web.Response(status=refusal.status, text=str(refusal), headers=_HEADERS)
        if refusal.status is HTTPStatus.UNAUTHORIZED:
            response.headers["WWW-Authenticate"] = "Bearer"
        response.force_close()
        return response

    def _capped(self, source: wire.Source) -> wire.Source:
        return source.model_copy(update={"rate": min(source.rate, self._terms.rate)})

    async def _hello(self, source: wire.Source) -> web.Response:
        try:
            async with self.pool.prober_for(self._capped(source)):
                return web.json_response(text=self._terms.model_dump_json(), headers=_HEADERS)
        except ProbeError as error:
            raise _Refusal(HTTPStatus.SERVICE_UNAVAILABLE, str(error)) from None

    async def _exits(self, asked: wire.ExitsRequest) -> web.Response:
        self._require_allowed(asked.destinations)
        try:
            async with self.pool.prober_for(self._capped(asked.source)) as pooled:
                view = await pooled.prober.view(asked.destinations)
                exits = wire.Exits.of(view, asked.destinations, pooled.prober.routing_revision())
        except ProbeError as error:
            raise _Refusal(HTTPStatus.SERVICE_UNAVAILABLE, str(error)) from None
        return web.json_response(text=exits.model_dump_json(), headers=_HEADERS)

    async def _probe(self, request: web.BaseRequest, batch: wire.Batch) -> web.StreamResponse:
        source, probes = self._capped(batch.source), batch.model_probes()
        self._require_within_terms(probes)
        start = self._book(len(probes) / source.rate)
        queue = {wire.QUEUE_HEADER: f"{max(0.0, start - time.monotonic()):.3f}"}
        response = web.StreamResponse(headers=_HEADERS | queue | {"Content-Type": "application/json"})
        try:
            await response.prepare(request)
            await asyncio.sleep(start - time.monotonic())
            await response.write_eof(json.dumps(await self._answer(source, probes, batch.timeout)).encode())
        except ConnectionError:
            log.debug("%s left before its answer", request.remote)
        return response

    async def _answer(self, source: wire.Source, probes: list[Probe], timeout: float) -> dict[str, Any]:
        try:
            async with self.pool.prober_for(source) as pooled:
                replies = wire.reply_fields(await pooled.prober.send(probes, timeout))
                return replies | pooled.new_counts() | {"revision": pooled.prober.routing_revision()}
        except ProbeError as error:
            log.error("cannot probe: %s", error)
            return {"error": str(error)}

    def _require_within_terms(self, probes: list[Probe]) -> None:
        if len(probes) > self._terms.max_probes:
            reason = f"{len(probes)} probes in one request; send at most {self._terms.max_probes}"
            raise _Refusal(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, reason)
        self._require_allowed({probe.destination for probe in probes})

    def _require_allowed(self, destinations: Iterable[str]) -> None:
        for destination in destinations:
            if not self._terms.permits(destination):
                reason = f"{destination} is outside the agent's `allow` list; add a prefix that holds it"
                raise _Refusal(HTTPStatus.FORBIDDEN, reason)

    def _book(self, seconds: float) -> float:
        """The start of a batch's turn. Batches of all clients take turns, and none goes above the cap."""
        now = time.monotonic()
        start = max(now, self._busy_until)
        if start + seconds - now > wire.MAX_QUEUE_SECONDS:
            reason = (
                f"over {wire.MAX_QUEUE_SECONDS:g} s of probes are waiting; ask for fewer, or raise `rate`"
            )
            raise _Refusal(HTTPStatus.TOO_MANY_REQUESTS, reason)
        self._busy_until = start + seconds
        return start


async def _read(request: web.BaseRequest, expected: type[Expected]) -> Expected:
    try:
        async with asyncio.timeout(_BODY_SECONDS):
            body = await request.clone(client_max_size=wire.MAX_REQUEST_BYTES).read()
        return expected.model_validate_json(body)
    except web.HTTPRequestEntityTooLarge:
        reason = f"the request is too large; send at most {wire.MAX_REQUEST_BYTES:,} bytes"
        raise _Refusal(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, reason) from None
    except (TimeoutError, ConnectionError, web.RequestPayloadError):
        raise _Refusal(HTTPStatus.REQUEST_TIMEOUT, "the request did not arrive whole") from None
    except ValidationError as failure:
        raise _Refusal(HTTPStatus.BAD_REQUEST, f"malformed request ({wire.first_fault(failure)})") from None
