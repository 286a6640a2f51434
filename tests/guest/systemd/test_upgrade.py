"""The release, installed by its own docs and upgraded by today's, and what can then go wrong."""

import json
import re

import pytest

from tests.support.docs import Page
from tests.support.lab.guest.uml import KERNEL
from tests.support.systemd.deployment import (
    CONFIG,
    EDGE,
    cause_an_incident,
    deploy,
    next_round,
    wait_for_joins,
    with_sources,
)
from tests.support.systemd.hosts import booted
from tests.support.systemd.image import CURRENT, RELEASE

pytestmark = [pytest.mark.lab, pytest.mark.needs(KERNEL)]

PAGE = Page("deployment.md")
IN_A_NAMESPACE = "sources: [{name: fra}, {name: lte, netns: lte}]"


@pytest.fixture(scope="module")
def upgraded():
    """fra, its config, and the events that the release stored. The agent on ams stays the release's."""
    with booted("release") as (fra, ams):
        released = Page(text=fra.run(f"cat {RELEASE}/docs/deployment.md").stdout)
        preamble = re.search(r"^export .*\n", released.text, re.MULTILINE)[0]
        config = deploy(released, fra, ams, preamble=preamble)
        events = cause_an_incident(fra)
        (upgrade,) = PAGE.blocks("Upgrade")
        fra.run(upgrade.replace("SOURCE", f"git+file://{CURRENT}"))
        yield fra, config, events


def facts(events):
    return sorted((each["id"], each["incident"], each["time"], each["receiver"]) for each in events)


def test_the_upgrade_keeps_the_state_and_raises_no_alarm(upgraded):
    fra, _, events = upgraded
    fra.run(f"diff -r -x __pycache__ {CURRENT}/probes /opt/monitord/lib/python3*/site-packages/probes")
    wait_for_joins(fra, "ams", EDGE)
    for _ in range(2):  # as many as confirm a move
        next_round(fra)
    assert facts(fra.api("events")["events"]) == facts(events)
    assert facts(json.loads(fra.run("monitord events --json").stdout)["events"]) == facts(events)
    assert json.loads(fra.run("monitord troubles --json").stdout) == {"troubles": []}
    assert fra.api("moments")["moments"]
    assert fra.unit("monitord")["NRestarts"] == "0"


def test_a_backup_is_restored(upgraded):
    fra, _, events = upgraded
    back_up, restore = Page("operations.md").blocks("State")
    fra.run(f"{back_up}rm /var/lib/monitord/state.db\n{restore}")
    assert facts(fra.api("events")["events"]) == facts(events)


def test_a_token_for_root_alone_fails_the_check_and_the_reload_until_it_is_a_credential(upgraded):
    fra, _, _ = upgraded
    fra.run("chmod 600 /etc/monitord/ams.token")
    refusal = fra.run("monitord check", status=2).stderr
    assert "ams.token: the service monitord cannot read it" in refusal
    fra.wait_for_status("monitord", "^Serving with the old config: /etc/monitord/ams.token")
    (drop_in,) = PAGE.blocks("Secrets as systemd credentials")
    assert drop_in.splitlines()[-1] in refusal
    fra.edit_unit(drop_in, "credential")
    fra.run("monitord check && systemctl restart monitord")
    wait_for_joins(fra, "ams", EDGE)


def test_netns_without_its_drop_in_is_refused_once_and_the_advice_works(upgraded):
    fra, config, _ = upgraded
    fra.write(CONFIG, with_sources(config, IN_A_NAMESPACE))
    fra.wait_for_status("monitord", "^Serving with the old config: source lte: .*CAP_SYS_ADMIN")
    fra.run("systemctl restart monitord", status=1)
    unit = fra.unit("monitord")
    assert (unit["SubState"], unit["ExecMainStatus"], unit["NRestarts"]) == ("failed", "2", "0")
    advice = re.findall(r"\w+=\w+", unit["StatusText"])
    (documented,) = PAGE.blocks("Sources with `netns` or `fwmark`")
    assert advice == documented.partition("# netns\n")[2].split()
    fra.edit_unit("\n".join(["# systemctl edit monitord", "[Service]", *advice]), "netns")
    fra.run("systemctl restart monitord")
    wait_for_joins(fra, "lte", EDGE)
