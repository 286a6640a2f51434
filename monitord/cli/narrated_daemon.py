"""The real daemon, above the demo's simulator or kernel lab."""

from __future__ import annotations

import asyncio
import contextlib
import tempfile

from monitord.cli.display import Display
from monitord.cli.events import show_in_time_order
from monitord.config import Config
from monitord.daemon.core import Daemon
from monitord.daemon.http import loopback_listener, url_of
from monitord.lab.demo import advance, demo_scenario, demo_settings
from monitord.lab.isolation import isolate
from monitord.lab.kernel import KernelLab
from monitord.lab.simulator import Simulator
from monitord.round.monitor import Monitor, RoundResult


def run_demo(on_real_packets: bool, rounds: int | None, port: int | None) -> None:
    network = demo_scenario()
    listener = loopback_listener(port)  # before the lab cuts this process off from the machine's loopback
    with contextlib.ExitStack() as cleanup:
        lab = None
        if on_real_packets:
            isolate()
            lab = cleanup.enter_context(KernelLab(network))
            monitor, sources = Monitor(), [lab.source_config(name) for name in network.sources]
        else:
            simulator = Simulator(network, round_trip=0.02, jitter=0.0005)
            monitor = Monitor(lambda source, probe: simulator.prober(source.name, probe.rate))
            sources = [{"name": name} for name in network.sources]
        state_dir = cleanup.enter_context(tempfile.TemporaryDirectory(prefix="monitord-demo-"))
        config = Config.model_validate(demo_settings(network) | {"sources": sources, "state_dir": state_dir})
        daemon = Daemon(config, None, listener, monitor)

        told: set[int] = set()

        def narrate(result: RoundResult) -> None:
            display = Display(daemon.view.names)
            show_in_time_order(display, result.events, result.report.changes)
            if result.events or result.report.changes or monitor.round_number == 1:
                display.topology(result.report)
                display.say(
                    f"\nThe map is at {url_of(listener)} and the metrics at {url_of(listener)}metrics\n"
                )
            news = [each for each in result.report.troubles if each.id not in told]
            display.troubles(news, result.report.ended_troubles)
            told.update(each.id for each in news)
            if monitor.round_number == rounds:
                daemon.stop()
            elif change := advance(network, monitor.round_number):
                display.say(f"Now {change}.\n", "italic")
                if lab:
                    lab.sync()

        daemon.after_round = narrate
        asyncio.run(daemon.run())
