"""Changing a lab's flows, and scoring what a round says of all flows against the true ECMP paths."""

from collections import Counter

from monitord.views.document import topology_document
from monitord.views.names import Names
from tests.support.reroutes import FlowTruth
from tests.support.rounds import rounds


async def restless_rounds(lab, monitor, count, behind_nat):
    """NATs pick new ports before each round. Before every fifth, one source in turn gets a new address."""
    sources, events = list(lab.scenario.sources), []
    for number in range(1, count + 1):
        for source in behind_nat:
            lab.reshuffle(source)
        if number % 5 == 0:
            lab.readdress(sources[number // 5 % len(sources)])
        report, new = await rounds(monitor)
        events += new
    return report, events


def expectations_at_the_limit(truth):
    """For each pair, one that its worst two flows just keep, and one that they just break."""
    return [
        {
            "name": f"{verdict} {source} {receiver}",
            "sources": [truth.sources[0], source],
            "receivers": [receiver],
            "max_shared_hops": truth.most_shared(source, receiver) - less,
        }
        for source, receiver in truth.joins()
        for verdict, less in (("kept", 0), ("broken", 1))
        if truth.most_shared(source, receiver) >= less
    ]


def score_flows(lab, report):
    """The round must have had `expectations_at_the_limit`."""
    truth, topology, tally = FlowTruth(lab), report.topology, Counter()
    owners = {address: name for name in lab.scenario.nodes for address in lab.scenario.addresses_of(name)}
    for pair, ecmp_paths in truth.ecmp_paths.items():
        traces = (topology.traces[pair], *topology.other_flows.get(pair, ()))
        found = {owners.get(hop.address) for trace in traces for hop in trace.hops} - {None}
        routers = {
            name for ecmp_path in ecmp_paths for name in ecmp_path if not lab.scenario.nodes[name].silent
        }
        tally.update(
            {"routers": len(routers), "found": len(found & routers), "invented": len(found - routers)}
        )
        tally.update({"paths": 1, "balanced": len(ecmp_paths) > 1})
    false_pairs = set()
    for outcome in report.outcomes:
        verdict, *pair = outcome.expectation.split()
        is_wrong = outcome.broken is (verdict == "kept")
        tally.update({"expectations": 1, "settled": outcome.broken is not None})
        tally["false alarms" if verdict == "kept" else "false all-clears"] += is_wrong
        false_pairs.update([tuple(pair)] * (is_wrong and verdict == "broken"))
    document = topology_document(report, Names())
    for receiver in truth.receivers:
        listed = document["single_points_of_failure"].get(receiver, [])
        named, real = {owners[each[0]] for each in listed if each}, truth.unavoidable(receiver)
        is_whole = receiver not in document["more_points_of_failure_possible"]
        tally.update(
            {"points": len(real), "points found": len(named & real), "false points": len(named - real)}
        )
        if named - real or (is_whole and len(listed) < len(real)):
            false_pairs.update((source, receiver) for source in truth.sources[1:])
    tally.update({"pairs": len(truth.joins()), "false pairs": len(false_pairs)})
    return tally
