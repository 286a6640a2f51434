import gzip
import re
import subprocess
from dataclasses import replace

import pytest
from prometheus_client.parser import text_string_to_metric_families

from monitord.model.health import HopHealth, PathHealth, TroubleKind
from monitord.model.report import Caution, CautionKind, Changes, Join, Outcome, SourceFacts, Status
from monitord.views import metrics
from monitord.views.names import Names
from probes.exits import Exit
from probes.match import Sameness
from probes.model import ProberStats
from tests.support.owners import with_owners
from tests.support.prometheus import SHIPPED
from tests.support.published import BRANCHING, JOINING, in_doubt, report, trouble, view

ODD = 'a "b" \\n {c}=,\n<é>'


@pytest.fixture(autouse=True)
def patient(monkeypatch):
    monkeypatch.setattr(metrics, "PATIENCE_SECONDS", 60)


@pytest.fixture
def troubled():
    published = report(
        ("fra", "ams", ODD),
        ("shop", ODD),
        reachable=frozenset({("fra", "shop")}),
        down={ODD: "no route"},
        unresolved={ODD: "no such name"},
        join_changes={("ams", "shop"): Changes(3, 1_700_000_000.25), ("ams", "removed"): Changes(1, 1.0)},
        merge_changes={(ODD, "shop"): Changes(2, 5.0)},
        sharing_changes={("ams", "shop"): Changes(4, 6.0)},
        tree_changes=7,
        outcomes=(Outcome(ODD, "shop", True, ""), Outcome(ODD, ODD, None, ""), Outcome("b", ODD, False, "")),
    )
    published.topology.joins[ODD, ODD] = Join(ODD, ODD, Status.UNKNOWN)
    join, results = in_doubt(published.topology.joins["ams", ODD]), published.topology.results
    published.topology.joins["ams", ODD] = join._replace(
        match=join.match._replace(receiver=Sameness.UNPROVEN)
    )
    results[ODD] = results[ODD]._replace(points_of_failure=None)
    seen = view(published)
    seen.vitals.probers["ams"] = ProberStats(sent=40, strays=2, drops=1)
    seen.vitals.rounds["success"] = 9
    seen.vitals.state_error, seen.vitals.undelivered = "disk full", 4
    return seen


async def scrape(client):
    """name -> {label values, in the order of their names: value}"""
    found = {}
    for family in text_string_to_metric_families(await (await client.get("/metrics")).text()):
        for sample in family.samples:
            assert sample.timestamp is None
            labels = tuple(value for _, value in sorted(sample.labels.items()))
            found.setdefault(sample.name.removeprefix("monitord_"), {})[labels] = sample.value
    return found


async def test_every_metric_has_its_value(connect, troubled):
    found = await scrape(await connect(troubled))
    placed = [("shop", "ams"), (ODD, "ams"), ("shop", ODD)]
    zeros = dict.fromkeys([*placed, (ODD, ODD)], 0)
    expected = {
        "join_info": {("trunk", receiver, JOINING, source, "exact"): 1 for receiver, source in placed}
        | {("", ODD, "", ODD, "unknown"): 1},
        "join_changes_total": zeros | {("shop", "ams"): 3},
        "join_last_change_timestamp_seconds": zeros | {("shop", "ams"): 1_700_000_000.25},
        "join_shared_hops": dict.fromkeys(placed, 2),
        "join_stale": zeros | {(ODD, "ams"): 1},
        "merge_changes_total": zeros | {("shop", ODD): 2},
        "merge_last_change_timestamp_seconds": {("shop", ODD): 5},
        "merge_shared_hops": dict.fromkeys(placed, 2),
        "receiver_reachable": zeros | {("shop", "fra"): 1, (ODD, "fra"): 0},
        "receiver_resolved": {("shop",): 1, (ODD,): 0},
        "receiver_single_points_of_failure": {("shop",): 2},
        "expectation_broken": {(ODD, "shop"): 1, ("b", ODD): 0},
        "source_up": {("fra",): 1, ("ams",): 1, (ODD,): 0},
        "probes_sent_total": {("ams",): 40},
        "stray_replies_total": {("ams",): 2},
        "dropped_replies_total": {("ams",): 1},
        "rounds_total": {("success",): 9, ("partial",): 0, ("timeout",): 0, ("error",): 0},
        "tree_changes_total": {(): 7},
        "interval_seconds": {(): 60},
        "config_last_reload_successful": {(): 1},
        "state_last_write_successful": {(): 0},
        "outbox_notifications": {(): 4},
    }
    assert {name: found.get(name) for name in expected} == expected
    assert found["process_resident_memory_bytes"][()] > 0
    assert [name for name, series in found.items() if JOINING in str(series)] == ["join_info"]


@pytest.fixture
def one_carrier():
    """b and c cross AS 5 by different routers, and the receiver is in AS 9."""
    found = with_owners(
        "a: 1.1 1.2 9.1 9.9", "b: 2.1 5.1 5.2 5.3 9.1 9.9", "c: 3.1 5.101 5.102 5.103 9.1 9.9"
    )
    return view(replace(found, shared_since={(("c", "b"), "198.18.9.9"): 12.5}))


async def test_every_two_sources_have_a_standing_and_name_what_they_share(connect, one_carrier):
    found, to = await scrape(await connect(one_carrier)), "198.18.9.9"
    standings = {("a", "b"): "apart", ("a", "c"): "apart", ("b", "c"): "shared"}
    assert found["pair_standing"] == {
        (other, to, source, each): each == standing
        for (other, source), standing in standings.items()
        for each in ("shared", "unknown", "apart")
    }
    assert found["pair_shared_network_info"] == {("5", "net5", "b", to, "c"): 1}
    assert found["pair_shared_since_timestamp_seconds"] == {("b", to, "c"): 12.5}
    assert {asn for asn, _, _, source in found["path_network_info"] if source == "b"} == {"2", "5", "9"}


async def test_each_number_of_a_company_has_a_series_with_its_name(connect):
    lines = [f"a: 1.1 1.2 {n}.1 {n}.9" for n in (8, 9)] + [f"b: 2.1 2.2 {n}.1 {n}.9" for n in (8, 9)]
    report = with_owners(*lines, companies={"Carrier": [1, 2], "Cloud": [8, 9]})
    found = await scrape(await connect(view(report)))
    assert {each[:2] for each in found["pair_shared_network_info"]} == {("1", "Carrier"), ("2", "Carrier")}
    ends = {(asn, to) for asn, name, to, _ in found["path_network_info"] if name == "Cloud"}
    assert ends == {("8", "198.18.8.9"), ("9", "198.18.9.9")}


async def test_receivers_that_share_a_result_each_get_its_series_whatever_their_names(connect, troubled):
    found = await scrape(await connect(troubled))
    pairs = [("fra", "ams"), ("fra", ODD), ("ams", ODD)]
    assert {labels for labels, value in found["pair_standing"].items() if value} == {
        (other, receiver, source, "shared") for other, source in pairs for receiver in ("shop", ODD)
    }


@pytest.mark.needs("promtool")
async def test_promtool_finds_no_fault(connect, hurt, one_carrier):
    for seen in (hurt, one_carrier, view(), view(report(["fra"], ["shop"]))):
        text = await (await (await connect(seen)).get("/metrics")).read()
        done = subprocess.run(["promtool", "check", "metrics"], input=text, capture_output=True)
        assert (done.returncode, done.stdout + done.stderr) == (0, b"")


async def test_series_follow_the_report_and_vitals_move_between_rounds(connect):
    seen = view()
    client = await connect(seen)
    assert "join_info" not in await scrape(client)
    seen.report = report()
    assert len((await scrape(client))["join_info"]) == 2
    seen.vitals.reload_error = "bad key"
    assert (await scrape(client))["config_last_reload_successful"] == {(): 0}
    seen.report = report(receivers=["shop"])
    assert "mail" not in str(await scrape(client))


@pytest.mark.parametrize(
    ("accepted", "is_gzipped"),
    [("br, gzip", True), ("gzip;q=0.5", True), ("identity", False), ("gzip;q=0, br", False)],
)
async def test_gzip_is_used_only_when_accepted(connect, accepted, is_gzipped):
    client = await connect(view(report()))
    response = await client.get("/metrics", headers={"Accept-Encoding": accepted}, auto_decompress=False)
    body = await response.read()
    assert ("Content-Encoding" in response.headers) == is_gzipped
    text = gzip.decompress(body) if is_gzipped else body
    assert text.count(b"\nmonitord_join_info{") == 2
    assert text.count(b"\nmonitord_build_info{") == 1


async def test_shared_routers_and_their_changes(connect, troubled):
    found = await scrape(await connect(troubled))
    assert found["join_shared_routers"]["shop", "ams"] == 2
    assert found["join_unproven_routers"] == {(ODD, "ams"): float("inf")}
    assert found["sharing_changes_total"]["shop", "ams"] == 4
    assert found["sharing_last_change_timestamp_seconds"] == {("shop", "ams"): 6.0}


@pytest.fixture
def failed_over(troubled):
    way_out, caution = (
        Exit("wwan0", "192.0.2.2", "192.0.2.1"),
        Caution(CautionKind.SAME_UPLINK, "as ams does"),
    )
    troubled.report = replace(
        troubled.report, sources={"fra": SourceFacts(("eth0",), (way_out,), (caution,))}
    )
    return troubled


async def test_what_a_source_stands_for_how_it_leaves_and_its_warnings(connect, failed_over):
    found = await scrape(await connect(failed_over))
    assert found["source_info"] == {
        ("eth0", "primary", "fra"): 1,
        ("", "other", "ams"): 1,
        ("", "other", ODD): 1,
    }
    assert found["source_exit_info"] == {("192.0.2.2", "192.0.2.1", "wwan0", "fra"): 1}
    assert [labels for labels, value in found["source_warning"].items() if value] == [("same-uplink", "fra")]


@pytest.fixture
def hurt(troubled):
    slow = trouble(2, TroubleKind.DELAY, 0.025, pairs=((ODD, ODD),), stale=True)
    troubled.hop_metrics = True
    troubled.report = replace(
        troubled.report,
        paths={("fra", "shop"): PathHealth(0.0123, 50, 2, 0.0), (ODD, ODD): PathHealth(None, 9, 9, 1.0)},
        hops={("fra", JOINING): HopHealth(0.004, 4, 1), (ODD, BRANCHING): HopHealth(None, 2, 2)},
        troubles=(trouble(), slow),
        looks_for_troubles=True,
    )
    return troubled


async def test_round_trips_and_loss_with_those_of_hops_only_on_request(connect, hurt):
    client = await connect(hurt)
    found = await scrape(client)
    assert found["path_rtt_seconds"] == {("shop", "fra"): 0.0123}
    assert found["path_probes_total"] == {("shop", "fra"): 50, (ODD, ODD): 9}
    assert found["path_lost_probes_total"] == {("shop", "fra"): 2, (ODD, ODD): 9}
    assert found["hop_rtt_seconds"] == {(JOINING, "fra"): 0.004}
    assert found["hop_unanswered_ratio"] == {(JOINING, "fra"): 0.25, (BRANCHING, ODD): 1}
    hurt.hop_metrics = False
    assert not [name for name in await scrape(client) if name.startswith("hop_")]


async def test_a_revised_trouble_keeps_the_series_that_its_alert_rests_on(connect, hurt):
    client, loss, delay = await connect(hurt), ("loss", "1"), ("delay", "2")
    found = await scrape(client)
    assert found["troubles"] == {("loss",): 1, ("delay",): 1, ("outage",): 0}
    assert found["trouble_critical"] == {loss: 1, delay: 0}
    assert (found["trouble_loss_ratio"], found["trouble_delay_seconds"]) == ({loss: 0.2}, {delay: 0.025})
    assert (found["trouble_pairs"], found["trouble_stale"]) == ({loss: 4, delay: 1}, {loss: 0, delay: 1})
    assert len(found["path_trouble_info"]) == 5
    hurt.names = Names({"mid": [BRANCHING]})
    hurt.report = replace(hurt.report, troubles=(trouble(amount=0.5, last_fine=()),))
    found = await scrape(client)
    assert (found["trouble_critical"], found["trouble_loss_ratio"]) == ({loss: 1}, {loss: 0.5})
    [(consequences, failover, _, place, _)] = found["trouble_info"]
    assert (failover, place) == ("useless", f"link from source fra to mid ({BRANCHING})")
    assert consequences.endswith("failing over will not help.")
    hurt.report = report()
    assert not [name for name in await scrape(client) if "trouble" in name], "no count of 0 without looking"


@pytest.mark.usefixtures("hurt")
async def test_the_docs_list_every_metric_and_the_rules_use_no_other(connect, failed_over, one_carrier):
    texts = [
        await (await (await connect(each)).get("/metrics")).text() for each in (failed_over, one_carrier)
    ]
    exported = set(re.findall(r"^monitord_\w+", "".join(texts), re.M))
    documented = (SHIPPED.parents[1] / "docs" / "metrics.md").read_text()
    assert set(re.findall(r"`(monitord_\w+)`", documented)) == exported
    assert set(re.findall(r"monitord_\w+", (SHIPPED / "alerts.yml").read_text())) <= exported
