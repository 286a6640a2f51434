"""A doubt blocks "apart" only if it could change the answer. Each rule also meets the case where it would."""

import pytest

from monitord.config import Expectation
from monitord.owners.origins import Origins
from monitord.replay import replay
from monitord.round.analyzer import Analyzer, Options
from monitord.sharing.observation import Observation
from monitord.views.names import Names
from monitord.views.verdicts import verdict_documents
from probes.model import TraceEnd
from tests.support.owners import ThirdOctet
from tests.support.recordings import sample

OWNERS = ThirdOctet()
# AS 9 has the receiver. a buys from AS 1, and b from AS 2.
A, B = "a: 1.2 1.34 1.66 9.2 9.200", "b: 2.2 2.34 2.66 9.66 9.200"


def trace(line, flow=0):
    """A line that ends in ` !` is of a trace to which the receiver did not answer."""
    made = sample(line.removesuffix(" !"))
    end = TraceEnd.SILENCE if line.endswith(" !") else TraceEnd.ARRIVED
    return made._replace(trace=made.trace._replace(end=end, flow=flow))


def finding(*rounds, database=OWNERS, **options):
    """Each round is a tuple of lines, and has a flow of its own, as Atlas's do."""
    samples = [trace(line, number % 16) for number, lines in enumerate(rounds) for line in lines]
    report = replay(samples, None, Options(**options), database=database).report
    findings = verdict_documents(report, Names())[0]["findings"]
    return next((each["standing"], each["text"]) for each in findings if "198.18.9.200" in each["receivers"])


@pytest.mark.parametrize(
    ("paths", "assumed"),
    [
        (("a: 1.2 1.34 1.34 1.66 9.2 9.200", B), "a tunnel on the path from a stays in net1 (AS 1)"),
        (("a: 1.2 * * 1.66 9.2 9.200", "b: 2.2 * * 2.66 9.66 9.200"), None),
        (
            ("a: 1.2 1.34 9.2 9.34 9.200 !", "b: 2.2 2.34 9.66 9.98 9.200 !"),
            "the last hop seen stays in net9",
        ),
        (("a: 1.2 1.34 9.2 9.200", "b: 2.2 2.34 9.66 9.98 9.200 !"), "the last hop seen stays in net9"),
        (("a: 1.2 1.34 9.2 10.0.0.1 9.200 !", "b: 2.2 2.34 9.66 9.98 9.200 !"), "stays in net9"),
        (("a: 1.2 1.34 * * 3.2 3.34 9.2 9.200", B), "show no owner lie in net1 (AS 1) or net3 (AS 3)"),
        (("a: 1.2 1.34 * 3.2 3.34 9.2 9.200", "b: 2.2 2.34 150.1 4.2 4.34 9.66 9.200"), "no owner"),
    ],
)
def test_what_is_unseen_where_the_other_path_never_goes_blocks_nothing_and_is_said(paths, assumed):
    standing, text = finding(paths)
    assert standing == "apart"
    assert assumed in text if assumed else "assuming" not in text


@pytest.mark.parametrize(
    "paths",
    [
        pytest.param(("a: 1.2 1.34 9.2 9.2 9.200", B), id="a tunnel up to the receiver's network"),
        pytest.param(("a: 1.2 1.34 * 9.2 9.200", B), id="silence that may be b's carrier"),
        pytest.param(("a: 1.2 1.34 10.0.0.1 9.2 9.200", B), id="a private hop that may be b's carrier"),
        pytest.param(("a: 1.2 1.34 * 3.2 9.2 9.200", B), id="the next network is only one address"),
        pytest.param(("a: 1.2 1.34 * 7.1 9.2 9.200", B), id="the next network is an exchange"),
        pytest.param(
            ("a: 1.2 1.34 * 3.2 3.34 9.2 9.200", "b: 2.2 2.34 * 4.2 4.34 9.66 9.200"),
            id="a silent network that both cross, and leave by different ones",
        ),
        pytest.param(
            ("a: 1.2 1.34 150.1 3.2 3.34 9.2 9.200", "b: 2.2 2.34 150.65 4.2 4.34 9.66 9.200"),
            id="a network that both cross, and that announces no links",
        ),
        pytest.param(("a: 1.2 1.34 9.2 9.200 !", "b: 2.2 2.34 9.200 !"), id="only one path gets there"),
        pytest.param(("a: 1.2 9.200", "b: 2.2 2.34 9.66 9.98 9.200 !"), id="a proxy answers the other"),
        pytest.param(
            ("a: 9.2 9.200 !", "b: 9.66 9.98 9.200 !"), id="the receiver's carrier sells both lines"
        ),
        pytest.param(
            ("a: 1.2 1.34 150.1 9.200", "b: 2.2 2.34 150.1 9.200"), id="one link of no known network"
        ),
    ],
)
def test_what_is_unseen_where_the_other_path_may_be_gives_no_all_clear(paths):
    assert finding(paths)[0] != "apart"


def test_a_tunnel_in_a_network_that_both_cross_keeps_share_no_router_unsettled():
    def broken(other):
        expectation = Expectation(name="diverse", sources=["a", "b"], share_no="router")
        samples = [trace("a: 1.2 3.2 3.34 3.34 3.66 9.2 9.200"), trace(other)]
        traces = {each.pair: each.trace for each in samples}
        receivers = {"198.18.9.200": "198.18.9.200"}
        seen = Observation(("a", "b"), receivers, traces, lambda *_: True, origins=Origins(OWNERS))
        return Analyzer(Options(expectations=[expectation])).conclude(seen, 0).outcomes[0].broken

    assert broken(B) is False
    assert broken("b: 2.2 3.130 3.162 3.194 9.66 9.200") is None


def balanced(number, upper="1.34", lower="1.98"):
    return f"a: 1.2 {lower if number % 2 else upper} 1.66 9.2 9.200"


def test_a_balancer_on_the_way_to_another_receiver_blocks_nothing():
    def to_another(number):
        return f"a: 1.2 1.34 5.2 {'5.34' if number % 2 else '5.98'} 5.66 8.2 8.200"

    rounds = [(A, B, to_another(number), "b: 2.2 8.66 8.200") for number in range(4)]
    for database in (OWNERS, None):
        standing, text = finding(*rounds, database=database)
        assert (standing, "on the 4 flows seen" in text) == ("apart", True)


def test_a_diamond_that_another_receivers_path_shows_on_this_one_is_a_doubt():
    lines = (A, B, "a: 1.2 1.98 1.66 8.2 8.200")
    assert "load balancing was seen" in finding(lines, database=None)[1]
    assert "the flows from a part only in net1" in finding(lines)[1]
    assert finding((A, B, "a: 1.2 5.2 1.66 8.2 8.200"))[0] == "unknown"


def test_enough_recorded_flows_rule_out_another_branch_and_a_few_do_not():
    def after(count):
        return finding(*[(balanced(number), B) for number in range(count)], database=None)

    assert after(4)[0] == "unknown"
    assert (after(16)[0], "on the 16 flows seen" in after(16)[1]) == ("apart", True)


def test_a_few_flows_that_part_between_networks_give_no_all_clear():
    rounds = [(f"a: 1.2 1.34 {3 + number % 2}.2 {3 + number % 2}.34 9.2 9.200", B) for number in range(4)]
    assert finding(*rounds)[0] == "unknown"


def via(carrier):
    return f"a: 1.2 1.34 {carrier}.130 {carrier}.162 9.2 9.200"


def test_a_network_that_only_some_flows_cross_is_called_so():
    standing, text = finding(*[(via(2 if number % 4 == 1 else 3), B) for number in range(16)])
    assert (standing, "share net2 (AS 2) from hop 3 of a on some flows" in text) == ("shared", True)


def test_a_network_that_no_flow_crosses_any_longer_is_called_so():
    rounds = [(via(2 if number < 24 and number % 2 else 3), B) for number in range(44)]
    assert "shared net2 (AS 2) from hop 3 of a in earlier traces, but no longer" in finding(*rounds)[1]
    assert "no longer" not in finding(*rounds[:26])[1]


def test_an_address_on_both_paths_is_named_ahead_of_a_general_doubt():
    rounds = [
        (f"a: 1.2 {'1.34' if n % 2 else '5.2'} 1.66 3.2 9.34 9.200", "b: 2.2 2.34 3.2 9.34 9.200")
        for n in range(4)
    ]
    text = finding(*rounds)[1]
    assert 0 < text.index("198.18.3.2") < text.index("load balancing")


def test_a_shared_network_is_told_with_the_address_that_both_show():
    _, text = finding(("a: 1.2 3.2 3.34 3.66 9.200 !", "b: 2.2 3.130 3.162 3.66 9.200 !"))
    assert "share net3 (AS 3)" in text and "198.18.3.66" in text


def test_a_network_is_seen_to_be_shared_though_the_receiver_answers_only_one_source():
    standing, text = finding(("a: 1.2 3.2 3.34 9.2 9.200", "b: 2.2 3.130 3.162 9.200 !"))
    assert (standing, "share net3 (AS 3)" in text) == ("shared", True)


def test_a_source_to_which_nothing_answers_is_apart_from_nobody():
    standing, text = finding((A, "b: 9.200 !"))
    assert (standing, "nothing on the way answers b" in text) == ("unknown", True)
