"""Keeping web pages from reading an open listener through a name that they point at it (DNS rebinding)."""

from __future__ import annotations

import contextlib
import logging
import re
import socket
from pathlib import Path

from aiohttp import HttpVersion10, hdrs, web
from aiohttp.typedefs import Handler, Middleware

from monitord.config import Web
from monitord.config.addresses import literal
from monitord.daemon.access import OPEN_PATHS
from monitord.service.repeats import RepeatLimit, same_wording

log = logging.getLogger(__name__)
log.addFilter(RepeatLimit(1, same_wording))

HOSTS_FILE = Path("/etc/hosts")
_HOST_AND_PORT = re.compile(r"(?:\[([^\]]+)\]|([^:]*))(?::\d*)?")
_RELAY_HEADERS = ("Forwarded", "Via", "X-Forwarded-For", "X-Real-IP", "X-Prometheus-Scrape-Timeout-Seconds")
_REFUSAL = "unknown host name; use the listener's address, or add the name to web.allowed_hosts"


def host_middlewares(settings: Web, address: str) -> list[Middleware]:
    """`address` is the listener's. A login or a certificate already stops such a page."""
    if settings.given("tls", "token_file", "password_file"):
        return []
    if not (settings.allowed_hosts or _is_loopback(address)):
        return []
    known = {_plain(name) for name in (*settings.allowed_hosts, *_own_names())}

    @web.middleware
    async def require_known_host(request: web.Request, handler: Handler) -> web.StreamResponse:
        host = request.headers.get(hdrs.HOST, "localhost")
        if request.path in OPEN_PATHS or _is_ours(host, known) or _is_relayed(request, host):
            return await handler(request)
        log.warning("refused a request for %.100r: %s", host, _REFUSAL)
        return web.json_response({"error": _REFUSAL}, status=403)

    return [require_known_host]


def _is_ours(host: str, known: set[str]) -> bool:
    if not (match := _HOST_AND_PORT.fullmatch(host)):
        return False
    name = _plain(match[1] or match[2])
    return name in known or name.endswith(".localhost") or literal(name) is not None


def _is_relayed(request: web.Request, host: str) -> bool:
    """Whether it comes from a proxy that passes on its client's `Host`, or from Prometheus.

    A page can add their headers, so these alone prove nothing. But its browser speaks HTTP/1.1 with
    `Connection: keep-alive`, and lets no script change either.
    """
    headers = request.headers
    if "keep-alive" in ",".join(headers.getall(hdrs.CONNECTION, ())).lower():
        return False
    if headers.get(hdrs.X_FORWARDED_HOST, host).partition(":")[0] != host.partition(":")[0]:
        return False
    return request.version == HttpVersion10 or any(name in headers for name in _RELAY_HEADERS)


def _own_names() -> list[str]:
    """Those that no stranger's name server is asked for."""
    names = ["localhost", "host.docker.internal", "host.containers.internal", socket.gethostname()]
    with contextlib.suppress(OSError):
        for line in HOSTS_FILE.read_text(errors="replace").splitlines():
            words = line.partition("#")[0].split()
            if words and _is_loopback(words[0]):
                names += words[1:]
    return names


def _is_loopback(text: str) -> bool:
    address = literal(text.removeprefix("::ffff:"))
    return address is not None and address.is_loopback


def _plain(name: str) -> str:
    return name.lower().removesuffix(".")
