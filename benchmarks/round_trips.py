"""The round trips that a busy daemon publishes, beside those of iputils ping on the same paths.

python -m benchmarks.round_trips [idle-links|netem]
"""

import sys
from itertools import chain
from statistics import median

from benchmarks.beside_ping import LONGEST_RUN, ROUNDS, compare
from benchmarks.report import conclude, table
from monitord.lab.isolation import isolate
from tests.support.lab.guest.machine import Guest

DELAYS = {"s0": 0.01, "s1": 0.08}
HEADINGS = [
    *("Source", "ping, ms", "monitord, ms", "Largest gap of a pair's medians, ms"),
    *("Single times", "Unknown", "Close to ping's median", "ping's own that are"),
]


def is_close(rtt, ping):
    return bool(rtt) and abs(rtt - ping) <= max(0.001, 0.05 * ping)


def share_close(series, references):
    verdicts = [is_close(rtt, ping) for times, ping in zip(series, references, strict=True) for rtt in times]
    return sum(verdicts) / len(verdicts)


def report(title, results):
    """A guest that loses the CPU holds its packets longer, so ping's own spread is the yardstick."""
    rows, targets = [], {}
    for source, pairs in results.items():
        published, pinged = zip(*pairs, strict=True)
        ours, pings = ([median(filter(None, times)) for times in each] for each in (published, pinged))
        gap = max(abs(one - other) for one, other in zip(ours, pings, strict=True))
        singles, shares = [*chain(*published)], [share_close(each, pings) for each in (published, pinged)]
        milliseconds = [f"{1000 * each:.2f}" for each in (median(pings), median(ours), gap)]
        counts = len(singles), sum(not each for each in singles)
        rows.append([source, *milliseconds, *counts, *(f"{each:.1%}" for each in shares)])
        targets |= {
            f"{title}, {source}: each pair's median within 1 ms, or 5%": all(map(is_close, ours, pings)),
            f"{title}, {source}: single times as often as ping's, less 5%": shares[0] >= shares[1] - 0.05,
        }
    table(f"{title}: 2 × 1,000 pairs, {ROUNDS} rounds back to back", HEADINGS, rows)
    return targets


def idle_links():
    return report("No delay", compare("TataNld", {"rate": 100_000}, {}))


def netem():
    with Guest(timeout=2 * LONGEST_RUN) as guest:
        return report("netem in a guest", guest.call(compare, "Geant2012", {"rate": 500}, DELAYS))


def main():
    isolate()
    parts = {"idle-links": idle_links, "netem": netem}
    conclude({target: met for name in sys.argv[1:] or parts for target, met in parts[name]().items()})


if __name__ == "__main__":
    main()
