"""`asn_lookup`, against a real DNS server."""

import asyncio
import threading
from ipaddress import ip_network

import pytest

from monitord.cli.one_round import measure
from monitord.lab.demo import demo_scenario
from monitord.lab.kernel import KernelLab
from monitord.owners import cymru, directory
from monitord.owners.directory import Directory
from monitord.views.document import topology_document
from tests.support.lab.announcements import Announcement
from tests.support.lab.dns_server import CymruServer
from tests.support.owners import ThirdOctet
from tests.support.prometheus import eventually
from tests.support.rounds import config_for

ANNOUNCED = [
    Announcement(ip_network(prefix), asn, name)
    for prefix, asn, name in [
        ("198.18.0.0/15", 64500, "WIDE-AS - Wide | Far\x1b[2J"),
        ("198.18.200.0/24", 64502, "Two"),
        ("198.18.200.0/24", 64501, "One"),
        ("2001:db8::/32", 64503, "Six"),
    ]
]


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setattr(cymru, "PATIENCE", 60)
    monkeypatch.setattr(directory, "LONGEST_WAIT", 60)
    with CymruServer(ANNOUNCED) as server:
        yield server


@pytest.mark.lab
def test_each_public_address_that_the_database_lacks_is_asked_once(server):
    asking = Directory()
    asking.configure(ThirdOctet(), looks_up=True)
    public = ["198.19.0.1", "198.18.200.1", "2001:db8::1", "203.0.113.1"]
    assert asking.origins().of(public[0]) is None
    for _ in range(2):
        asking.want([*public, "198.18.1.1", "10.0.0.1", "100.64.0.1", "fd00::1", "host.example"])
        asyncio.run(asking.wait())
    assert [[each[:2] for each in asking.origins().of(address)] for address in public] == [
        [(64500, "Wide | Far[2J")],
        [(64501, "One"), (64502, "Two")],
        [(64503, "Six")],
        [],
    ]
    assert len({name for name in server.asked if "origin" in name}) == len(public)
    asked = len(server.asked)
    asking.want(public)
    assert not asking.service.is_worth_waiting_for and len(server.asked) == asked


@pytest.mark.lab
@pytest.mark.needs("nft")
def test_one_round_waits_for_owners_and_asks_only_if_told_to(server):
    with KernelLab(demo_scenario()) as lab:
        options = {"probe": {"rate": 5000}, "alias_tests": False}
        measure(config_for(lab, **options))
        assert server.asked == []
        _, report, names = measure(config_for(lab, asn_lookup=True, **options))
    join = topology_document(report, names)["joins"][0]
    assert join["shared_networks"] == [{"asn": 64500, "name": "Wide | Far[2J", "certain": True}]
    assert names.asn(join["router"]) == 64500


def test_a_dead_server_is_soon_not_waited_for_nor_asked(caplog):
    now, asked, release = 0.0, [], threading.Event()

    def resolver(name):
        asked.append(name)
        release.wait(60)
        raise OSError("the DNS server does not answer")

    service = cymru.Cymru(resolver, lambda: now)
    service.want(f"192.0.2.{n}" for n in range(250))
    assert service.is_worth_waiting_for
    now += cymru.PATIENCE
    assert not service.is_worth_waiting_for
    release.set()
    eventually(lambda: all(each.name != "owners" for each in threading.enumerate()), "the look-ups")
    assert len(asked) < 4 * cymru.THREADS and service.answers() == {}
    assert "the DNS server does not answer; check /etc/resolv.conf" in caplog.text
