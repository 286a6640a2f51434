"""The daemon's HTTP server."""

from __future__ import annotations

import logging
import socket

from aiohttp.http import HttpProcessingError
from aiohttp.typedefs import Handler
from aiohttp.web import Application, AppRunner, Request, Response, StreamResponse, json_response, middleware

from monitord.config import Web
from monitord.config.secrets import tls_context
from monitord.daemon.access import login_middlewares
from monitord.daemon.rebinding import host_middlewares
from monitord.model.report import Report
from monitord.service.connections import DEFAULT_LIMITS, Connections, Limits
from monitord.service.repeats import RepeatLimit, same_wording
from monitord.views import history, page, past
from monitord.views.document import topology_json
from monitord.views.latest import Latest
from monitord.views.metrics import Metrics
from monitord.views.names import Names
from monitord.views.packed import Packed
from monitord.views.view import View

_SHUTDOWN_SECONDS = 0.5
_NOT_READY = "there is no topology yet; wait for the first round"
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-cache",
}


def make_app(view: View, web: Web | None = None) -> Application:
    """Raises InputError if a secret cannot be read."""
    document = Latest(lambda: (view.newest, view.names, view.names.version), _packed_document)

    async def topology(request: Request) -> Response:
        if view.newest is None:
            return json_response({"error": _NOT_READY}, status=503)
        return await (await document.get()).response(request, "application/json; charset=utf-8")

    async def healthy(_: Request) -> Response:
        return Response(text="healthy\n") if view.vitals.healthy else _unavailable("rounds have stalled")

    async def ready(_: Request) -> Response:
        return Response(text="ready\n") if view.report else _unavailable(_NOT_READY)

    app = Application(middlewares=login_middlewares(web) if web else [])
    app.on_response_prepare.append(_add_headers)
    metrics = Metrics(view)
    app.cleanup_ctx.append(metrics.warming_up)
    app.router.add_get("/metrics", metrics.scrape)
    app.router.add_get("/api/v1/topology", topology)
    app.router.add_get("/-/healthy", healthy)
    app.router.add_get("/-/ready", ready)
    history.add_routes(app, view)
    past.add_routes(app, view)
    page.add_routes(app, view)
    return app


async def serve(
    view: View, listener: socket.socket, web: Web | None, limits: Limits = DEFAULT_LIMITS
) -> AppRunner:
    """Serves until the runner's `cleanup`, which also closes the listener."""
    tls = tls_context(web.tls) if web and web.tls else None
    app, connections = make_app(view, web), Connections(limits)
    app.middlewares.extend(host_middlewares(web or Web(), listener.getsockname()[0]))
    _tie(app, connections)
    runner = AppRunner(app, access_log=None, logger=_http_log, shutdown_timeout=_SHUTDOWN_SECONDS)
    await runner.setup()
    assert runner.server is not None
    connections.accept_from([listener], runner.server, tls)
    return runner


def _tie(app: Application, connections: Connections) -> None:
    @middleware
    async def mark_busy(request: Request, handler: Handler) -> StreamResponse:
        with connections.serving(request.protocol):
            return await handler(request)

    async def stop_accepting(_: Application) -> None:
        connections.stop_accepting()

    async def close(_: Application) -> None:
        connections.close()

    app.middlewares.insert(0, mark_busy)
    app.on_shutdown.append(stop_accepting)
    app.on_cleanup.append(close)


def _is_our_fault(record: logging.LogRecord) -> bool:
    """aiohttp logs a request that it cannot parse with the offending line, which may hold a secret."""
    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError))


_http_log = logging.getLogger(__name__)
_http_log.addFilter(_is_our_fault)
_http_log.addFilter(RepeatLimit(3, same_wording))


def _unavailable(reason: str) -> Response:
    return Response(text=f"{reason}\n", status=503)


async def _add_headers(_: Request, response: StreamResponse) -> None:
    for name, value in _HEADERS.items():
        response.headers.setdefault(name, value)


def _packed_document(state: tuple[Report | None, Names, int]) -> Packed:
    report, names, _ = state
    return Packed(map(str.encode, topology_json(report, names) if report else ()))
