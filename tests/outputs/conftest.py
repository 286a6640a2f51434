import socket
import ssl
from contextlib import AsyncExitStack
from types import SimpleNamespace

import aiohttp
import pytest

from monitord.agent.certificate import self_signed
from monitord.daemon.server import serve


@pytest.fixture
async def connect():
    """Serves a view, and gives a client of that server."""
    async with AsyncExitStack() as stack:

        async def start(view, web=None):
            listener = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
            url = f"{'https' if web and web.tls else 'http'}://127.0.0.1:{listener.getsockname()[1]}"
            stack.push_async_callback((await serve(view, listener, web)).cleanup)
            return await stack.enter_async_context(aiohttp.ClientSession(url))

        yield start


@pytest.fixture
def identity(tmp_path):
    """A certificate for 127.0.0.1, with contexts that present it and trust it."""
    cert, key = tmp_path / "cert.pem", tmp_path / "key.pem"
    for path, content in zip((cert, key), self_signed(["127.0.0.1"]), strict=True):
        path.write_bytes(content)
    server = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    server.load_cert_chain(cert, key)
    return SimpleNamespace(cert=cert, key=key, server=server, client=ssl.create_default_context(cafile=cert))
