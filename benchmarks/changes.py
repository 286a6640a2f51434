"""Changes of verdict under reroutes, for every pair of sources: how many are told, how soon, and how truly.

python -m benchmarks.changes [clean|hard|unbalanced|noisy|everything]
"""

import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from itertools import combinations, product

from benchmarks.report import conclude, percent, table
from monitord.lab.simulator import Simulator
from tests.support.backbones import BACKBONES, real_backbone
from tests.support.lab.virtual_time import run_in_virtual_time
from tests.support.reroutes import reroutes
from tests.support.rounds import changes_in, monitoring, rounds

NETWORKS = {
    "clean": {},
    "hard": {"kind": "hard"},
    "unbalanced": {"kind": "unbalanced"},
    "noisy": {"noisy": True},
    "everything": {"kind": "everything"},
}
STEADY_ROUNDS, REROUTES, ROUNDS_A_REROUTE, SOON = 60, 20, 12, 4


def shares(truth, sources, receiver, on_any_flow=False):
    """Whether a router before the last is on both paths."""
    flows = [
        truth.ecmp_paths[each, receiver] if on_any_flow else [truth.paths[each, receiver]] for each in sources
    ]
    return any(not {*one[:-1]}.isdisjoint(other) for one, other in product(*flows))


def score(changes, after, number, waiting):
    tally = Counter()
    for change in changes:
        for receiver in change["receivers"]:
            key = (tuple(change["sources"]), receiver)
            if change["after"] == "shared":
                tally["false shared"] += not shares(after, *key, on_any_flow=True)
            elif change["after"] == "apart":
                tally["false apart"] += shares(after, *key)
            if key in waiting and change["after"] == "shared":
                waiting.discard(key)
                tally.update({"told": 1, "told soon": number <= SOON})
            tally["to unknown"] += change["after"] == "unknown"
    return tally


async def experiment(lab):
    async with monitoring(lab, probe={"max_ttl": 40}) as monitor:
        tally = Counter(steady=len(await changes_in(monitor, STEADY_ROUNDS)))
        keys = [*product(combinations(lab.scenario.sources, 2), lab.scenario.receivers)]
        for before, after in reroutes(lab, REROUTES, 1):
            waiting = {key for key in keys if shares(after, *key) > shares(before, *key, on_any_flow=True)}
            tally["began to share"] += len(waiting)
            for number in range(1, ROUNDS_A_REROUTE + 1):
                tally.update(score((await rounds(monitor))[0].changes, after, number, waiting))
    return tally


def measure(case):
    kind, name = case
    network = real_backbone(name, sources=4, receivers=32, seed=100, **NETWORKS[kind])
    return run_in_virtual_time(experiment(Simulator(network)))


def main():
    rows, targets = [], {}
    for kind in sys.argv[1:] or NETWORKS:
        total = Counter()
        with ProcessPoolExecutor(2) as pool:
            for tally in pool.map(measure, [(kind, name) for name in BACKBONES]):
                total.update(tally)
        told = [percent(total[each], total["began to share"]) for each in ("told soon", "told")]
        rest = [total[each] for each in ("false shared", "false apart", "to unknown", "steady")]
        rows.append([kind, total["began to share"], *told, *rest])
        targets[f"{kind}: no false change"] = not (total["false shared"] or total["false apart"])
        targets[f"{kind}: no change while routes are unchanged"] = not total["steady"]
    headings = ["Kind", "Began to share", f"Told in {SOON} rounds", f"In {ROUNDS_A_REROUTE}"]
    headings += ["Falsely shared", "Falsely apart", "To cannot tell", "Changes in steady rounds"]
    table("Five simulated networks of each kind, 4 sources × 32 receivers", headings, rows)
    conclude(targets)


if __name__ == "__main__":
    main()
