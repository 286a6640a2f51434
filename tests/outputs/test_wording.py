"""Each code that the API gives has its words, and every output can show them."""

import pytest

from monitord.cli.display import Display
from monitord.cli.side_by_side import show_explanation
from monitord.model.health import Ending
from monitord.views import troubles, wording
from monitord.views.html_report import Material, Scope, render_report
from monitord.views.names import Names
from monitord.views.verdicts import not_judged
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


def test_the_terminal_and_the_html_report_say_that_some_pairs_are_not_judged(capsys):
    many = report([f"s{n}" for n in range(11)])
    Display(Names()).topology(many)
    assert not_judged(45) in capsys.readouterr().out
    material = Material(many, Names(), [], [], is_recorded=True)
    assert not_judged(45) in render_report(material)
    assert not_judged(1) in render_report(material, Scope({"s1", "s2"}))
    assert "are judged" not in render_report(material, Scope({"s0", "s2"}))
