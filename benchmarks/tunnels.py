"""Whether a merge in an MPLS tunnel is right or marked, and how often a join is marked with no tunnel.

python -m benchmarks.tunnels [SEEDS]
"""

import argparse
from collections import Counter
from itertools import product

from benchmarks.report import conclude, percent, table
from monitord.lab.isolation import isolate
from monitord.lab.simulator import Simulator
from tests.support.backbones import BACKBONES, real_backbone
from tests.support.guest_networks import merge_in_a_tunnel
from tests.support.lab.guest.machine import Guest
from tests.support.lab.truth import Truth
from tests.support.scoring import judged_document, score_document
from tests.tunnels.in_a_guest import judged_documents

FIRST_SEED = 100
PROBE = {"max_ttl": 40}
POPS = ["penultimate", "ultimate"]
OWN_LINKS = {"plain": {}, "labelled": {"labels_own_links": True}, "concealed": {"reveals": False}}
OUTCOMES = ["certain", "bounded", "marked", "wrong", "false all-clears", "false alarms"]
WITHOUT_TUNNELS = ["hard", "everything", "unbalanced", "hard-unrouted"]


def outcomes(document, truth):
    """Each join is wrong, or else marked, or else has a range of one value or of several."""
    scored = score_document(document, truth)
    tally = Counter(
        {count: scored[count] for count in ("joins", "probes", "false all-clears", "false alarms")}
    )
    for join in document["joins"]:
        least, most = join["shared_hops_range"] or (0, 255)
        if not least <= truth.join(join["source"], join["receiver"]).shared_hops <= most:
            tally["wrong"] += 1
        elif "hidden-hops" in join["violations"]:
            tally["marked"] += 1
        else:
            tally["certain" if least == most else "bounded"] += 1
        tally["hidden-hops"] += "hidden-hops" in join["violations"]
    return tally


def simulated(network):
    lab = Simulator(network)
    truth = Truth(lab)
    return outcomes(judged_document(lab, truth, probe=PROBE), truth)


def on_real_mpls():
    cases = list(product(POPS, OWN_LINKS, [True, False]))
    variants = [
        merge_in_a_tunnel(pops=pops, propagates_ttl=on, **OWN_LINKS[links]) for pops, links, on in cases
    ]
    truth = Truth(Simulator(variants[0]))
    with Guest() as guest:
        documents = guest.call(judged_documents, variants, truth)
    tallies = [outcomes(document, truth) for document in documents]
    table(
        "A merge inside a real kernel's tunnel, with 4 shared routers",
        ["Popping", "Own links", "TTL propagated", "Range", "Outcome"],
        [
            [
                *map(str, case),
                document["joins"][0]["shared_hops_range"],
                ", ".join(filter(tally.get, OUTCOMES)),
            ]
            for case, document, tally in zip(cases, documents, tallies, strict=True)
        ],
    )
    return sum(tallies, Counter())


def in_simulated_clouds(seeds):
    totals = {}
    for kind, vendor, name, seed in product(
        ["clean", "hard"], ["linux", "cisco", "juniper"], BACKBONES, seeds
    ):
        for pops, cloud in product(POPS, OWN_LINKS.values()):
            network = real_backbone(name, kind=kind, seed=seed, sources=3, receivers=12)
            routers = [each for each, node in network.nodes.items() if node.is_router]
            network.mpls(routers, vendor=vendor, propagates_ttl=False, pops=pops, **cloud)
            totals.setdefault((kind, vendor), Counter()).update(simulated(network))
    table(
        "Simulated backbones that are one cloud which hides its hops, in the six set-ups above",
        ["Network", "Routers", "Joins", *map(str.capitalize, OUTCOMES)],
        [
            [*key, each["joins"], *(percent(each[count], each["joins"]) for count in OUTCOMES)]
            for key, each in totals.items()
        ],
    )
    return sum((each for (kind, _), each in totals.items() if kind == "clean"), Counter())


def without_tunnels(seeds):
    totals = {kind: Counter() for kind in WITHOUT_TUNNELS}
    for kind, name, seed in product(WITHOUT_TUNNELS, BACKBONES, seeds):
        totals[kind] += simulated(real_backbone(name, kind=kind, seed=seed, sources=4, receivers=32))
    table(
        "Simulated backbones with no tunnel",
        ["Network", "Joins", "Marked"],
        [[kind, each["joins"], percent(each["hidden-hops"], each["joins"])] for kind, each in totals.items()],
    )
    return totals


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("seeds", metavar="SEEDS", type=int, nargs="?", default=1)
    count = parser.parse_args().seeds
    if count < 1:
        parser.error("give at least one seed")
    isolate()
    with_tunnels = {
        "real MPLS": on_real_mpls(),
        "clean clouds": in_simulated_clouds(range(FIRST_SEED, FIRST_SEED + count)),
    }
    plain = without_tunnels(range(FIRST_SEED, FIRST_SEED + 4 * count))
    targets = {
        f"{name}: every join is right or marked": not any(each[fault] for fault in OUTCOMES[3:])
        for name, each in with_tunnels.items()
    }
    for kind in ("hard", "everything"):
        targets[f"{kind}: at most 2% of joins are marked"] = (
            plain[kind]["hidden-hops"] <= 0.02 * plain[kind]["joins"]
        )
    conclude(targets)


if __name__ == "__main__":
    main()
