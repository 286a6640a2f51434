import logging

from hypothesis import given
from hypothesis import strategies as st

from monitord.replay import replay
from monitord.round.analyzer import Options
from probes.evidence import Evidence
from probes.routers.evidence.claims import Apart, Mark, Same
from probes.routers.graph.groups import Groups
from tests.support.recordings import sample


def weighed(*claims):
    groups = Groups()
    groups.weigh(claims)
    return groups


def test_two_interfaces_are_joined_by_the_weakest_claim_between_them():
    groups = weighed(Same("x", "y", Evidence.MERCATOR), Same("y", "z", Evidence.FAR_END))
    assert groups.relation("x", "y") == (True, True, "mercator")
    assert groups.relation("x", "z") == groups.relation("z", "y") == (True, True, "far-end")


def test_a_contradiction_drops_the_less_trusted_claim():
    weaker = Same("y", "z", Evidence.FAR_END)
    groups = weighed(Apart(("x", "z"), Evidence.ONE_PATH), Same("x", "y", Evidence.MERCATOR), weaker)
    assert groups.relation("y", "z") == (False, True, "one-path")
    assert list(groups.dropped) == [weaker]


def test_a_trait_in_which_one_routers_interfaces_differ_tells_nothing():
    marks = [Mark(key, "distance", value, Evidence.RETURN_DISTANCE) for value, key in enumerate("xyz")]
    assert weighed(*marks).relation("x", "z") == (False, True, "return-distance")
    assert weighed(Same("x", "y", Evidence.OPERATOR), *marks).relation("x", "z") is None


pairs = st.lists(st.sampled_from("abcdef"), min_size=2, max_size=2, unique=True).map(tuple)


@given(st.lists(pairs, max_size=4), st.lists(pairs, max_size=12))
def test_no_chain_of_aliases_joins_what_is_known_to_be_apart(apart, same):
    groups = weighed(
        *(Apart(each, Evidence.ONE_PATH) for each in apart), *(Same(*each, Evidence.IP_ID) for each in same)
    )
    assert not any(groups.relation(*each).same for each in apart)
    assert all(
        groups.relation(*each).same == (Same(*each, Evidence.IP_ID) not in groups.dropped) for each in same
    )


def test_two_hops_of_one_path_are_not_aliases_even_if_the_operator_says_so(caplog):
    x, y = "198.18.1.1", "198.18.2.1"
    with caplog.at_level(logging.WARNING):
        graph = replay(
            [sample("a: 1.1 2.1 200.9")] * 3, None, Options(aliases=[[x, y]])
        ).report.topology.graph
    assert graph.router(x).addresses == (x,)
    assert caplog.text.count("listed as one router") == 1


def test_a_loop_proves_no_two_routers():
    x, y = "198.18.1.1", "198.18.2.1"
    graph = replay([sample("a: 1.1 2.1 1.1 200.9")], None, Options(aliases=[[x, y]])).report.topology.graph
    assert graph.router(x).addresses == (x, y)
