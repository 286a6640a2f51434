"""What is particular to scamper sources. The contract test covers the rest."""

import asyncio
import signal
from pathlib import Path

import pytest

from monitord.lab.kernel import KernelLab
from monitord.lab.scenario import Scenario
from probes.backends.scamper import ScamperProber, commands, control
from probes.backends.scamper import prober as scamper_prober
from probes.backends.scamper.results import read_outcome
from probes.backends.sockets.identity import Identity
from probes.model import Probe, ProbeError, Protocol, ReplyKind
from tests.support.fleet import LabScamper

pytestmark = [pytest.mark.lab, pytest.mark.needs("scamper", "sc_remoted")]


@pytest.fixture(scope="module")
def lab():
    scenario = Scenario()
    scenario.source("s", "a")
    scenario.receiver("loud", "a")
    scenario.receiver("quiet", "a")
    scenario.node("quiet").silent = True
    with KernelLab(scenario) as built:
        built.nft("quiet", "table ip t { chain c { type filter hook input priority 0; policy drop; }; }")
        yield built


@pytest.fixture
def loud(lab):
    return lab.scenario.receivers["loud"]


@pytest.fixture
def scamper(lab):
    with LabScamper(lab, "s", remote=True) as scamper:
        yield scamper


@pytest.fixture
async def prober(scamper):
    prober = scamper.prober()
    await prober.open()
    yield prober
    await prober.close()


def test_the_ttls_of_a_destination_share_one_task_and_so_one_wait():
    one, two, three = "127.0.0.1", "127.0.0.2", "127.0.0.3"
    probes = [
        Probe(one, 3),
        Probe(two, 5),
        Probe(one, 9, flow=1),
        Probe(three, 1, Protocol.TCP),
        Probe(one, 4),
    ]
    plan = commands.plan(dict(enumerate(probes)))
    assert (plan.volleys, sorted(plan.queues)) == ([[0, 2, 4]], [[1], [3]])


async def test_both_kinds_of_task_send_the_flows_checksum(lab, prober, loud):
    checksum = Identity("s", Protocol.ICMP, None).icmp_checksum(3)
    rule = f"icmp type echo-request icmp checksum != {checksum} drop"
    lab.nft("s", f"table ip paris {{ chain c {{ type filter hook output priority 0; {rule}; }}; }}")
    try:
        assert all(await prober.send([Probe(loud, 1, flow=3)], 1))
        replies = await prober.send([Probe(loud, 1, flow=3), Probe(loud, 2, flow=3), Probe(loud, 2)], 1)
        assert [reply is not None for reply in replies] == [True, True, False]
    finally:
        lab.nft("s", "delete table ip paris")


@pytest.mark.parametrize("protocol", [Protocol.ICMP, Protocol.TCP])
@pytest.mark.parametrize("step", [-3600, 3600])
async def test_a_step_of_scampers_clock_gives_no_time(prober, loud, monkeypatch, protocol, step):
    def stepped(record, *rest):
        for response in record.get("responses", []):
            response["rtt"] += 1000 * step
        for sent in record.get("probes", []):
            sent["tx"]["sec"] -= step
        return read_outcome(record, *rest)

    monkeypatch.setattr(scamper_prober, "read_outcome", stepped)
    [reply] = await prober.send([Probe(loud, 1, protocol)], 1)
    assert reply.rtt == 0


async def test_more_probes_than_one_task_holds(prober, loud):
    probes = [Probe(loud, ttl, Protocol.UDP) for ttl in range(1, commands.MAX_VOLLEY + 2)]
    kinds = [reply.kind for reply in await prober.send(probes, 1)]
    assert kinds == [ReplyKind.TIME_EXCEEDED] + [ReplyKind.ARRIVED] * commands.MAX_VOLLEY


async def test_no_route_and_no_address_are_silent_and_spoil_nothing(lab, prober, loud, caplog):
    unrouted = lab.scenario.receivers["quiet"]
    lab.run("s", "ip", "route", "add", "unreachable", unrouted)
    try:
        probes = [Probe(loud, 9), Probe(unrouted, 9)] * 2 + [Probe(f"{loud}\ndone", 9)]
        replies = await prober.send(probes, 1)
    finally:
        lab.run("s", "ip", "route", "del", "unreachable", unrouted)
    assert [reply is not None for reply in replies] == [True, False, True, False, False]
    assert prober.stats.sent == 2
    assert f"has no route to {unrouted}" in caplog.text


@pytest.fixture
def refuse(monkeypatch):
    """Has the real scamper refuse the commands that match, as another release would."""
    ask = control.Control._ask

    def start_refusing(matches):
        monkeypatch.setattr(
            control.Control, "_ask", lambda self, text: ask(self, "no" * matches(text) + text)
        )

    return start_refusing


async def test_no_radargun_has_a_single_probe(prober, loud, refuse):
    refuse(lambda command: command.count(" -p ") == 1)
    probes = [Probe(loud, ttl, Protocol.UDP) for ttl in range(1, commands.MAX_VOLLEY + 2)]
    assert (await prober.send(probes, 1))[-1].kind is ReplyKind.ARRIVED
    assert (await prober.send([Probe("::1", 9)], 1))[0].kind is ReplyKind.ARRIVED


@pytest.mark.parametrize(
    ("refused", "ttls", "protocol"),
    [("dealias", [1, 2], Protocol.ICMP), ("tcp-syn", [1], Protocol.TCP), ("-U", [1, 2], Protocol.UDP)],
)
async def test_a_refusal_is_a_failure_and_no_silence(prober, loud, refuse, refused, ttls, protocol):
    refuse(lambda command: refused in command)
    with pytest.raises(ProbeError, match=r"refuses .*'command not accepted'"):
        await prober.send([Probe(loud, ttl, protocol) for ttl in ttls], 1)


async def test_a_refusal_that_passes_loses_no_reply(prober, loud, refuse):
    verdicts = iter([True])
    refuse(lambda command: "dealias" in command and next(verdicts, False))
    assert all(await prober.send([Probe(loud, 1), Probe(loud, 2)], 1))


async def test_a_probe_that_cannot_be_sent_silences_no_other(lab, prober, loud, caplog):
    lab.nft("s", "table ip stop { chain c { type filter hook output priority 0; ip ttl 2 drop; }; }")
    try:
        replies = await prober.send([Probe(loud, ttl) for ttl in (1, 2, 3, 4)], 1)
        assert [reply is not None for reply in replies] == [True, False, True, True]
        assert f"could not send a probe to {loud}" in caplog.text
        lab.nft("s", "add rule ip stop c ip protocol icmp drop")
        assert not any(await prober.send([Probe(loud, ttl) for ttl in range(1, 31)], 1))
    finally:
        lab.nft("s", "delete table ip stop")


async def test_tcp_gives_up_on_a_long_silence_but_tries_the_last_ttl(lab, prober, monkeypatch):
    monkeypatch.setattr(scamper_prober, "GAP_LIMIT", 1)
    quiet = lab.scenario.receivers["quiet"]
    replies = await prober.send([Probe(quiet, ttl, Protocol.TCP) for ttl in range(1, 31)], 1)
    assert replies[0] and not any(replies[1:])
    assert prober.stats.sent == 3


async def test_silence_on_one_flow_does_not_skip_the_others(lab, prober, monkeypatch):
    monkeypatch.setattr(scamper_prober, "GAP_LIMIT", 1)
    quiet = lab.scenario.receivers["quiet"]
    probes = [Probe(quiet, 1 if flow else 9, Protocol.TCP, flow) for flow in range(4)]
    assert [reply is not None for reply in await prober.send(probes, 1)] == [False, True, True, True]


async def test_a_dead_scamper_fails_and_the_glob_finds_its_successor(lab, scamper, prober, loud):
    waiting = asyncio.create_task(prober.send([Probe(lab.scenario.receivers["quiet"], 9)], 5))
    await prober.send([Probe(loud, 1)], 1)
    scamper.kill()
    with pytest.raises(ProbeError, match="check"):
        await waiting
    scamper.start()
    await prober.open()
    assert all(await prober.send([Probe(loud, 1)], 1))


async def test_a_hung_scamper_fails(scamper, loud, monkeypatch):
    monkeypatch.setattr(control, "TICK_SECONDS", 0.1)
    scamper.process.send_signal(signal.SIGSTOP)
    with pytest.raises(ProbeError, match="no answer in time"):
        await scamper.prober().open()


async def test_a_missing_converter_is_named(scamper, monkeypatch):
    monkeypatch.setenv("PATH", "")
    with pytest.raises(ProbeError, match=r"sc_warts2json.*install scamper"):
        await scamper.prober().open()


async def test_a_missing_or_foreign_socket_is_explained(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    prober = ScamperProber("s", Path("sock*"), rate=1, protocol=Protocol.ICMP)
    with pytest.raises(ProbeError, match="no such socket; start scamper"):
        await prober.open()
    async with await asyncio.start_unix_server(lambda _, writer: writer.write(b"220 hello\n"), "socket"):
        with pytest.raises(ProbeError, match="check that this is a scamper control socket"):
            await prober.open()
