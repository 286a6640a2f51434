"""The client against a stand-in on loopback that answers as no sound agent would."""

import asyncio
import json

import pytest
from aiohttp import web

from monitord.agent.config import load_settings
from monitord.agent.init import AgentFiles, initialise
from probes.backends.agent import AgentProber, client, wire
from probes.model import InterfaceInfo, InterfaceRole, Probe, ProbeError, Protocol, Reply, ReplyKind

HEADERS = {wire.VERSION_HEADER: wire.VERSION}
TOKEN = "the-secret-token"
PROBES = [Probe("127.0.0.1", 1)]
REPLY = Reply("127.0.0.1", ReplyKind.ARRIVED)


def sent(reply=REPLY, **changes):
    """A reply as the first release's agent sends it."""
    return reply._replace(**changes)[:9]


@pytest.fixture
async def send_to(tmp_path):
    initialise(tmp_path, hosts=["127.0.0.1"], allow=["127.0.0.1"], listen=None, name=None)
    files = AgentFiles.inside(tmp_path)

    async def send_to(answer):
        async def handle(request):
            if request.path == wire.HELLO_PATH:
                terms = {"allow": ["127.0.0.0/8"], "rate": 100, "max_probes": 10}
                return web.json_response(terms, headers=HEADERS)
            if isinstance(answer, dict):
                return web.json_response(answer, headers=HEADERS)
            return await answer(request) if callable(answer) else answer

        runner = web.ServerRunner(web.Server(handle, handler_cancellation=True))
        await runner.setup()
        await web.TCPSite(runner, "127.0.0.1", 0, ssl_context=load_settings(files.config).tls).start()
        url = f"https://127.0.0.1:{runner.addresses[0][1]}"
        prober = AgentProber(
            "s", url, token=TOKEN, rate=100, protocol=Protocol.ICMP, ca_file=files.certificate
        )
        try:
            await prober.open()
            return await prober.send(PROBES, 0.01)
        finally:
            await prober.close()
            await runner.cleanup()

    return send_to


async def test_every_field_survives_and_addresses_become_canonical(send_to):
    interface = InterfaceInfo(InterfaceRole.INCOMING, 7, "2001:db8::2", "et-0/0/1", 9000)
    reply = Reply("2001:db8::1", ReplyKind.UNREACHABLE, 0.250000123, 61, 1, 2, 3, (16, 17), (interface,))
    [received] = await send_to({"replies": [sent(reply, address="2001:DB8:0::1")], "later_addition": 1})
    assert received == reply and received.interfaces[0].index == 7


async def test_an_origin_becomes_canonical_and_an_older_agent_gives_none(send_to):
    [reply] = await send_to({"replies": [sent()], "origins": {"2001:DB8:0::9": [0]}})
    assert reply.origin == "2001:db8::9"
    [reply] = await send_to({"replies": [sent()]})
    assert reply.origin is None


def test_origins_travel_beside_the_nine_fields_that_an_older_daemon_insists_on():
    replies = [REPLY._replace(origin="192.0.2.1"), None, REPLY, REPLY._replace(origin="192.0.2.2")]
    text = json.dumps(wire.reply_fields(replies))
    assert json.loads(text)["replies"][0] == ["127.0.0.1", "arrived", 0, None, None, None, 0, [], []]
    assert wire.Answer.model_validate_json(text).model_replies() == replies


@pytest.mark.parametrize(
    "answer",
    [
        {"replies": [sent(address="<script>")]},
        {"replies": [sent(address="fe80::1%<script>")]},
        {"replies": [sent(address=1)]},
        {"replies": [sent(interfaces=(InterfaceInfo(InterfaceRole.INCOMING, address="<script>"),))]},
        {"replies": [sent(rtt=float("nan"))]},
        {"replies": [sent(ttl=256)]},
        {"replies": [sent(), sent()]},
        {"replies": [sent()], "sent": -1},
        {"replies": [sent()], "origins": {"<script>": [0]}},
        {"replies": [sent()], "padding": " " * wire.MAX_RESPONSE_BYTES},
    ],
    ids=lambda answer: json.dumps(answer)[:90],
)
async def test_a_malformed_answer_is_an_error(send_to, answer):
    with pytest.raises(ProbeError, match="malformed answer") as failure:
        await send_to(answer)
    assert "<script>" not in str(failure.value)


async def test_a_redirect_is_not_followed(send_to):
    paths = []

    async def redirect(request):
        paths.append(request.path)
        return web.Response(status=307, headers={"Location": "/elsewhere"})

    with pytest.raises(ProbeError, match="HTTP 307, not from a monitord agent"):
        await send_to(redirect)
    assert paths == [wire.PROBES_PATH]


async def test_proxies_in_the_environment_are_ignored(send_to, monkeypatch):
    seen = []
    async with await asyncio.start_server(lambda *streams: seen.append(streams), "127.0.0.1", 0) as proxy:
        monkeypatch.setenv("https_proxy", f"http://127.0.0.1:{proxy.sockets[0].getsockname()[1]}")
        assert await send_to({"replies": [sent()]}) == [REPLY]
    assert not seen


async def test_an_agents_words_carry_no_token_or_line_break_into_the_log(send_to):
    with pytest.raises(ProbeError, match=r"no route for \*\*\* here"):
        await send_to({"error": f"no route for {TOKEN}\nhere"})


@pytest.mark.parametrize("queue", ["0", "5"])
async def test_only_an_announced_queue_extends_the_time_limit(send_to, monkeypatch, queue):
    monkeypatch.setattr(client, "GRACE_SECONDS", 0.5)

    async def late(request):
        response = web.StreamResponse(headers=HEADERS | {wire.QUEUE_HEADER: queue})
        await response.prepare(request)
        await asyncio.sleep(0.6 if queue == "5" else 60)
        await response.write_eof(json.dumps({"replies": [sent()]}).encode())
        return response

    if queue == "5":
        assert await send_to(late) == [REPLY]
    else:
        with pytest.raises(ProbeError, match="no answer in time"):
            await send_to(late)


@pytest.mark.parametrize(
    ("url", "ca_file", "complaint"),
    [("http://127.0.0.1:1", None, "only sent over TLS"), ("https://127.0.0.1:1", __file__, "as PEM")],
)
async def test_unsafe_settings_fail_before_any_connection(url, ca_file, complaint):
    with pytest.raises(ProbeError, match=complaint):
        await AgentProber("s", url, token=TOKEN, rate=1, protocol=Protocol.ICMP, ca_file=ca_file).open()
