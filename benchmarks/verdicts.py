"""How often the verdict on a pair of sources is right, without owners."""

from collections import Counter
from itertools import product

from benchmarks.report import conclude, percent, table
from monitord.lab.simulator import Simulator
from monitord.views.names import Names
from monitord.views.verdicts import verdict_documents
from tests.support.backbones import BACKBONES, real_backbone
from tests.support.rounds import one_round
from tests.support.scoring import score_verdicts

KINDS = ["clean", "hard", "hard-unrouted", "unbalanced", "everything", "private"]
SEEDS = (100, 101)


def scored(kind):
    tally = Counter()
    for name, seed in product(BACKBONES, SEEDS):
        lab = Simulator(real_backbone(name, kind=kind, sources=4, receivers=32, seed=seed))
        report = one_round(lab, probe={"max_ttl": 40})
        tally += score_verdicts(verdict_documents(report, Names()), lab)
    return tally


def row(kind, tally):
    said = [tally[standing, True] + tally[standing, False] for standing in ("shared", "apart", "unknown")]
    false = [tally["apart", True], tally["shared", False]]
    return [kind, tally.total(), *(percent(each, tally.total()) for each in said), *false]


def main():
    tallies = {kind: scored(kind) for kind in KINDS}
    headings = ["Kind", "Findings", "Shared", "Apart", "Cannot tell", "Falsely apart", "Falsely shared"]
    table("Verdicts", headings, [row(*each) for each in tallies.items()])
    conclude({"no pair is falsely apart": not any(each["apart", True] for each in tallies.values())})


if __name__ == "__main__":
    main()
