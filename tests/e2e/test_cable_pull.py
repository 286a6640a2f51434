"""An uplink's cable is pulled, and that is followed through Prometheus and Alertmanager to a webhook."""

import subprocess
import sys
from contextlib import ExitStack

import pytest

from monitord.lab.kernel import KernelLab
from tests.support.daemon import RunningDaemon
from tests.support.prometheus import alertmanager, eventually, free_port, prometheus, webhook
from tests.support.uplinks import Host, down, two_uplinks

pytestmark = [pytest.mark.lab, pytest.mark.needs("prometheus", "prometheus-alertmanager")]


OLDER_ALERTS = {"MonitordExpectationBroken", "MonitordReceiverUnreachable"}
# With minutes as seconds, Python's imports alone would be an outage of minutes. So they are done ahead.
SUCCESSOR = """
import monitord.cli, monitord.daemon.core, probes.backends.sockets.templates
probes.backends.sockets.templates.blank_packets()
print("loaded", flush=True)
input()
monitord.cli.main()
"""


class Site:
    """Its primary leaves by the default route. An expectation is broken, and one receiver never answers."""

    def __init__(self, stack, folder, source, device):
        self.source, self.device = source, device
        scenario = two_uplinks()
        for name in ("www", "ftp", "mute"):
            scenario.receiver(name, "edge")
        scenario.node("mute").ignores_probes = True
        self.host = Host(stack.enter_context(KernelLab(scenario)))
        self.host.lab.sysctl("home", {"ipv4/conf/all/ignore_routes_with_linkdown": 1})
        settings = self.host.settings({}, listen=f"127.0.0.1:{free_port()}", interval=0.5)
        self.daemon = stack.enter_context(RunningDaemon(folder, settings))
        with (folder / "daemon.log").open("a") as log:
            command = [sys.executable, "-c", SUCCESSOR, "run", "-c", self.daemon.config]
            self._successor = subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=log
            )
        stack.enter_context(self._successor)
        stack.callback(self._successor.kill)
        self.hook = stack.enter_context(webhook())
        manager_url = stack.enter_context(alertmanager(folder, self.hook.url))
        self.prometheus = stack.enter_context(prometheus(folder, self.daemon.url, manager_url))

    def restart(self):
        assert self._successor.stdout.readline() == b"loaded\n"
        self.daemon.stop()
        self.daemon.process = self._successor
        self._successor.stdin.write(b"\n")
        self._successor.stdin.flush()

    def wait_for_pages(self, names):
        eventually(lambda: names <= {each["groupLabels"]["alertname"] for each in self.hook.bodies}, names)

    def wait_for_a_long_outage(self):
        """Longer than MonitordReceiverUnreachable and MonitordRoundsStale wait."""
        outage = f'count_over_time((monitord_source_up{{source="{self.source}"}} == 0)[1m:1s]) > 12'
        eventually(lambda: self.prometheus.query(outage), "a long outage")


def test_a_pulled_cable_pages_once_names_the_uplink_and_resolves_nothing_even_over_a_restart(tmp_path):
    """Two sites, so that one wait serves for the second uplink's cable and for the primary's."""
    with ExitStack() as stack:
        sites = [Site(stack, tmp_path / each[0], *each) for each in (("lte", "eth1"), ("fibre", "eth0"))]
        for site in sites:
            site.wait_for_pages(OLDER_ALERTS)
            site.hook.bodies.clear()
            site.host.pull_cable(site.device)
        for site in sites:
            site.wait_for_pages({"MonitordSourceDown"})
            site.restart()
            first = eventually(
                lambda site=site: site.daemon.metric("monitord_source_up", "source"), "a scrape"
            )
            assert first[site.source,] == 0
        for site in sites:
            site.wait_for_a_long_outage()
            assert_one_page(site)


def assert_one_page(site):
    bodies = site.hook.bodies
    assert [
        alert["labels"] for each in bodies for alert in each["alerts"] if alert["status"] != "firing"
    ] == []
    [[alert]] = (each["alerts"] for each in bodies if each["groupLabels"]["alertname"] not in OLDER_ALERTS)
    assert (alert["labels"]["alertname"], alert["labels"]["source"]) == ("MonitordSourceDown", site.source)
    assert f"Its uplink is {site.device}." in alert["annotations"]["description"]
    for log in site.daemon.log.split("serving on")[1:]:  # before the restart, and after it
        assert f"source {site.source} is down" in log
    document = site.daemon.topology()
    assert list(down(document)) == [site.source]
    assert all(each["stale"] for each in document["joins"])
    assert site.daemon.events() == []
