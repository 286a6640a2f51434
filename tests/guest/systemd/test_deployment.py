"""The docs, on two hosts under a live systemd. One boot serves all the tests, in their order."""

import json
import re

import pytest

from tests.support.docs import CHECKOUT, Page
from tests.support.lab.guest.uml import KERNEL
from tests.support.systemd.deployment import (
    EDGE,
    cause_an_incident,
    deploy,
    reconfigure,
    wait_for_joins,
    with_sources,
)
from tests.support.systemd.hosts import booted

pytestmark = [pytest.mark.lab, pytest.mark.needs(KERNEL)]

PAGE = Page("deployment.md")


@pytest.fixture(scope="module")
def hosts():
    with booted("current") as (fra, ams):
        config = deploy(PAGE, fra, ams)
        cause_an_incident(fra)
        yield fra, ams, config


def test_the_documented_install_finds_the_join_and_starts_at_boot(hosts):
    fra, ams, _ = hosts
    wait_for_joins(fra, "ams", EDGE)
    fra.run("systemctl is-enabled monitord")
    ams.run("systemctl is-enabled monitord-agent")
    assert fra.unit("monitord")["NRestarts"] == ams.unit("monitord-agent")["NRestarts"] == "0"


def test_every_command_of_the_runbook(hosts):
    fra, runbook = hosts[0], Page("runbook.md")
    done = {command: fra.run(command) for command in (*runbook.commands(), *runbook.unread_blocks)}
    assert "incident 1" in done["monitord events"].stdout
    assert "incident 1" in done["journalctl -u monitord"].stdout
    assert "is valid: 2 sources" in done["monitord check"].stdout
    assert re.search(r'Status: "Round \d+: success', done["systemctl status monitord"].stdout)
    assert json.loads(fra.run("cat /etc/monitord/tree.json").stdout)["primary"] == "fra"
    assert not any(each.stderr for each in done.values())


def test_the_commands_after_an_edit(hosts):
    fra, ams, _ = hosts
    commands = [each for each in PAGE.commands("Change the config") if "&&" in each]
    for host, command in zip([fra, ams], commands, strict=True):
        assert "is valid" in host.run(command).stdout
    wait_for_joins(fra, "ams", EDGE)


def test_an_agent_inside_a_namespace(hosts):
    fra, _, config = hosts
    set_up, drop_in, start, sources = PAGE.blocks("An agent inside a namespace")
    fra.run(set_up)
    fra.edit_unit(drop_in)
    assert "warning" not in fra.run(start).stderr
    assert "10.99.72.2:9972" in fra.run("ip netns exec lte ss -ltn").stdout
    assert "9972" not in fra.run("ss -ltn").stdout
    reconfigure(fra, with_sources(config, sources))
    wait_for_joins(fra, "lte", EDGE)


def test_scamper_sources(hosts):
    fra, ams, config = hosts
    local, remote, sources = PAGE.blocks("scamper sources")
    fra.run(local)
    for line in remote.splitlines():
        (fra if line.endswith("# on fra") else ams).run(line)
    reconfigure(fra, with_sources(config, sources))
    wait_for_joins(fra, "branch", EDGE)


def test_no_block_of_the_page_goes_untested():
    page = Page("deployment.md")
    tests = "".join(file.read_text() for file in CHECKOUT.glob("tests/*/systemd/*.py"))
    for heading in re.findall(r'\.blocks\("([^"]+)"\)', tests):
        if f"# {heading}\n" in page.text:
            page.blocks(heading)
    assert not page.unread_blocks
