"""The bounds on a listener's connections, on real sockets."""

import asyncio
import contextlib
import socket

import pytest
from aiohttp import web

from monitord.config import Web
from monitord.daemon.server import serve
from monitord.service.connections import Connections, Limits
from tests.support.published import report, view

REQUEST = b"GET /-/ready HTTP/1.1\r\nHost: localhost\r\n\r\n"


class Client:
    def __init__(self, reader, writer):
        self.reader, self.writer = reader, writer

    async def ask(self):
        self.writer.write(REQUEST)
        return b" 200 " in await asyncio.wait_for(self.reader.readuntil(b"ready\n"), 30)

    async def until_closed(self):
        with contextlib.suppress(ConnectionError):
            await asyncio.wait_for(self.reader.read(), 30)


@pytest.fixture
async def stack():
    async with contextlib.AsyncExitStack() as stack:
        yield stack


@pytest.fixture
def listener():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        yield listener


@pytest.fixture
def dial(stack, listener):
    async def dial(source="127.0.0.1", **options):
        client = Client(
            *await asyncio.open_connection(*listener.getsockname(), local_addr=(source, 0), **options)
        )
        stack.callback(client.writer.close)
        return client

    return dial


@pytest.fixture
def start(stack, listener):
    async def start(settings=None, **limits):
        stack.push_async_callback((await serve(view(report()), listener, settings, Limits(**limits))).cleanup)

    return start


@pytest.fixture
def start_with(stack, listener):
    """Serves with a handler of the test's own."""

    def start_with(answer, **limits):
        async def handle(request):
            with connections.serving(request.protocol):
                return web.Response(body=await answer())

        connections, server = Connections(Limits(**limits)), web.Server(handle)
        connections.accept_from([listener], server, None)
        stack.push_async_callback(server.shutdown, 0.1)
        stack.callback(connections.close)
        return server

    return start_with


@pytest.mark.parametrize("secure", [False, True])
async def test_idle_connections_make_room_and_push_out_no_other_client(start, dial, identity, secure):
    tls = {"cert_file": identity.cert, "key_file": identity.key} if secure else None
    options = {"ssl": identity.client} if secure else {}
    await start(Web(tls=tls), connections=8, first_request=600, grace=0.02)
    scraper = await dial("127.0.0.2", **options)
    assert await scraper.ask()
    idle = [await dial() for _ in range(40)]
    assert await (await dial("127.0.0.3", **options)).ask()
    await asyncio.gather(*(each.until_closed() for each in idle[:34]))
    assert not any(each.reader.at_eof() for each in idle[34:])
    assert await scraper.ask()


@pytest.mark.parametrize("secure", [False, True])
async def test_a_request_that_trickles_in_is_cut_off(start, dial, identity, secure):
    tls = {"cert_file": identity.cert, "key_file": identity.key} if secure else None
    await start(Web(tls=tls), first_request=0.2)
    silent, slow = await dial(), await dial()
    slow.writer.write(b"\x16\x03\x01\x20\x00" if secure else b"GET / HTTP/1.1\r\nX-Slow: ")
    closed = asyncio.gather(silent.until_closed(), slow.until_closed())
    while not closed.done():
        slow.writer.write(b"a")
        await asyncio.wait([closed], timeout=0.05)
    await closed
    assert silent.reader.at_eof()


async def test_a_connection_is_kept_between_requests_but_not_for_ever(start, dial):
    await start(first_request=0.3, idle=1.5)
    scraper = await dial()
    assert await scraper.ask()
    await (await dial()).until_closed()
    assert await scraper.ask()
    await scraper.until_closed()
    assert scraper.reader.at_eof()


async def test_requests_under_way_are_never_cut_off_and_later_ones_wait(start_with, dial):
    under_way, most = set(), 0

    async def slowly():
        nonlocal most
        under_way.add(asyncio.current_task())
        most = max(most, len(under_way))
        await asyncio.sleep(0.5)
        under_way.remove(asyncio.current_task())
        return b"ready\n"

    async def ask():
        return await (await dial()).ask()

    start_with(slowly, connections=2, first_request=0.3, idle=0.3)
    assert await asyncio.gather(*(ask() for _ in range(4))) == [True] * 4
    assert most == 2


async def test_a_slow_reader_gets_its_answer_and_one_that_stops_is_dropped(start_with, dial):
    size = 12_000_000  # more than the kernel buffers

    async def much():
        return bytes(size)

    server = start_with(much, idle=0.5)
    slow, stopped = await dial(), await dial()
    for client in (slow, stopped):
        client.writer.write(REQUEST)
    for _ in range(40):
        await slow.reader.readexactly(size // 40)
        await asyncio.sleep(0.03)
    async with asyncio.timeout(30):
        while any(each.transport for each in server.connections):
            await asyncio.sleep(0.05)
    assert len(await stopped.reader.read()) < size
