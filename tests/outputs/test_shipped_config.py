import json
import re
import subprocess
import sys
from urllib.request import Request, urlopen

import pytest
import yaml

from tests.support.prometheus import SHIPPED, alertmanager, eventually, get_json, webhook

GRAFANA = SHIPPED.parent / "grafana"
DOCS = SHIPPED.parents[1] / "docs"
RULES = [
    rule
    for group in yaml.safe_load((SHIPPED / "alerts.yml").read_text())["groups"]
    for rule in group["rules"]
]


@pytest.mark.needs("promtool", "amtool")
@pytest.mark.parametrize(
    "command",
    [
        "promtool check config prometheus.yml",
        "promtool test rules alerts_test.yml",
        "amtool check-config alertmanager.yml",
    ],
)
def test_the_tools_accept_the_files(command):
    done = subprocess.run(command.split(), cwd=SHIPPED, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_each_rule_has_a_runbook_section_and_is_tested_silent_and_firing():
    tests = yaml.safe_load((SHIPPED / "alerts_test.yml").read_text())["tests"]
    cases = {(c["alertname"], "exp_alerts" in c) for test in tests for c in test.get("alert_rule_test", [])}
    assert cases == {(rule["alert"], firing) for rule in RULES for firing in (False, True)}
    sections = re.findall(r"^## (\w+)$", (DOCS / "runbook.md").read_text(), re.MULTILINE)
    links = {rule["annotations"]["runbook"] for rule in RULES}
    assert sorted(f"docs/runbook.md#{each.lower()}" for each in sections) == sorted(links)


def test_the_dashboard_is_what_its_generator_prints():
    printed = subprocess.check_output([sys.executable, GRAFANA / "generate.py"])
    assert json.loads(printed) == json.loads((GRAFANA / "monitord.json").read_text())


@pytest.mark.needs("prometheus-alertmanager")
def test_of_one_reroutes_alerts_only_the_gravest_is_left_and_other_reroutes_keep_theirs(tmp_path):
    pair, path = {"source": "lte", "other": "fibre"}, {"source": "lte", "receiver": "shop"}
    helpers = [("SameReroute", pair | {"mutes": "sharing"}), ("SameReroute", path | {"mutes": "moves"})]
    muted = [("SourcesShare", pair), ("JoinChanged", path), ("SharingChanged", path), ("MergeChanged", path)]
    left = [
        ("ExpectationBroken", {"expectation": "apart", "receiver": "shop"}),
        ("SourcesShare", pair | {"other": "dsl"}),
        ("JoinChanged", path | {"receiver": "mail"}),
    ]

    def labels(alerts):
        return [{"alertname": f"Monitord{name}", "instance": "here", **rest} for name, rest in alerts]

    def inhibited():
        return [each["labels"] for each in get_json(f"{url}/api/v2/alerts") if each["status"]["inhibitedBy"]]

    body = json.dumps([{"labels": each} for each in labels(helpers + muted + left)]).encode()
    with webhook() as hook, alertmanager(tmp_path, hook.url) as url:
        urlopen(
            Request(f"{url}/api/v2/alerts", body, {"Content-Type": "application/json"}), timeout=30
        ).close()
        eventually(lambda: len(inhibited()) >= len(muted), "the inhibitions")
        assert sorted(map(sorted, map(dict.items, inhibited()))) == sorted(
            map(sorted, map(dict.items, labels(muted)))
        )
