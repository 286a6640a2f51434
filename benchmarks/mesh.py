"""Verdicts on a real mesh of recorded traceroutes, checked against the raw traces. It sends nothing.

python -m benchmarks.mesh RECORDING ASN_TABLE
"""

import sys
from collections import Counter
from pathlib import Path

from benchmarks.report import conclude, percent, table
from monitord.owners.database import open_database
from monitord.owners.origins import Origins
from monitord.replay import condense, group_into_rounds, replay
from monitord.round.analyzer import Options
from probes.addresses import is_site_local
from probes.recorded import read_records

ROUNDS = 16  # one cycle of Atlas's flows
STANDINGS = ("shared", "apart", "unknown")


def marks(traces, origins):
    """The public addresses that these traces show, and their networks or /24s, but for the receiver's own."""
    home = set(origins.of(traces[0].destination))
    addresses = {
        each for trace in traces for hop in trace.hops for each in hop.addresses if not is_site_local(each)
    }
    foreign = {each for each in addresses if home.isdisjoint(origins.of(each))} - {traces[0].destination}
    # An exchange's LAN is often announced by nobody.
    return foreign | {
        mark for each in foreign for mark in origins.of(each) or [each.rpartition(".")[0] or each]
    }


def judged(samples, database):
    origins, traces, tally = Origins(database), {}, Counter()
    for sample in samples:
        traces.setdefault(sample.pair, []).append(sample.trace)
    topology = replay(samples, None, Options(), database=database).report.topology
    for receiver, found in topology.results.items():
        for sources, result in found.pairs.items():
            one, other = (traces.get((source, receiver)) for source in sources)
            if not (one and other):
                continue
            standing, home = result.verdict.standing, set(origins.of(one[0].destination))
            tally[standing] += 1
            ever, last = (marks(one[since:], origins) & marks(other[since:], origins) for since in (0, -1))
            tally["apart, contradicted"] += standing == "apart" and bool(last)
            tally["apart, but not earlier"] += standing == "apart" and bool(ever) and not last
            # Two sources inside the receiver's own network do share it.
            tally["shared, contradicted"] += (
                standing == "shared" and not ever and result.verdict.network not in home
            )
    return tally


def main():
    recording, asn_table = sys.argv[1:]
    rounds = group_into_rounds(condense(read_records([recording], print, lambda *_: None)))
    database, total = open_database(Path(asn_table)), Counter()
    for start in range(0, len(rounds) - ROUNDS + 1, ROUNDS):
        total.update(judged([each for batch in rounds[start : start + ROUNDS] for each in batch], database))
    cases, checks = sum(total[each] for each in STANDINGS), ["apart, contradicted", "shared, contradicted"]
    counts = [*checks, "apart, but not earlier"]
    table(
        f"Every two sources toward each receiver, after each {ROUNDS} rounds",
        ["Cases", *map(str.capitalize, (*STANDINGS, *counts))],
        [[cases, *(percent(total[each], cases) for each in STANDINGS), *(total[each] for each in counts)]],
    )
    conclude(
        {
            "at most 20% cannot be told": total["unknown"] <= 0.2 * cases,
            "the raw traces contradict no verdict": not any(total[each] for each in checks),
        }
    )


if __name__ == "__main__":
    main()
