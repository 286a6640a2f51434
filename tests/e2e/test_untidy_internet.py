"""Verdicts on real BGP with tunnels, balancers, private hops and silence, against the truth by network."""

import pytest

from tests.support.lab.announcements import iptoasn_table
from tests.support.lab.internet.untidy import UntidyInternet
from tests.support.rounds import one_round
from tests.support.scoring import score_by_network

pytestmark = [pytest.mark.lab, pytest.mark.needs("bird")]


def test_no_verdict_is_false_and_some_pairs_are_found_apart(tmp_path):
    with UntidyInternet(seed=1, receivers=14) as lab:
        table = tmp_path / "asn.tsv"
        table.write_text(iptoasn_table(lab.internet.announcements()))
        report = one_round(lab, asn_database=table, probe={"rate": 5000, "timeout": 0.1})
        tally, true_paths = score_by_network(report, lab), lab.all_paths()
    traces = report.topology.traces
    assert (tally["apart", True], tally["shared", False]) == (0, 0)
    assert tally["apart", False] and tally["shared", True]
    assert any(len(paths) > 1 for paths in true_paths.values())
    assert any(each.arrived and len(each.hops) < len(true_paths[pair][0]) for pair, each in traces.items())
    assert any((hop.address or "").startswith("10.") for each in traces.values() for hop in each.hops)
    assert not all(each.arrived for each in traces.values())
