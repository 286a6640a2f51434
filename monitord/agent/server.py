"""The agent as a process: its listener, its signals, and what it tells systemd."""

from __future__ import annotations

import asyncio
import logging
import os
import signal
import socket
import time
from pathlib import Path

from aiohttp import web

from monitord.agent.api import AgentApi
from monitord.agent.config import Settings, load_settings
from monitord.agent.pool import ProberPool
from monitord.config.fields import Listen
from monitord.model.errors import MonitordError
from monitord.service.connections import Connections
from monitord.service.notify import notify, watchdog_interval
from monitord.service.repeats import RepeatLimit, same_wording
from probes.backends.agent import wire
from probes.model import ProbeError, Protocol

log = logging.getLogger(__name__)

_SHUTDOWN_SECONDS = 0.5


def _without_client_text(record: logging.LogRecord) -> bool:
    """aiohttp quotes a header that it cannot parse, and that header may be the token."""
    if record.exc_info and record.exc_info[0]:
        record.msg, record.exc_info = f"{record.msg} ({record.exc_info[0].__name__})", None
    return True


_http_log = logging.getLogger(f"{__name__}.http")
_http_log.addFilter(_without_client_text)
_http_log.addFilter(RepeatLimit(3, same_wording))


class Agent:
    def __init__(self, config_file: Path) -> None:
        self._config_file = config_file
        settings = load_settings(config_file)
        self._api = AgentApi(settings, ProberPool(settings.config.selectors))
        self._connections = Connections()
        # Cancelling a handler when its client leaves is what stops the batch.
        self._http = web.Server(
            self._handle,
            handler_cancellation=True,
            access_log=None,
            logger=_http_log,
            auto_decompress=False,
        )

    async def run(self) -> None:
        """Serve until SIGTERM or SIGINT."""
        signals: asyncio.Queue[signal.Signals] = asyncio.Queue()
        for number in (signal.SIGHUP, signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, signals.put_nowait, number)
        await require_probing(self._api.settings)
        await self._listen(self._api.settings)
        try:
            notify("READY=1", "STATUS=Serving")
            while await _next_signal(signals) is signal.SIGHUP:
                notify("RELOADING=1", f"MONOTONIC_USEC={time.monotonic_ns() // 1000}")
                await self._reload()
            notify("STOPPING=1")
        finally:
            self._connections.stop_accepting()
            self._http.pre_shutdown()
            await self._http.shutdown(_SHUTDOWN_SECONDS)
            self._connections.close()
            await self._api.pool.close()

    async def _handle(self, request: web.BaseRequest) -> web.StreamResponse:
        with self._connections.serving(request.protocol):
            return await self._api.handle(request)

    async def _listen(self, settings: Settings) -> None:
        listen = settings.config.listen
        try:
            listeners = await _listeners(listen)
        except OSError as error:
            reason = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
            raise MonitordError(
                f"{self._config_file}: listen: cannot listen on {listen}: {reason}; "
                "choose a free port on an address of this host"
            ) from None
        self._connections.accept_from(listeners, self._http, settings.tls)
        bound = listen.model_copy(update={"port": listeners[0].getsockname()[1]})
        log.info("listening on https://%s", bound)

    async def _reload(self) -> None:
        try:
            settings = load_settings(self._config_file)
            await require_probing(settings)
            self._connections.stop_accepting()
            await self._listen(settings)
        except (MonitordError, ProbeError) as error:
            if not self._connections.is_accepting:
                await self._listen(self._api.settings)
            log.error("keeping the old config: %s", error)
            notify("READY=1", f"STATUS=Serving with the old config: {error}")
            return
        old_pool = self._api.pool
        self._api.use(settings, ProberPool(settings.config.selectors))
        # Connections end after their current request, so that each client meets the new certificates.
        for connection in self._http.connections:
            if self._connections.is_serving(connection):
                connection.close()
            else:
                connection.force_close()
        await old_pool.close()
        log.info("reloaded %s", self._config_file)
        notify("READY=1", "STATUS=Serving")


async def serve(config_file: Path) -> None:
    await Agent(config_file).run()


async def _listeners(listen: Listen) -> list[socket.socket]:
    """One for each address of the host. asyncio only binds them."""
    loop = asyncio.get_running_loop()
    async with await loop.create_server(
        asyncio.Protocol, listen.host, listen.port, start_serving=False
    ) as bound:
        listeners = [each.dup() for each in bound.sockets]
    for listener in listeners:
        listener.listen()
    return listeners


async def require_probing(settings: Settings) -> None:
    """A missing capability or interface should stop the start, not the daemon's first round."""
    pool = ProberPool(settings.config.selectors)
    async with pool.prober_for(wire.Source(name="agent", protocol=Protocol.ICMP, rate=1)):
        await pool.close()


async def _next_signal(signals: asyncio.Queue[signal.Signals]) -> signal.Signals:
    """Feeds the watchdog meanwhile, which shows that the event loop turns."""
    while True:
        try:
            async with asyncio.timeout(watchdog_interval()):
                return await signals.get()
        except TimeoutError:
            notify("WATCHDOG=1")
