"""What the history costs at 50 × 2,000 pairs, on a simulated round's map with made-up round trips.

python -m benchmarks.history
"""

import math
import random
import resource
import statistics
import tempfile
import time
from dataclasses import replace
from pathlib import Path

from benchmarks.report import conclude, table
from monitord.config import EventSettings, HistorySettings
from monitord.lab.simulator import Simulator
from monitord.model.health import PathHealth
from monitord.store.history import series
from monitord.store.rows import decode
from monitord.store.store import Store
from monitord.views.names import Names
from monitord.views.page.past_map import PastMap
from monitord.views.page.stored_map import pack_map
from tests.support.backbones import real_backbone
from tests.support.rounds import one_round

SOURCES, RECEIVERS = 50, 2000
ROUNDS, ROUNDS_THAT_MERGE = series.SAMPLES_PER_TIER + 30, 30


def timed(work, *arguments):
    started = time.process_time()
    return work(*arguments), time.process_time() - started


def peak_megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def measure(paths, usual, chance):
    """Times of 5 to 200 ms that jitter by 5%, and 1% loss."""
    for pair, rtt in usual.items():
        _, probes, lost, _ = paths[pair]
        is_lost = chance.random() < 0.01
        rtt = None if is_lost else rtt * (1 + chance.expovariate(20))
        paths[pair] = PathHealth(rtt, probes + 1, lost + is_lost, 0.0)


def save(store, report):
    store.recorder.record(report, [], HistorySettings())
    store.save(decode([]), [], [], EventSettings(), report.time)


def main():
    network, chance = (
        real_backbone("TataNld", sources=SOURCES, receivers=RECEIVERS, seed=100),
        random.Random(1),
    )
    report = one_round(Simulator(network), probe={"rate": 100_000, "max_ttl": 40})
    usual = {pair: chance.uniform(0.005, 0.2) for pair in report.topology.traces}
    paths, saves = dict.fromkeys(usual, PathHealth(None, 0, 0, 0.0)), []
    measure(paths, usual, chance)
    memory_before = peak_megabytes()
    with tempfile.TemporaryDirectory() as folder:
        store = Store(Path(folder))
        store.load()
        for number in range(ROUNDS):
            report = replace(report, time=time.time(), paths=paths)
            saves.append(timed(save, store, report)[1])
            if number == 0:
                _, packing = timed(store.recorder.record_map, report, pack_map)
            measure(paths, usual, chance)
        growth = peak_megabytes() - memory_before
        _, reading = timed(store.history.series, next(iter(usual)), 0, math.inf)
        scene = store.history.scene(1)
        _, unpacking = timed(PastMap(scene).packed_map, Names())
        with store.transaction() as connection:
            (_, single), (_, merged) = connection.execute(
                "SELECT tier, avg(bytes) FROM samples GROUP BY tier"
            )
        store.close()
    usual_save = statistics.mean(saves[-ROUNDS_THAT_MERGE:])
    rows = [
        ["Storing a round's times and loss: mean, longest", f"{usual_save:.2f} s, {max(saves):.2f} s"],
        ["A point for every pair: of one round, of five", f"{single / 1e3:.0f} KB, {merged / 1e3:.0f} KB"],
        ["Keeping a map", f"{packing:.1f} s, {len(scene.stored_map) / 1e6:.1f} MB"],
        ["Growth of peak memory", f"{growth:.0f} MB"],
        ["Reading a pair's series; a past map", f"{reading:.2f} s; {unpacking:.1f} s"],
    ]
    table(f"{SOURCES} × {RECEIVERS:,} pairs, in processor time", ["", "Cost"], rows)
    conclude({"a round takes under 0.7 s more": usual_save < 0.7, "and under 60 MB more": growth < 60})


if __name__ == "__main__":
    main()
