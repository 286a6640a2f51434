"""Routers' owners and shared networks against the BGP lab's truth, beside a plain look-up; and their cost."""

import random
import tempfile
import time
import tracemalloc
from collections import Counter
from ipaddress import IPv4Address, IPv6Address
from itertools import combinations, pairwise
from pathlib import Path

from benchmarks.report import conclude, percent, table
from monitord.lab.isolation import isolate
from monitord.owners.table import Table
from probes.interfaces import Side
from tests.support.lab.announcements import iptoasn_table
from tests.support.lab.internet.lab import InternetLab
from tests.support.lab.internet.untidy import UntidyInternet
from tests.support.lab.internet.world import PART_AGAIN, STAY_TOGETHER, small_internet
from tests.support.lab.truth import Truth
from tests.support.rounds import one_round
from tests.support.scoring import score_by_network

SEEDS, UNTIDY_SEEDS = (1, 2, 3), range(1, 7)
TABLE_ROWS = 700_000
EXCHANGE = "exchange"
METHODS = ("Plain look-up", "monitord")


def true_networks(internet, path):
    crossed = {internet.system_of[router].asn for router in path}
    links = pairwise(path)
    on_the_lan = any({*link} <= lan.addresses.keys() for link in links for lan in internet.exchanges)
    return crossed | {EXCHANGE} if on_the_lan else crossed


def score_routers(topology, truth, internet, plain, tallies):
    seen = {
        (topology.graph.router_at(Side(pair[0], trace), ttl), hop.address, internet.system_of[name].asn)
        for pair, trace in topology.traces.items()
        for ttl, (hop, name) in enumerate(zip(trace.hops, truth.paths[pair], strict=True), 1)
    }
    for router, address, asn in seen:
        owner, network = (
            topology.owners.of_router(router),
            address and next(iter(plain.networks_of(address)), None),
        )
        answers = ((network, True), (owner and owner.network, owner and owner.is_certain))
        for tally, (said, is_certain) in zip(tallies, answers, strict=True):
            is_wrong = bool(said and said.asn != asn)
            tally.update(hops=1, right=bool(said and not is_wrong), wrong=is_wrong)
            tally["wrong and certain"] += bool(is_wrong and is_certain)


def score_sharing(topology, truth, internet, plain, tallies):
    """The receiver's own network is left out, as every pair shares it."""
    for receiver, address in topology.receivers.items():
        own = {each.asn for each in plain.networks_of(address)}
        for sources in combinations(topology.sources, 2):
            one, other = (true_networks(internet, truth.paths[each, receiver]) - own for each in sources)
            ours, theirs = (Side(each, topology.traces[each, receiver]) for each in sources)
            here, there = (
                {n.asn for hop in side.trace.hops if hop.address for n in plain.networks_of(hop.address)}
                for side in (ours, theirs)
            )
            shared, doubt, _ = topology.results[receiver].pairs[sources[::-1]].networks
            listed = {each.network.asn or EXCHANGE: each.certain for each in shared}
            answers = ((dict.fromkeys(here & there, True), None), (listed, doubt))
            for tally, (said, doubt) in zip(tallies, answers, strict=True):
                certain, possible = {asn for asn in said if said[asn]} - own, said.keys() - own
                tally.update(pairs=1, settled=bool(certain) or not (possible or doubt))
                tally["false shared"] += bool(certain - (one & other))
                tally["false apart"] += bool(one & other) and not (possible or doubt)
                tally["missed"] += bool((one & other) - possible) and not doubt


def score_expectations(outcomes, truth, internet, tally):
    for name, receiver, broken, _ in outcomes:
        form, *sources = name.split()
        one, other = (truth.paths[each, receiver] for each in sources)
        own = internet.system_of[one[-1]]
        if form == "router":
            is_broken = any(internet.system_of[each] is not own for each in {*one} & {*other})
        else:
            is_broken = bool(true_networks(internet, one) & true_networks(internet, other) - {own.asn})
        tally[form].update(checked=1, settled=broken is not None)
        tally[form]["false alarms"] += broken is True and not is_broken
        tally[form]["false all-clears"] += broken is False and is_broken


def accuracy(file, judged):
    tallies = {(method, tests): Counter() for tests in (True, False) for method in METHODS}
    for seed in SEEDS:
        with InternetLab(small_internet(seed=seed, receivers=14)) as lab:
            file.write_text(iptoasn_table(lab.internet.announcements()))
            expectations = [
                {"name": " ".join((form, *pair)), "sources": pair, "share_no": form}
                for form in judged
                for pair in combinations(lab.scenario.sources, 2)
            ]
            for change in ((), STAY_TOGETHER, PART_AGAIN):
                lab.apply(change)
                for tests in (True, False):
                    options = {"probe": {"rate": 5000, "timeout": 0.1}, "alias_tests": tests}
                    report = one_round(lab, asn_database=file, expectations=expectations, **options)
                    if tests:
                        score_expectations(report.outcomes, Truth(lab), lab.internet, judged)
                    for score in (score_routers, score_sharing):
                        found = [tallies[each, tests] for each in METHODS]
                        score(report.topology, Truth(lab), lab.internet, Table(file), found)
    return {
        "Plain look-up": tallies["Plain look-up", True],
        "monitord": tallies["monitord", True],
        "monitord, with no alias tests": tallies["monitord", False],
    }


def untidy(file):
    """Verdicts, by what is said and by whether a network is truly shared."""
    tally = Counter()
    for seed in UNTIDY_SEEDS:
        with UntidyInternet(seed=seed, receivers=14) as lab:
            file.write_text(iptoasn_table(lab.internet.announcements()))
            for change in ((), STAY_TOGETHER, PART_AGAIN):
                lab.apply(change)
                report = one_round(lab, asn_database=file, probe={"rate": 5000, "timeout": 0.1})
                tally += score_by_network(report, lab)
    return tally


def table_cost(file):
    chance = random.Random(1)
    with file.open("w") as rows:
        for row in range(TABLE_ROWS):
            asn, kind = chance.randrange(1, 80_000), IPv4Address if row < TABLE_ROWS * 0.75 else IPv6Address
            start, size = (2**24, 2**12) if kind is IPv4Address else (2**125, 2**96)
            first = start + row * size
            rows.write(f"{kind(first)}\t{kind(first + size - 1)}\t{asn}\tZZ\tEXAMPLE-{asn} Example Telecom\n")
    started = time.process_time()
    Table(file)
    seconds = time.process_time() - started
    tracemalloc.start()
    loaded = Table(file)
    size = tracemalloc.get_traced_memory()[0]
    del loaded
    return f"{seconds:.1f} s", f"{size / 1e6:.0f} MB"


def main():
    isolate()
    judged = {"router": Counter(), "network": Counter()}
    with tempfile.TemporaryDirectory() as folder:
        results = accuracy(Path(folder, "lab.tsv"), judged)
        verdicts = untidy(Path(folder, "lab.tsv"))
        cost = table_cost(Path(folder, "large.tsv"))
    shares, counts = ("right", "wrong", "wrong and certain"), ("false shared", "false apart", "missed")
    table(
        f"Owners in the BGP lab: {len(SEEDS)} seeds, with 3 policies each",
        ["Method", "Hops", *map(str.capitalize, shares), "Pairs", "Settled", *map(str.capitalize, counts)],
        [
            [
                *(method, each["hops"], *(percent(each[key], each["hops"]) for key in shares)),
                *(each["pairs"], percent(each["settled"], each["pairs"]), *(each[key] for key in counts)),
            ]
            for method, each in results.items()
        ],
    )
    errors = ("false alarms", "false all-clears")
    table(
        "Expectations there",
        ["`share_no`", "Checked", "Settled", *map(str.capitalize, errors)],
        [
            [form, each["checked"], percent(each["settled"], each["checked"]), *(each[key] for key in errors)]
            for form, each in judged.items()
        ],
    )
    table(
        f"Verdicts with tunnels, balancers, private hops and silence at once: {len(UNTIDY_SEEDS)} seeds",
        ["Truth", "Shared", "Apart", "Cannot tell"],
        [
            [truth, *(verdicts[said, truth == "shared"] for said in ("shared", "apart", "unknown"))]
            for truth in ("shared", "apart")
        ],
    )
    table("An IPtoASN table", ["Rows", "Read in", "Kept"], [[TABLE_ROWS, *cost]])
    plain, *ours = results.values()
    conclude(
        {
            "no network is falsely shared, and no pair falsely apart": not any(
                each[key] for each in ours for key in counts
            ),
            "no false verdict in the untidy lab": not (verdicts["apart", True] or verdicts["shared", False]),
            "no expectation is settled wrongly": not any(
                each[key] for each in judged.values() for key in errors
            ),
            "more owners are right than by a plain look-up": all(
                each["right"] > plain["right"] for each in ours
            ),
        }
    )


if __name__ == "__main__":
    main()
