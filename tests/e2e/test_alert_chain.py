"""Reroutes and loss in a kernel lab, through the daemon, Prometheus and Alertmanager to a webhook."""

import json
import re
import time
from contextlib import ExitStack
from types import SimpleNamespace

import pytest

from monitord.lab.kernel import KernelLab
from monitord.lab.scenario import Fault
from tests.support.daemon import RunningDaemon
from tests.support.faults import impair
from tests.support.networks import MOVING, STAYING, VAULTS, shops_and_vaults
from tests.support.prometheus import (
    SHIPPED,
    alertmanager,
    eventually,
    free_port,
    get_json,
    prometheus,
    webhook,
)
from tests.support.rounds import settings_for

pytestmark = [pytest.mark.lab, pytest.mark.needs("prometheus", "prometheus-alertmanager")]


def send_through_transit(scenario):
    for receiver in VAULTS:
        scenario.pin("transit", receiver, "east", source="ams")
        scenario.pin("ams-gw", receiver, "transit", source="ams")


def notifications(hook, name, status):
    return [
        each for each in hook.bodies if (each["groupLabels"]["alertname"], each["status"]) == (name, status)
    ]


def inhibited(manager_url, name):
    alerts = get_json(f"{manager_url}/api/v2/alerts", filter=f'alertname="{name}"')
    return [each for each in alerts if each["status"]["inhibitedBy"]]


@pytest.fixture(scope="module")
def chain(tmp_path_factory):
    """Both reroutes have happened, and the daemon's own webhook has been down since before them."""
    folder, scenario, late_port = tmp_path_factory.mktemp("chain"), shops_and_vaults(), free_port()
    with ExitStack() as stack:
        lab = stack.enter_context(KernelLab(scenario))
        hook = stack.enter_context(webhook())
        manager_url = stack.enter_context(alertmanager(folder, hook.url))
        settings = settings_for(
            lab,
            probe={"timeout": "100ms"},  # as each lost probe is waited for
            routers={
                name: sorted(scenario.addresses_of(name)) for name in ("core", "middle", "edge", "transit")
            },
            expectations=[{"name": "apart", "sources": ["fra", "ams"], "max_shared_hops": 4}],
            notify=[{"alertmanager": manager_url}, {"webhook": f"http://127.0.0.1:{late_port}/secret"}],
        )
        daemon = stack.enter_context(RunningDaemon(folder, settings))
        server = stack.enter_context(prometheus(folder, daemon.url, manager_url))
        eventually(lambda: server.query("count_over_time(monitord_join_info[1m]) > 1"), "two scrapes")
        eventually(lambda: server.api("alertmanagers")["activeAlertmanagers"], "Alertmanager's discovery")
        before = server.query("monitord_join_changes_total")
        scenario.set_cost("ams-up", "edge", 50)
        lab.sync()
        eventually(lambda: notifications(hook, "MonitordJoinChanged", "firing"), "the notification")
        # The rule takes the count "before" from ten of its minutes ago.
        eventually(lambda: server.query("monitord_join_shared_routers offset 10s"), "enough history")
        send_through_transit(scenario)
        lab.sync()
        eventually(lambda: notifications(hook, "MonitordSourcesShare", "firing"), "the second notification")
        muted = eventually(lambda: inhibited(manager_url, "MonitordSharingChanged"), "the muted alerts")
        yield SimpleNamespace(
            lab=lab,
            scenario=scenario,
            hook=hook,
            daemon=daemon,
            prometheus=server,
            before=before,
            muted=muted,
            late_port=late_port,
        )


def by_receiver(samples):
    return {labels["receiver"]: value for labels, value in samples}


def test_prometheus_scrapes_a_rise_of_one_for_exactly_the_moved_pairs(chain):
    assert by_receiver(chain.before) == dict.fromkeys([*MOVING, STAYING, *VAULTS], 0)
    after = chain.prometheus.query("monitord_join_changes_total")
    assert by_receiver(after) == {**dict.fromkeys(MOVING, 1), **dict.fromkeys([STAYING, *VAULTS], 0)}
    sharing = chain.prometheus.query("monitord_sharing_changes_total")
    assert by_receiver(sharing) == {**dict.fromkeys([*MOVING, STAYING], 0), **dict.fromkeys(VAULTS, 1)}


def delivered_incidents(chain):
    """The alert of the moved joins, and that of the change above a join."""
    eventually(lambda: len(notifications(chain.hook, "MonitordIncident", "firing")) > 1, "both incidents")
    [moved], [sharing] = (each["alerts"] for each in notifications(chain.hook, "MonitordIncident", "firing"))
    return moved, sharing


def test_direct_delivery_to_alertmanager_is_one_alert_with_router_names(chain):
    alert, _ = delivered_incidents(chain)
    assert re.match(
        r"Redundancy lost: toward shop\d+, shop\d+ and 18 more, ams now meets fra at core .+before: at edge ",
        alert["annotations"]["summary"],
    )
    assert "path that moved: ams\n  shared hops: 2 -> 4" in alert["annotations"]["description"]
    assert alert["annotations"]["redundancy_lost"] == "true"


def test_a_change_above_a_join_that_stays_arrives_by_the_rule_and_by_direct_delivery(chain):
    _, direct = delivered_incidents(chain)
    assert re.match(
        r"Redundancy lost: toward vault\d and vault\d, ams now shares transit \(.+\) with fra",
        direct["annotations"]["summary"],
    )
    assert direct["annotations"]["redundancy_lost"] == "true"
    [notification] = notifications(chain.hook, "MonitordSourcesShare", "firing")
    [alert] = notification["alerts"]
    assert (
        alert["annotations"]["summary"] == "fra and ams now share a router or an uplink, toward 2 receivers."
    )
    assert sorted(alert["labels"]["receiver"] for alert in chain.muted) == VAULTS
    for alert in chain.muted:
        assert "Routers proven to be shared: 2, before: 1." in alert["annotations"]["description"]


def test_a_webhook_that_was_down_gets_the_incidents_later(chain):
    eventually(lambda: "cannot notify the webhook" in chain.daemon.log, "the failure")
    eventually(
        lambda: chain.daemon.metric("monitord_outbox_notifications")[()] == 2, "the waiting notifications"
    )
    with webhook(chain.late_port) as late:
        eventually(lambda: chain.daemon.metric("monitord_outbox_notifications")[()] == 0, "an empty outbox")
    receivers = [sorted(event["receiver"] for event in body["events"]) for body in late.bodies]
    assert receivers == [sorted(MOVING), VAULTS]
    assert "/secret" not in chain.daemon.log


@pytest.fixture(scope="module")
def lossy(chain):
    """The link that both sources now take to the shops loses packets, and that has paged."""
    impair(chain.lab, {("core", "middle"): Fault(loss=0.2)}, one_way=True)
    eventually(lambda: len(notifications(chain.hook, "MonitordTrouble", "firing")) > 1, "both ways' pages")


@pytest.mark.usefixtures("lossy")
def test_every_dashboard_query_gives_data(chain):
    text = (SHIPPED.parent / "grafana" / "monitord.json").read_text()
    text = text.replace("$__rate_interval", "1m").replace("$__range_s", "120").replace("${__range_s}", "120")
    board = json.loads(re.sub(r"\$(instance|source|receiver)\b", ".*", text))
    panels = [panel for panel in board["panels"] if panel["type"] != "row"]
    assert panels
    assert all(panel["targets"] for panel in panels)
    now = time.time()
    for target in [target for panel in panels for target in panel["targets"]] + board["annotations"]["list"]:
        if target.get("instant"):
            found = chain.prometheus.api("query", query=target["expr"])
        else:
            found = chain.prometheus.api(
                "query_range", query=target["expr"], start=now - 120, end=now, step=1
            )
        assert found["result"], target["expr"]
    for variable in board["templating"]["list"]:
        if variable["type"] == "query":
            series, label = re.fullmatch(r"label_values\((.+), (\w+)\)", variable["query"]).groups()
            assert chain.prometheus.api(f"label/{label}/values", **{"match[]": series}), variable["query"]


@pytest.mark.usefixtures("lossy")
def test_a_lossy_shared_link_pages_once_by_each_way_and_resolves_with_the_fault(chain):
    def by_way(status):
        found = notifications(chain.hook, "MonitordTrouble", status)
        return sorted(
            ("rule" if "job" in each["commonLabels"] else "direct", len(each["alerts"])) for each in found
        )

    def placed():
        return [(each["from_name"], each["to_name"]) for each in chain.daemon.topology()["troubles"]]

    eventually(lambda: placed() == [("core", "middle")], "the stretch to narrow")
    assert by_way("resolved") == []
    impair(chain.lab, {})
    eventually(lambda: len(by_way("resolved")) > 1, "the end, both ways")
    assert by_way("firing") == by_way("resolved") == [("direct", 1), ("rule", 1)]
    for each in notifications(chain.hook, "MonitordTrouble", "firing"):
        assert re.match(
            r"The .+ from .+ drops [\d.]+% of round trips\. It hurts .+, and failing over will not help\.$",
            each["commonAnnotations"]["summary"],
        )
    assert re.search(r"trouble \d+ ended: The loss on the link from core .+ has cleared", chain.daemon.log)
    for name in ("MinorTrouble", "ReceiverUnreachable"):
        assert not notifications(chain.hook, f"Monitord{name}", "firing")


def test_twenty_moved_joins_are_one_notification_that_names_the_routers_and_resolves(chain):
    [resolved] = eventually(lambda: notifications(chain.hook, "MonitordJoinChanged", "resolved"), "the end")
    [firing] = notifications(chain.hook, "MonitordJoinChanged", "firing")
    for notification in (firing, resolved):
        assert sorted(alert["labels"]["receiver"] for alert in notification["alerts"]) == sorted(MOVING)
    for alert in firing["alerts"]:
        old, new = re.search(r"moved from (\S+) to (\S+)\. ", alert["annotations"]["description"]).groups()
        assert old in chain.scenario.addresses_of("edge")
        assert new in chain.scenario.addresses_of("core")
    # The health rules are left out: with minutes as seconds, Prometheus's own start trips them.
    for name in (
        "MergeChanged",
        "JoinFlapping",
        "TreeChanged",
        "ExpectationBroken",
        "SharingChanged",
        "SameReroute",
    ):
        assert not notifications(chain.hook, f"Monitord{name}", "firing")
