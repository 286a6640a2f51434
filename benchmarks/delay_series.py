"""The delay detector against round-trip series in which people have marked each change.

python -m benchmarks.delay_series FOLDER

FOLDER has gzipped files of `epoch;rtt;cp`, as in github.com/WenqinSHAO/rtt. Nothing is sent.
"""

import csv
import gzip
import sys
from collections import Counter
from itertools import pairwise
from pathlib import Path
from statistics import median

from benchmarks.report import percent, table
from monitord.config import TroubleSettings
from monitord.model.health import Ending, TroubleKind
from monitord.replay import Sample, replay
from monitord.replay.samples import Timing, pack_timings
from monitord.replay.timing import RecordedRound
from monitord.round.analyzer import Options
from monitord.troubles.finder import TroubleFinder
from probes.model import Trace, TraceEnd

SECONDS_APART = 240
TOLERANCE = 2  # samples between a mark and the change that is found for it
TRACE = Trace("198.18.0.2", (), TraceEnd.ARRIVED)
PAIR = ("source", TRACE.destination)


def read(file):
    with gzip.open(file, "rt") as lines:
        rows = list(csv.DictReader(lines, delimiter=";"))
    rtts = [float(row["rtt"]) / 1000 if float(row["rtt"]) > 0 else None for row in rows]
    return rtts, [place for place, row in enumerate(rows) if row["cp"] == "1"]


def detect(rtts, settings):
    """The samples at which delay troubles start, those in which one lasts, and those of every change."""
    topology = replay([Sample(PAIR, 0, TRACE, "-")], None, Options()).report.topology
    finder, starts, during, falls = TroubleFinder(can_probe=False), set(), set(), set()
    finder.configure(settings, 2)
    for place, rtt in enumerate(rtts):
        if rtt is None:
            continue
        sample = Sample(PAIR, 0, TRACE, "-", (), pack_timings({1: Timing(1, 1, (rtt,))}))
        recorded, now = RecordedRound([sample], topology.traces), place * SECONDS_APART
        finder.begin_round(topology, recorded.readings(), now, now)
        finder.overhear(recorded.batch_for)
        endings = [each.ending for each in finder.conclude(())]
        if Ending.CLEARED in endings:
            falls.add(place - 1)
        elif finder.records.renewed and not endings:
            falls.add(place - 2)
        for trouble in finder.register.troubles:
            assert trouble.kind is TroubleKind.DELAY
            starts.add(round(trouble.since / SECONDS_APART))
            during.add(place)
    return starts, during, starts | falls


def steps(rtts, marks):
    """Each mark's change of the median, from the segment before it to the one after."""
    segments = [[*filter(None, rtts[a:b])] or [0] for a, b in pairwise([0, *marks, len(rtts)])]
    return {
        mark: median(new) - median(old) for mark, (old, new) in zip(marks, pairwise(segments), strict=True)
    }


def matches(found, marks):
    """Each mark is used once."""
    left, count = set(marks), 0
    for place in sorted(found):
        if near := [mark for mark in left if abs(mark - place) <= TOLERANCE]:
            left.remove(min(near))
            count += 1
    return count


def score(file, settings):
    rtts, marks = read(file)
    starts, during, changes = detect(rtts, settings)
    sizes = steps(rtts, marks)
    rises = [mark for mark, size in sizes.items() if size >= settings.delay]
    large = [mark for mark, size in sizes.items() if abs(size) >= settings.delay]
    return Counter(
        samples=len(rtts),
        troubles=len(starts),
        right_troubles=matches(starts, marks),
        rises=len(rises),
        rises_found=matches(starts, rises),
        rises_covered=sum(not during.isdisjoint(range(mark, mark + 5)) for mark in rises),
        changes=len(changes),
        right_changes=matches(changes, marks),
        large=len(large),
        large_found=matches(changes, large),
        marks=len(marks),
    )


def main():
    if len(sys.argv) != 2 or not (files := sorted(Path(sys.argv[1]).glob("*.csv.gz"))):
        sys.exit(__doc__)
    rows = []
    for least in (0.003, 0.010, 0.020):
        total = sum((score(file, TroubleSettings(delay=least)) for file in files), Counter())
        shares = [
            ("right_troubles", "troubles"),
            ("rises_found", "rises"),
            ("rises_covered", "rises"),
            ("right_changes", "changes"),
            ("large_found", "large"),
            ("right_changes", "marks"),
        ]
        rows.append(
            [f"{least * 1000:g} ms", *(f"{percent(total[a], total[b])} of {total[b]}" for a, b in shares)]
        )
    headings = [
        "`troubles.delay`",
        "Troubles: precision",
        "Recall of rises that large",
        "Such rises inside a trouble",
        "Rises and falls: precision",
        "Recall of changes that large",
        "Recall of all marks",
    ]
    table(f"{len(files)} series, {total['samples']:,} samples", headings, rows)


if __name__ == "__main__":
    main()
