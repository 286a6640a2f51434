"""Scoring a topology document against a lab's truth."""

from collections import Counter

from monitord.views.document import topology_document
from monitord.views.names import Names
from tests.support.lab.truth import Truth
from tests.support.rounds import one_round, receivers_below


def tight_expectations(truth):
    """For each join, one expectation that the truth just keeps and, if any can, one that it just breaks."""
    expectations = []
    for source, receiver in truth.joins():
        shared = len(truth.shared_routers(source, receiver))
        expectations += [
            {
                "name": f"{verdict} {source} {receiver}",
                "sources": [truth.sources[0], source],
                "receivers": [receiver],
                "max_shared_hops": limit,
            }
            for verdict, limit in (("kept", shared), ("broken", shared - 1))
            if limit >= 0
        ]
    return expectations


def judged_document(lab, truth, **options):
    """The document of one cold round, with the tight expectations."""
    return topology_document(one_round(lab, expectations=tight_expectations(truth), **options), Names())


def links_by_receivers(document):
    return receivers_below([(each["link"], each["parent"], each["receiver"]) for each in document["tree"]])


def score_document(document, truth):
    """Counts, each to be read as a share of `joins`. A join with one verdict of two is half `settled`."""
    below = links_by_receivers(document)
    tally = Counter(joins=len(truth.joins()), probes=document["cost"]["probes"])
    for join in document["joins"]:
        pair = join["source"], join["receiver"]
        link, tail = truth.link(*pair), truth.join(*pair).shared_hops
        tally[join["status"]] += 1
        if join["status"] != "unknown":
            claimed = [join["link"]] if join["status"] == "exact" else join["candidates"]
            tally["wrong"] += link not in [below[each] for each in claimed]
            tally["right"] += link == below[join["link"]] and tail == join["shared_hops"]
            tally["candidates"] += len(claimed) * (join["status"] == "bounded")
        if join["shared_hops_range"]:
            least, most = join["shared_hops_range"]
            tally["ranges without the truth"] += not least <= tail <= most
    return tally + _score_expectations(document["expectations"], truth)


def _score_expectations(outcomes, truth):
    tally = Counter()
    for outcome in outcomes:
        verdict, source, receiver = outcome["expectation"].split()
        if outcome["broken"] == (verdict == "broken"):
            tally["settled"] += 0.5 if truth.shared_routers(source, receiver) else 1
        elif outcome["broken"] is not None:
            tally["false alarms" if outcome["broken"] else "false all-clears"] += 1
    return tally


def judge(lab, **options):
    """Run one cold round on a simulator or a kernel lab, and score it."""
    truth = Truth(lab)
    return score_document(judged_document(lab, truth, **options), truth)


def score_verdicts(verdicts, lab):
    """Counts by what is said, and by whether the paths truly share a router before the last."""
    tally = Counter()
    for verdict in verdicts:
        for finding in verdict["findings"]:
            for receiver in finding["receivers"]:
                one, other = (lab.true_path(source, receiver) for source in verdict["sources"])
                tally[finding["standing"], not {*one[:-1]}.isdisjoint(other)] += 1
    return tally


def score_by_network(report, lab):
    """Counts by what is said, and by whether the paths truly share a network that is not the receiver's."""
    results = report.topology.results
    return Counter(
        (results[receiver].pairs[other, one].verdict.standing, bool(networks))
        for (one, other, receiver), networks in lab.shared_networks().items()
    )
