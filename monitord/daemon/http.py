"""The HTTP server, on a thread of its own so that a scrape never waits for a round."""

from __future__ import annotations

import asyncio
import contextlib
import socket
import threading

from aiohttp.web import AppRunner

from monitord.config import Config, Web
from monitord.config.fields import Listen
from monitord.daemon.server import serve
from monitord.model.errors import MonitordError
from monitord.views.view import View


def listen_on(listen: Listen) -> socket.socket:
    family = socket.AF_INET6 if ":" in listen.host else socket.AF_INET
    try:
        return socket.create_server(
            (listen.host, listen.port), family=family, dualstack_ipv6=listen.host == "::"
        )
    except OSError as error:
        reason = str(error.strerror).partition(" (while")[0]
        raise MonitordError(
            f"cannot listen on {listen}: {reason}; choose a free port on an address of this host"
        ) from None


def loopback_listener(port: int | None) -> socket.socket:
    """With no port given: the daemon's usual one, or any if that is taken."""
    if port is None:
        with contextlib.suppress(MonitordError):
            return listen_on(Config.model_fields["listen"].default)
    return listen_on(Listen(port=port or 0))


def url_of(listener: socket.socket, *, tls: bool = False) -> str:
    host, port = listener.getsockname()[:2]
    return f"{'https' if tls else 'http'}://{Listen(host=host, port=port)}/"


class HttpThread:
    def __init__(self, view: View, listener: socket.socket) -> None:
        self._view = view
        self._listener = listener
        self._runner: AppRunner | None = None
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, name="http", daemon=True)
        self._thread.start()

    async def serve(self, web: Web) -> None:
        """Start serving, or change to these settings. If they are unusable, the old ones stay."""
        await asyncio.wrap_future(asyncio.run_coroutine_threadsafe(self._switch(web), self._loop))

    async def stop(self) -> None:
        await asyncio.wrap_future(asyncio.run_coroutine_threadsafe(self._switch(None), self._loop))
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()
        self._listener.close()

    async def _start(self, web: Web) -> AppRunner:
        with contextlib.ExitStack() as on_failure:
            runner = await serve(self._view, on_failure.enter_context(self._listener.dup()), web)
            on_failure.pop_all()
        return runner

    async def _switch(self, web: Web | None) -> None:
        old, self._runner = self._runner, await self._start(web) if web else None
        if old:
            await old.cleanup()
        if web is None:  # a rendering may still be under way
            unfinished = asyncio.all_tasks() - {asyncio.current_task()}
            for task in unfinished:
                task.cancel()
            await asyncio.gather(*unfinished, return_exceptions=True)
