"""How often one cold round is right, on real backbones and under real BGP, beside two simple methods.

python -m benchmarks.accuracy [SEEDS] [KIND...]
"""

import argparse
import asyncio
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from benchmarks.report import conclude, percent, table
from monitord.lab.isolation import isolate
from monitord.lab.kernel import KernelLab
from probes.backends.sockets import SocketProber
from probes.model import Probe, ReplyKind
from tests.support.backbones import BACKBONES, real_backbone
from tests.support.lab.internet.lab import InternetLab
from tests.support.lab.internet.world import small_internet
from tests.support.lab.networks import KINDS
from tests.support.lab.truth import Truth
from tests.support.scoring import judged_document, links_by_receivers, score_document

PROBE = {"rate": 5000, "timeout": 0.3, "max_ttl": 40}
SIZE = {"sources": 4, "receivers": 32}
NETWORKS = [*BACKBONES, "Uunet"]
FIRST_SEED = 100
SIMPLE_METHODS = {"First common address": 0, "The hop before it": 1}
LINK_COUNTS = ["exact", "bounded", "unknown", "wrong"]
SHARING_COUNTS = ["settled", "false all-clears", "false alarms", "ranges without the truth"]
# Percentages of the joins.
AT_LEAST = {
    "clean": {"exact": 100, "right": 100},
    "hard": {"exact": 80},
    "balanced": {"settled": 95},
    "unrouted": {"exact": 50},
    "hard-unrouted": {"exact": 25},
    "everything": {"settled": 60},
}
AT_MOST = {
    "hard": {"wrong": 1},
    "balanced": {"false all-clears": 0.5},
    "unrouted": {"wrong": 1},
    "hard-unrouted": {"wrong": 1},
    "everything": {"false all-clears": 1, "false alarms": 1, "ranges without the truth": 1},
}


async def plain_traces(lab, source):
    """For each receiver, the address at each TTL before it, or None."""
    prober = SocketProber(source, netns=lab.netns(source), rate=PROBE["rate"])

    async def trace(address):
        probes = [Probe(address, ttl) for ttl in range(1, PROBE["max_ttl"] + 1)]
        replies = await prober.send(probes, PROBE["timeout"])
        return [reply and reply.address for reply in replies if not reply or reply.kind != ReplyKind.ARRIVED]

    await prober.open()
    try:
        traces = await asyncio.gather(*map(trace, lab.scenario.receivers.values()))
    finally:
        await prober.close()
    return dict(zip(lab.scenario.receivers, traces, strict=True))


def score_simple(traces, document, truth, hops_earlier):
    """On monitord's own tree. These methods call every answer exact."""
    below, tally = links_by_receivers(document), Counter()
    for source, receiver in truth.joins():
        theirs, ours = traces[document["primary"]][receiver], set(traces[source][receiver]) - {None}
        common = next((ttl for ttl, address in enumerate(theirs, 1) if address in ours), len(theirs) + 1)
        path = [link for link in document["tree"] if receiver in below[link["link"]]]
        link = next((each for each in path if each["ttl"] >= common - hops_earlier), path[-1])
        tally.update(joins=1, exact=1, wrong=below[link["link"]] != truth.link(source, receiver))
    return tally


def lab_for(kind, name, seed):
    if kind == "internet":  # no backbone goes into it, so each name stands for another seed
        return InternetLab(small_internet(seed=seed * len(NETWORKS) + NETWORKS.index(name)))
    return KernelLab(real_backbone(name, kind=kind, seed=seed, **SIZE))


def measure(case):
    kind, name, seed = case
    with lab_for(kind, name, seed) as lab:
        truth = Truth(lab)
        # The truth here is one flow's. benchmarks.balancing scores them all.
        probe = PROBE | {"flows": 1} if kind == "per-flow" else PROBE
        document = judged_document(lab, truth, probe=probe)
        tallies = {"monitord": score_document(document, truth)}
        if kind in ("clean", "hard"):
            traces = {source: asyncio.run(plain_traces(lab, source)) for source in truth.sources}
            for method, earlier in SIMPLE_METHODS.items():
                tallies[method] = score_simple(traces, document, truth, earlier)
    return tallies


def shares(tally, counts):
    return [percent(tally[count], tally["joins"]) for count in counts]


def report(totals, seeds):
    def candidates(tally):
        return f"{tally['candidates'] / tally['bounded']:.2f}" if tally["bounded"] else "-"

    table(
        f"Links: {len(NETWORKS)} networks × {seeds} seeds, 4 sources × 32 receivers",
        ["Network", "Method", "Joins", *map(str.capitalize, LINK_COUNTS), "Candidates when bounded"],
        [[*key, each["joins"], *shares(each, LINK_COUNTS), candidates(each)] for key, each in totals.items()],
    )
    table(
        "Sharing, in the same rounds",
        ["Network", *map(str.capitalize, SHARING_COUNTS), "Probes for each join"],
        [
            [kind, *shares(each, SHARING_COUNTS), round(each["probes"] / each["joins"])]
            for (kind, method), each in totals.items()
            if method == "monitord"
        ],
    )


def targets(kind, tally):
    joins = tally["joins"]
    for count, least in AT_LEAST.get(kind, {}).items():
        met = 100 * tally[count] >= least * joins
        yield f"{kind}: at least {least}% {count} ({tally[count]:g} of {joins})", met
    for count, most in AT_MOST.get(kind, {}).items():
        met = 100 * tally[count] <= most * joins
        yield f"{kind}: at most {most}% {count} ({tally[count]:g} of {joins})", met
    if kind == "hard":
        yield "hard: at most three candidates on average", tally["candidates"] <= 3 * tally["bounded"]


def arguments():
    known = [*KINDS, "internet"]
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("seeds", metavar="SEEDS", type=int, nargs="?", default=1)
    parser.add_argument("kinds", metavar="KIND", nargs="*", help=", ".join(known))
    given = parser.parse_args()
    if given.seeds < 1 or set(given.kinds) - set(known):
        parser.error(f"give at least one seed, and kinds from {', '.join(known)}")
    return given.seeds, given.kinds or known


def main():
    seeds, kinds = arguments()
    isolate()
    cases = [(kind, name, FIRST_SEED + seed) for kind in kinds for name in NETWORKS for seed in range(seeds)]
    totals = {}
    with ProcessPoolExecutor(3) as pool:
        for (kind, _, _), tallies in zip(cases, pool.map(measure, cases), strict=True):
            for method, tally in tallies.items():
                totals.setdefault((kind, method), Counter()).update(tally)
    report(totals, seeds)
    conclude({what: met for kind in kinds for what, met in targets(kind, totals[kind, "monitord"])})


if __name__ == "__main__":
    main()
