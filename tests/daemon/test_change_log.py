import asyncio

from aiohttp import ClientSession

from monitord.cli import events as command
from monitord.daemon.core import Daemon
from monitord.daemon.http import loopback_listener, url_of
from monitord.lab.simulator import Simulator
from monitord.round.monitor import Monitor
from tests.support.daemon import write_config
from tests.support.endpoints import choosy_hook, until
from tests.support.networks import change_carrier, three_lines
from tests.support.owners import carriers_table
from tests.support.rounds import config_for, settings_for


async def test_a_line_that_moves_into_the_others_carrier_is_stored_served_logged_and_told(
    tmp_path, caplog, capsys
):
    network, listener = three_lines(), loopback_listener(0)
    simulator, url = Simulator(network), url_of(listener)
    monitor = Monitor(lambda source, probe: simulator.prober(source.name, probe.rate))
    async with (
        choosy_hook(lambda *_: 200) as asking,
        choosy_hook(lambda *_: 200) as plain,
        choosy_hook(lambda *_: 200) as manager,
        ClientSession(url) as client,
    ):
        options = {
            "state_dir": tmp_path,
            "interval": 0.1,
            "probe": {"rate": 100_000},
            "asn_database": carriers_table(network, tmp_path / "asn.tsv"),
            "notify": [
                {"webhook": asking.url, "changes": True},
                {"webhook": plain.url},
                {"alertmanager": manager.url},
            ],
        }
        daemon = Daemon(config_for(simulator, **options), None, listener, monitor)
        daemon.after_round = lambda _: monitor.round_number == 3 and change_carrier(network)
        running = asyncio.create_task(daemon.run())
        try:
            await until(lambda: asking.taken and manager.taken and daemon.view.report.shared_since)
            served = await (await client.get("/api/v1/changes")).json()
        finally:
            daemon.stop()
            await running
    text = (
        "a and b now share Carrier A (AS 64501) toward r1 and r2. They were apart. The path from b changed."
    )
    [body], [alert] = asking.taken, manager.taken[0]
    assert served == {"changes": [body["change"]], "next": None}
    assert body["summary"] == alert["annotations"]["summary"] == text
    assert (alert["labels"]["severity"], plain.asked, caplog.text.count(text)) == ("warning", [], 1)
    command.events(write_config(tmp_path, settings_for(simulator, **options)))
    assert f"change 1: {text}" in capsys.readouterr().out
