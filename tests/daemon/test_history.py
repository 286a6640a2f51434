import asyncio

from aiohttp import ClientSession

from monitord.daemon.core import Daemon
from monitord.daemon.http import loopback_listener, url_of
from monitord.lab.scenario import Fault
from monitord.lab.simulator import Simulator
from monitord.round.monitor import Monitor
from tests.support.networks import owner, two_sites
from tests.support.rounds import config_for


async def test_the_daemon_serves_the_map_of_an_outage_after_it_is_over(tmp_path):
    network, listener, is_over = two_sites(), loopback_listener(0), asyncio.Event()
    simulator, url = Simulator(network), url_of(listener)
    config = config_for(simulator, state_dir=tmp_path, interval=0.1, probe={"timeout": 0.02, "rate": 100_000})
    monitor = Monitor(lambda source, probe: simulator.prober(source.name, probe.rate))
    daemon = Daemon(config, None, listener, monitor)

    def direct(result):
        if monitor.round_number == 3:
            network.impair("join", "right", Fault(loss=1))
        elif result.report.troubles:
            network.faults.clear()
        elif result.report.ended_troubles:
            is_over.set()

    daemon.after_round = direct
    running = asyncio.create_task(daemon.run())
    try:
        async with asyncio.timeout(90), ClientSession(url) as client:
            await is_over.wait()

            async def get(route):
                return await (await client.get(f"/api/v1/{route}")).json()

            ended, began, _ = (await get("moments"))["moments"]
            assert (await get("status"))["last_moment"] == ended["id"]
            then, series = await get(f"map?moment={began['id']}"), await get("series?source=a&receiver=r3")
    finally:
        daemon.stop()
        await running
    stretch = [then["nodes"][place]["addresses"] for place in then["troubles"][0]["stretch"]]
    assert [owner(network, each) for each in stretch] == ["join", "right"]
    assert [(each["kind"], each["ending"]) for each in series["troubles"]] == [("outage", "cleared")]
    assert 0 < sum(each["lost"] for each in series["points"]) < len(series["points"])
