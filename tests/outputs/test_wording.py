"""Each code that the API gives has its words, and `explain` can print every kind of evidence."""

import pytest

from monitord.cli.side_by_side import show_explanation
from monitord.model.health import Ending
from monitord.views import troubles, wording
from monitord.views.names import Names
from probes.evidence import Evidence, Relation
from probes.match import Violation
from probes.model import TraceEnd
from tests.support.published import report


@pytest.mark.parametrize("evidence", Evidence)
def test_explain_words_the_evidence_that_parts_two_paths(evidence, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")
    topology = report().topology
    join = topology.joins["ams", "shop"]
    match = join.match._replace(steps=(*join.match.steps[:2], Relation(False, True, evidence)))
    show_explanation(join._replace(match=match), topology, [], Names())
    assert f"no: {evidence.wording} ({evidence})" in capsys.readouterr().out


def test_every_violation_and_ending_has_words():
    assert wording.VIOLATIONS.keys() == set(Violation)
    assert wording.TRACE_ENDS.keys() >= set(TraceEnd) - {TraceEnd.ARRIVED}
    assert (troubles.ENDINGS.keys(), troubles.FAILOVER.keys()) == (set(Ending), set(troubles.Failover))
