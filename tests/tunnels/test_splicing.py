from monitord.changes.states import rerouted_sources
from monitord.model.memory import Subject
from probes.model import Hop, Trace, TraceEnd
from probes.splicing import as_probed, probed_ttl

PLAIN = Trace("198.51.100.1", (Hop("198.18.1.2"), Hop("198.18.4.2"), Hop("198.18.5.2")), TraceEnd.ARRIVED)
INSIDE = (Hop("198.18.2.2", revealed_at=2), Hop(None, revealed_at=3))
SPLICED = PLAIN._replace(hops=(PLAIN.hops[0], *INSIDE, *PLAIN.hops[1:]))


def test_revealed_hops_come_out_again():
    assert as_probed(SPLICED) == PLAIN
    assert as_probed(PLAIN) is PLAIN


def test_a_revealed_hop_has_the_ttl_of_its_tunnels_end():
    assert [probed_ttl(SPLICED, place) for place in range(7)] == [0, 1, 2, 2, 2, 3, 4]


def test_a_change_of_state_does_not_call_a_revealed_tunnel_a_reroute():
    def rerouted(before, now):
        return rerouted_sources(Subject("verdict", "a", "b"), "r", (before, None), {("a", "r"): now})

    other_inside = SPLICED._replace(hops=(PLAIN.hops[0], Hop("198.18.3.2", revealed_at=2), *SPLICED.hops[2:]))
    assert rerouted(PLAIN, SPLICED) == rerouted(SPLICED, PLAIN) == []
    assert rerouted(SPLICED, other_inside) == ["a"]
    assert rerouted(PLAIN, PLAIN._replace(destination="198.51.100.2")) == ["a"]
