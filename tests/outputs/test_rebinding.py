import asyncio
import shutil
import socket
from contextlib import asynccontextmanager

import pytest
from playwright.async_api import async_playwright

from monitord.config import Web
from monitord.daemon import rebinding
from monitord.daemon.server import serve
from tests.support.published import report, view

FOREIGN = "Host: rebound.example:9971"


@asynccontextmanager
async def listening(address="127.0.0.1", **web):
    listener = socket.create_server(
        (address, 0), family=socket.AF_INET6 if ":" in address else socket.AF_INET
    )
    runner = await serve(view(report()), listener, Web(**web))
    try:
        yield "127.0.0.1" if address == "0.0.0.0" else address, listener.getsockname()[1]
    finally:
        await runner.cleanup()


async def status(place, *headers, path="/api/v1/topology", version="1.1"):
    reader, writer = await asyncio.open_connection(*place)
    writer.write("\r\n".join((f"GET {path} HTTP/{version}", *headers, "", "")).encode())
    line = await reader.readline()
    writer.close()
    return int(line.split()[1])


@pytest.mark.parametrize("address", ["127.0.0.1", "127.0.0.7", "::1"])
async def test_a_loopback_listener_answers_only_to_names_that_a_stranger_cannot_own(
    address, tmp_path, monkeypatch, caplog
):
    (tmp_path / "hosts").write_text(
        "\n127.0.1.1 box.example.net box # remark.example\n192.0.2.1 far.example\n"
    )
    monkeypatch.setattr(rebinding, "HOSTS_FILE", tmp_path / "hosts")
    ours = [
        "localhost",
        "LocalHost.:80",
        "map.localhost",
        "127.0.0.1:9971",
        "[::1]:9971",
        "[::1]",
        "192.0.2.7",
    ]
    ours += [socket.gethostname(), "box.example.net:9971", "map.example.net:443", "xn--bcher-kva.example"]
    foreign = ["rebound.example", "localhost.rebound.example", "127.0.0.1.rebound.example", "notlocalhost"]
    foreign += ["[::1].rebound.example", "localhost:80@rebound.example", "far.example", "remark.example"]
    async with listening(address, allowed_hosts=["Map.Example.net.", "bücher.example"]) as place:
        assert {host for host in ours if await status(place, f"Host: {host}") != 200} == set()
        assert {host for host in foreign if await status(place, f"Host: {host}") < 400} == set()
    assert caplog.text.count("web.allowed_hosts") <= 1


async def test_all_but_the_health_routes_are_guarded():
    async with listening() as place:
        for path in ("/", "/metrics", "/api/v1/events", "/api/v1/incidents", "/-/healthy", "/-/ready"):
            assert await status(place, FOREIGN, path=path) == (200 if path.startswith("/-/") else 403)


async def test_proxies_and_prometheus_may_pass_on_any_name():
    async with listening() as place:
        assert await status(place, version="1.0") == 200
        assert await status(place, FOREIGN, "Connection: close", version="1.0") == 200
        for header in ("X-Forwarded-For: 192.0.2.1", "Via: 1.1 p", "X-Prometheus-Scrape-Timeout-Seconds: 10"):
            assert await status(place, FOREIGN, header, "X-Forwarded-Host: rebound.example") == 200
            assert await status(place, FOREIGN, header, "X-Forwarded-Host: localhost") == 403
            assert await status(place, FOREIGN, header, "Connection: Keep-Alive") == 403


async def test_a_listener_with_a_login_answers_to_any_name(tmp_path):
    (tmp_path / "token").write_text("sesame")
    async with listening(token_file=tmp_path / "token") as place:
        assert await status(place, FOREIGN, "Authorization: Bearer sesame") == 200


@pytest.mark.lab
@pytest.mark.parametrize(("web", "expected"), [({}, 200), ({"allowed_hosts": "map.example.net"}, 403)])
async def test_a_listener_on_the_network_checks_names_only_if_given_some(web, expected):
    async with listening("0.0.0.0", **web) as place:
        assert await status(place, FOREIGN) == expected


@pytest.mark.needs("chromium")
async def test_a_page_in_a_real_browser_cannot_pass_for_a_proxy():
    fetch = """Promise.all([{}, {"X-Forwarded-For": "192.0.2.1", Connection: "close", Host: "localhost"}]
        .map(async (headers) => (await fetch("/metrics", { headers })).status))"""
    async with listening() as (_, port), async_playwright() as playwright:
        browser = await playwright.chromium.launch(
            executable_path=shutil.which("chromium"),
            args=["--disable-gpu", "--host-resolver-rules=MAP rebound.example 127.0.0.1"],
        )
        page = await browser.new_page(bypass_csp=True)
        for host, expected in (("rebound.example", 403), ("localhost", 200)):
            await page.goto(f"http://{host}:{port}/-/ready")
            assert await page.evaluate(fetch) == [expected, expected]
        await browser.close()
