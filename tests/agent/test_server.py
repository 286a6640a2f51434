"""A real agent in its own namespace. The kernel counts what it sends."""

import asyncio
import json
import signal
import socket
import ssl
from contextlib import aclosing, asynccontextmanager

import aiohttp
import pytest

from monitord.agent.certificate import self_signed
from monitord.agent.pool import MAX_PROBERS
from probes.backends.agent import client, wire
from probes.model import Probe, ProbeError, Protocol, ReplyKind
from tests.support.fleet import LabAgent, cut_off, reconnect

pytestmark = [pytest.mark.lab, pytest.mark.needs("nft")]
CAP = 100


@pytest.fixture(scope="module")
def inside(lab):
    return lab.scenario.receivers["inside"]


@pytest.fixture(scope="module")
def outside(lab):
    return lab.scenario.receivers["outside"]


@pytest.fixture(scope="module")
def shared_agent(lab, inside, tmp_path_factory):
    return LabAgent(lab, "s", tmp_path_factory.mktemp("agent"), allow=[inside, "::/0"], rate=CAP).start()


@pytest.fixture
def agent(shared_agent):
    """Whatever a test does to it, its files are put back, and its log holds no secret."""
    originals = {path: path.read_bytes() for path in shared_agent.files}
    secrets = [shared_agent.token, shared_agent.files.key.read_text().splitlines()[1]]
    yield shared_agent
    for forbidden in [*secrets, shared_agent.token, "Traceback"]:
        assert forbidden not in shared_agent.log
    if any(path.read_bytes() != content for path, content in originals.items()):
        for path, content in originals.items():
            path.write_bytes(content)
        assert "reloaded" in shared_agent.reload()


@asynccontextmanager
async def opened(prober):
    try:
        await prober.open()
        yield prober
    finally:
        await prober.close()


async def refusal_at_open(prober):
    with pytest.raises(ProbeError) as refusal:
        async with opened(prober):
            pass
    return str(refusal.value)


def batch(*destinations, ttl=9, name="s", rate=CAP):
    source = {"name": name, "protocol": "icmp", "rate": rate}
    return {"source": source, "timeout": 1, "probes": [[each, ttl, "icmp", 0] for each in destinations]}


@asynccontextmanager
async def request(agent, body, **changed_headers):
    headers = {"Authorization": f"Bearer {agent.token}", wire.VERSION_HEADER: wire.VERSION} | changed_headers
    async with aiohttp.request(
        "POST",
        agent.url + wire.PROBES_PATH,
        data=json.dumps(body) if isinstance(body, dict) else body,
        headers={name: value for name, value in headers.items() if value},
        connector=(connector := aiohttp.TCPConnector(ssl=trusting(agent))),
    ) as response:
        try:
            yield response
        finally:
            await connector.close()


def trusting(agent):
    return ssl.create_default_context(cafile=agent.files.certificate)


async def post(agent, body, **headers):
    async with request(agent, body, **headers) as response:
        return response.status, await response.text()


async def test_a_good_request_sends_what_it_lists(agent, counter, inside):
    status, text = await post(agent, batch(inside, inside))
    assert (status, json.loads(text)["sent"], counter.take()) == (200, 2, 2)


@pytest.mark.parametrize(
    "header", [None, "Bearer", "Bearer wrong", "Bearer {token}x", "Basic {token}", "Bearer é"]
)
async def test_a_missing_or_wrong_token_is_refused(agent, counter, inside, header):
    status, text = await post(agent, batch(inside), Authorization=header and header.format(token=agent.token))
    assert (status, counter.take()) == (401, 0)
    assert "token is missing or wrong" in text


async def test_the_daemon_is_told_of_a_wrong_token_without_seeing_it(agent):
    message = await refusal_at_open(agent.prober(token="an-outdated-secret"))
    assert "token_file" in message and "an-outdated-secret" not in message


async def test_an_unparsable_header_does_not_put_the_token_in_the_log(agent):
    reader, writer = await asyncio.open_connection(*agent.address, ssl=trusting(agent))
    writer.write(f"POST / HTTP/1.1\r\nAuthorization : Bearer {agent.token}\r\n\r\n".encode())
    assert b" 400 " in await reader.readline()
    writer.transport.abort()
    assert "Error handling request" in agent.log and agent.token not in agent.log


async def test_one_destination_outside_allow_refuses_the_whole_batch(agent, counter, inside, outside):
    for forbidden in (outside, f"::ffff:{outside}", "ff02::1"):
        status, text = await post(agent, batch(inside, forbidden))
        assert status == 403 and "`allow`" in text
    assert counter.take() == 0


async def test_the_client_keeps_forbidden_probes_to_itself(agent, counter, inside, outside):
    async with opened(agent.prober()) as prober:
        assert not prober.permits(outside, Protocol.ICMP)
        skipped, answered = await prober.send([Probe(outside, 9), Probe(inside, 9)], 1)
    assert (skipped, answered.kind, counter.take()) == (None, ReplyKind.ARRIVED, 1)


async def test_oversized_requests_are_refused(agent, counter, inside):
    padded = json.dumps(batch(inside)).encode() + b" " * wire.MAX_REQUEST_BYTES

    async def with_no_length():
        yield padded

    async with aclosing(with_no_length()) as chunked:
        for body in (batch(*[inside] * (CAP + 1)), padded, chunked):
            assert (await post(agent, body))[0] == 413
    assert (await post(agent, batch(*[inside] * 11, rate=1)))[0] == 429
    assert counter.take() == 0


async def test_malformed_requests_are_refused(agent, counter, inside):
    for body in (b"{", batch("localhost"), batch(inside, ttl=0), batch(inside) | {"timeout": 1e9}):
        status, text = await post(agent, body)
        assert status == 400 and "malformed request" in text
    assert counter.take() == 0


async def test_another_wire_version_is_named(agent, counter, inside, monkeypatch):
    monkeypatch.setattr(wire, "VERSION", "99")
    assert "wire version '99' and the agent '1'" in await refusal_at_open(agent.prober())
    assert ((await post(agent, batch(inside)))[0], counter.take()) == (400, 0)


@pytest.fixture
def stranger(tmp_path, agent):
    """A certificate for the agent's address that the agent does not hold."""
    files = {"cert_file": tmp_path / "other.pem", "key_file": tmp_path / "other.key"}
    for path, content in zip(files.values(), self_signed([agent.address[0]]), strict=True):
        path.write_bytes(content)
    return files


async def test_an_untrusted_agent_is_not_used(agent, counter, stranger, inside):
    for ca_file in (None, stranger["cert_file"]):
        prober = agent.prober(ca_file=ca_file)
        assert "certificate is not trusted" in await refusal_at_open(prober)
        with pytest.raises(ProbeError, match="closed"):
            await prober.send([Probe(inside, 9)], 1)
    assert counter.take() == 0


async def test_client_certificates_bind_old_connections_too(agent, counter, stranger, inside):
    async with opened(agent.prober()) as early:
        tls = {
            "cert_file": "agent.pem",
            "key_file": "agent.key",
            "client_ca_file": str(stranger["cert_file"]),
        }
        await asyncio.to_thread(agent.reload, tls=tls)
        with pytest.raises(ProbeError, match="client certificate"):
            await early.send([Probe(inside, 9)], 1)
    untrusted = agent.prober(cert_file=agent.files.certificate, key_file=agent.files.key)
    assert "client certificate" in await refusal_at_open(untrusted)
    assert counter.take() == 0
    async with opened(agent.prober(**stranger)) as trusted:
        assert all(await trusted.send([Probe(inside, 9)], 1))


async def test_batches_of_all_clients_take_turns_under_the_cap(agent, counter, inside):
    async def flood(name):
        async with request(agent, batch(*[inside] * 20, name=name, rate=1e6)) as response:
            await response.read()

    clock = asyncio.get_running_loop().time
    start = clock()
    await asyncio.gather(*map(flood, "xyz"))
    assert counter.take() == 60
    assert clock() - start > 55 / CAP  # a lower bound, which a slow machine cannot break


async def test_a_large_call_is_split_under_the_cap(agent, counter, inside):
    async with opened(agent.prober(rate=10_000)) as prober:
        replies = await prober.send([Probe(inside, 1 + place % 3) for place in range(CAP + 5)], 1)
    assert [reply.ttl for reply in replies] == [64 - place % 3 for place in range(CAP + 5)]
    assert prober.stats.sent == counter.take() == CAP + 5


async def test_probing_stops_when_the_client_leaves(agent, counter, inside):
    async with request(agent, batch(*[inside] * 10, rate=10)):
        pass
    assert (await post(agent, batch(inside)))[0] == 200  # its turn comes after the whole of the first's
    assert counter.take() < 10


async def test_many_source_names_do_not_exhaust_the_agent(agent, inside):
    for number in range(MAX_PROBERS + 2):
        status, text = await post(agent, batch(inside, name=f"s{number}"))
        assert status == 200 and all(json.loads(text)["replies"])


async def test_a_reload_changes_allow_under_an_open_client(agent, counter, inside, outside):
    async with opened(agent.prober()) as prober:
        await asyncio.to_thread(agent.reload, allow=[outside])
        assert await prober.send([Probe(inside, 9)], 1) == [None]
        assert counter.take() == 0
        assert prober.permits(outside, Protocol.ICMP)


async def test_a_reload_replaces_the_token(agent):
    old = agent.prober()
    agent.files.token.write_text("a-new-and-long-enough-token")
    agent.reload()
    assert "401" in await refusal_at_open(old)
    async with opened(agent.prober()):
        pass


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"allow": ["everything"]}, "not a prefix"),
        ({"listen": "192.0.2.1:9972"}, "cannot listen on 192.0.2.1:9972"),
        ({"interface": "wwan9"}, "wwan9"),
    ],
)
async def test_a_bad_reload_keeps_the_old_config(agent, inside, change, complaint):
    logged = agent.reload(**change)
    assert "keeping the old config" in logged and complaint in logged
    assert (await post(agent, batch(inside)))[0] == 200


async def test_a_partitioned_agent_fails_and_recovers(lab, agent, inside, monkeypatch):
    async with opened(agent.prober()) as prober:
        cut_off(lab, "s")
        try:
            with monkeypatch.context() as patch, pytest.raises(ProbeError, match="no answer in time"):
                patch.setattr(client, "GRACE_SECONDS", 0.1)
                await prober.send([Probe(inside, 9)], 0.1)
        finally:
            reconnect(lab, "s")
        assert all(await prober.send([Probe(inside, 9)], 1))


async def test_systemd_hears_of_each_stage_and_sigterm_ends_a_batch(lab, inside, tmp_path, monkeypatch):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(str(tmp_path / "notify"))
        manager.settimeout(30)
        monkeypatch.setenv("NOTIFY_SOCKET", manager.getsockname())
        monkeypatch.setenv("WATCHDOG_USEC", "1000000")

        def hear(field):
            assert any(field in manager.recv(999).decode().splitlines() for _ in range(20))

        agent = LabAgent(lab, "s", tmp_path, port=9973).start()
        hear("READY=1")
        hear("WATCHDOG=1")
        agent.reload()
        hear("RELOADING=1")
        hear("READY=1")
        async with request(agent, batch(*[inside] * 9, rate=1)) as response:
            agent.process.send_signal(signal.SIGTERM)
            with pytest.raises(aiohttp.ClientError):
                await response.read()
        hear("STOPPING=1")
    assert agent.process.wait(30) == 0
    assert "Traceback" not in agent.log
    assert "cannot connect (Connection refused)" in await refusal_at_open(agent.prober())
