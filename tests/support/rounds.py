"""Running the real round on a lab, and scoring what it says against the lab's truth."""

import asyncio
import contextlib
import functools
import inspect
from collections import Counter

from monitord.config import Config
from monitord.lab.simulator import Simulator
from monitord.round.monitor import Monitor
from tests.support.lab.virtual_time import run_in_virtual_time


def settings_for(lab, **options):
    """A config, as plain values, with every source and receiver of a simulator or a kernel lab."""
    describe = (lambda name: {"name": name}) if isinstance(lab, Simulator) else lab.source_config
    return {
        "sources": [describe(name) for name in lab.scenario.sources],
        "receivers": [{"name": name, "address": address} for name, address in lab.scenario.receivers.items()],
        "reverse_dns": False,
    } | options


def config_for(lab, **options):
    return Config.model_validate(settings_for(lab, **options))


def monitor_for(lab):
    if isinstance(lab, Simulator):
        return Monitor(
            lambda source, probe: lab.prober(source.name, probe.rate), asyncio.get_running_loop().time
        )
    return Monitor()


@contextlib.asynccontextmanager
async def monitoring(lab, **options):
    monitor = monitor_for(lab)
    await monitor.configure(config_for(lab, **options))
    try:
        yield monitor
    finally:
        await monitor.close()


async def rounds(monitor, count=1):
    """Run rounds an interval apart. Gives the last report, and all the events."""
    loop, events = asyncio.get_running_loop(), []
    for _ in range(count):
        started = loop.time()
        result = await monitor.run_round()
        events += result.events
        await asyncio.sleep(started + monitor.config.interval - loop.time())
    return result.report, events


async def changes_in(monitor, count):
    """The changes of state that so many rounds confirm."""
    return [change for _ in range(count) for change in (await rounds(monitor))[0].changes]


def one_round(lab, **options):
    async def run():
        async with monitoring(lab, **options) as monitor:
            return (await monitor.run_round()).report

    return (run_in_virtual_time if isinstance(lab, Simulator) else asyncio.run)(run())


def in_virtual_time(test):
    @functools.wraps(test)
    def run(*arguments, **options):
        return run_in_virtual_time(test(*arguments, **options))

    del run.__wrapped__
    run.__signature__ = inspect.signature(test)
    return run


def receivers_below(links):
    """Each link's receivers, which is how the truth names links. Takes (link, parent, receiver) top down."""
    below = {link: {receiver} - {None} for link, _, receiver in links}
    for link, parent, _ in reversed(links):
        if parent:
            below[parent] |= below[link]
    return {link: frozenset(names) for link, names in below.items()}


def score(topology, truth):
    """Counts of statuses, of wrong answers, and of the candidates that bounded answers have."""
    below = receivers_below([(link.link, link.parent, link.receiver) for link in topology.tree])
    tally = Counter()
    for pair, join in topology.joins.items():
        tally.update(["joins", join.status.value])
        if join.link:
            tally["wrong"] += truth.link(*pair) not in [below[link] for link in join.candidates]
            tally["right link"] += truth.link(*pair) == below[join.link]
            tally["right router"] += truth.join(*pair).shared_hops == join.shared_hops
            tally["candidates"] += len(join.candidates) * (join.status == "bounded")
    return tally


def moved_pairs(before, after):
    old = before.joins()
    return {pair for pair, join in after.joins().items() if join.router != old[pair].router}
