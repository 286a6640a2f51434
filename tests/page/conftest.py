import shutil
from contextlib import AsyncExitStack

import pytest
import pytest_asyncio
from aiohttp import web
from aiohttp.test_utils import TestClient, TestServer
from playwright.async_api import async_playwright, expect

from monitord.daemon.server import make_app
from tests.support.stories import doubts, meet_and_part, reroute

PROXY_PATH = "/behind/proxy/"
expect.set_options(timeout=15_000)


@pytest.fixture
def story():
    return reroute()


@pytest.fixture
def parted():
    return meet_and_part()


@pytest.fixture
def in_doubt():
    return doubts()


@pytest.fixture
async def get(view):
    """Asks the API of the module's `view`."""
    async with TestClient(TestServer(make_app(view))) as client:

        async def fetch(route, status=200):
            response = await client.get(f"/api/v1/{route}")
            assert response.status == status
            return await response.json()

        yield fetch


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def browser():
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=["--disable-gpu", "--disable-quic"]
        )
        yield browser
        await browser.close()


@pytest.fixture
def withheld():
    """The proxy fails every request whose path holds one of these texts."""
    return set()


@pytest_asyncio.fixture(loop_scope="module")
async def visit(browser, withheld):
    """Opens a view's page under a path prefix. Fails on a script error, a CSP report or a stray request."""
    faults = []

    @web.middleware
    async def withhold(request, handler):
        if any(text in request.path for text in withheld):
            raise web.HTTPBadGateway
        return await handler(request)

    async with AsyncExitStack() as stack:

        async def open_page(view, fragment="", **options):
            proxy = web.Application(middlewares=[withhold])
            proxy.add_subapp(PROXY_PATH, make_app(view))
            url = str((await stack.enter_async_context(TestServer(proxy))).make_url(PROXY_PATH))
            page = await browser.new_page(viewport={"width": 1600, "height": 900}, **options)
            stack.push_async_callback(page.close)
            page.on("pageerror", lambda error: faults.append(error.stack))
            page.on("console", lambda line: "Security Policy" in line.text and faults.append(line.text))
            page.on("request", lambda asked: asked.url.startswith(url) or faults.append(asked.url))
            await page.goto(f"{url}#{fragment}")
            if view.report and not withheld:
                await expect(page.locator("#map")).to_have_attribute("aria-busy", "false")
            return page

        yield open_page
    assert not faults
