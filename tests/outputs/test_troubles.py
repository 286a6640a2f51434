import json

import pytest

from monitord.cli.display import Display
from monitord.daemon.news_log import NewsLog
from monitord.daemon.status import status_line
from monitord.model.health import EndedTrouble, Ending, PathHealth, TroubleKind
from monitord.model.report import Vitals
from monitord.views import incidents
from monitord.views.document import topology_document, topology_json
from monitord.views.names import Names
from monitord.views.troubles import summary, trouble_document
from tests.support.published import BRANCHING, JOINING, JOINING_ALIAS, event, measured, report, trouble

NAMES = Names({"core": [JOINING_ALIAS], "mid": [BRANCHING]})
ONLY_FRA = (("fra", "shop"), ("fra", "mail"))


def test_a_shared_link():
    document = json.loads(json.dumps(trouble_document(trouble(), NAMES)))
    assert document["summary"] == (
        f"The link from core ({JOINING}) to mid ({BRANCHING}) drops 20% of round trips. "
        "It hurts fra and ams toward shop and mail, and failing over will not help."
    )
    assert (document["from"], document["to"]) == ([JOINING, JOINING_ALIAS], [BRANCHING])
    assert (document["from_name"], document["to_name"]) == ("core", "mid")
    assert (document["kind"], document["amount"], document["since"]) == ("loss", 0.2, 900.0)
    assert document["pairs"][1] == {"source": "fra", "receiver": "mail"}


@pytest.mark.parametrize(
    ("spared", "unproven", "verdict", "words"),
    [
        ([["ams", "lon"], ["ams"]], [[], []], "helps", "Failing over helps: ams still reaches them well."),
        ([["ams"], ["lon"]], [[], []], "helps", "but no one source reaches all."),
        ([["ams"], []], [[], []], "partly", "ams still reaches it well. It will not help toward mail."),
        ([["ams"], []], [[], ["ams"]], "partly", "Whether it helps toward mail is not known."),
        ([[], []], [["ams"], ["ams"]], "unknown", "whether failing over helps is not known."),
        (
            [[], []],
            [[], ["ams"]],
            "unknown",
            "not help toward shop. Whether it helps toward mail is not known.",
        ),
        ([], [], "unknown", "whether failing over helps is not known."),
        ([[], []], [[], []], "useless", "and failing over will not help."),
    ],
)
def test_advice_goes_no_further_than_what_was_measured(spared, unproven, verdict, words):
    spared, unproven = (dict(zip(("shop", "mail"), each, strict=False)) for each in (spared, unproven))
    document = trouble_document(trouble(pairs=ONLY_FRA, spared=spared, unproven=unproven), NAMES)
    assert document["failover"] == verdict
    assert document["summary"].endswith(words)


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"kind": TroubleKind.DELAY, "amount": 0.0234}, "adds 23 ms to each round trip"),
        ({"kind": TroubleKind.OUTAGE, "amount": 1.0}, "lets nothing through"),
        ({"amount": 0.006}, "drops 0.6% of"),
        ({"last_fine": ()}, "The link from source fra to mid"),
        ({"first_hurt": (), "between": ((), ())}, f"3 links from core ({JOINING}) to a silent router"),
        ({"may_be_the_receiver": True}, "to receiver shop drops"),
        ({"may_be_the_receiver": True}, "may lie in the receiver itself"),
        ({"may_be_the_way_back": True}, "may lie on the way back"),
        ({"stale": True}, "last known state"),
        ({"pairs": [("fra", f"r{n}") for n in range(2000)]}, "toward 2,000 receivers (such as r0 and r1),"),
    ],
)
def test_words(fields, words):
    assert words in summary(trouble(**fields), NAMES)
    assert words not in summary(trouble(), NAMES)


def test_the_topology_document_is_the_same_whole_and_in_pieces():
    paths = measured(("fra", "ams"), [f"r{n}" for n in range(60)]) | {
        ("fra", "r0"): PathHealth(None, 3, 2, 0.5)
    }
    published = report(paths=paths, troubles=(trouble(),), looks_for_troubles=True)
    document = json.loads("".join(topology_json(published, NAMES)))
    assert document == topology_document(published, NAMES)
    assert (document["troubles"], document["looks_for_troubles"]) == (
        [trouble_document(trouble(), NAMES)],
        True,
    )
    silent = {"source": "fra", "receiver": "r0", "rtt": None, "probes": 3, "lost": 2, "recent_loss": 0.5}
    assert (len(document["paths"]), document["paths"][0], document["paths"][1]["rtt"]) == (
        120,
        silent,
        0.012919,
    )


def test_the_log_tells_the_start_new_advice_and_the_end(caplog):
    caplog.set_level("INFO")
    log, helped = NewsLog(), trouble(spared={"shop": ("lon",), "mail": ("lon",)})
    for each in (trouble(), trouble(amount=0.3), helped, helped):
        log.note(report(troubles=(each,)), NAMES)
    log.note(report(ended_troubles=(EndedTrouble(helped, Ending.AVOIDED),)), NAMES)
    assert [each.partition(":")[0] for each in caplog.messages] == [
        *("trouble 1", "trouble 1 changed", "trouble 1 ended")
    ]
    assert caplog.messages[-1].endswith("the fault itself may remain.")


def test_the_status_line_and_the_terminal(capsys):
    published = report(troubles=(trouble(pairs=(("fra", "\x1b[2J[red]"),)), trouble(2, TroubleKind.DELAY)))
    assert (
        status_line("Round 3: success", published, Vitals()) == "Troubles: 2 (loss, delay). Round 3: measured"
    )
    Display(NAMES).topology(published)
    Display(NAMES).troubles((), [EndedTrouble(trouble(), each) for each in Ending])
    shown = capsys.readouterr().out
    assert "Trouble 1, since 1970-01-01 00:15:00 UTC: The link from core" in shown
    assert r"toward \x1b[2J[red]" in shown
    assert (shown.count("ended: The loss on"), shown.count("has cleared")) == (len(Ending), 1)


@pytest.mark.parametrize(
    ("moved", "times", "told"),
    [
        ("source", [(0.010, 0.033)], "round trips from ams rose by 23 ms"),
        ("primary", [(0.050, 0.020), (0.050, 0.010)], "round trips from fra fell by 30 ms to 40 ms"),
        ("source", [(0.010, 0.033), (0.010, 0.011)], "round trips from ams rose by 23 ms on 1 of 2 paths"),
        ("source", [(0.001, 0.004), (0.200, 0.210), (None, 0.3), (0.3, None)], "(before: at 192.0.2.1)"),
    ],
)
def test_a_reroutes_change_of_delay_is_told_for_the_path_that_moved(moved, times, told):
    events = [event(number, moved=moved) for number in range(len(times))]
    mover, other = ("rtt", "other_rtt") if moved == "source" else ("other_rtt", "rtt")
    for each, (old, new) in zip(events, times, strict=True):
        each["before"] |= {mover: old, other: 0.01}
        each["after"] |= {mover: new, other: 0.5}
    assert incidents.summary(events, NAMES).endswith(f"{told}.")
