"""The address that probes leave with. The contract test has raw sockets under a changing one."""

import json
import socket

import pytest

from probes.model import Probe, Protocol
from probes.netns import entered
from tests.sockets.networks import PATIENCE, renumber, route_back
from tests.support.fleet import wait_until

pytestmark = pytest.mark.lab

PREFIX, STABLE = "2001:db8:77::/64", "2001:db8:77::5"


async def origins(prober, lab, protocols=(Protocol.UDP,)):
    replies = await prober.send(
        [Probe(lab.scenario.receivers["far"], 1, each) for each in protocols], PATIENCE
    )
    return {reply.origin for reply in replies}


async def test_without_privileges_the_origin_follows_the_hosts_address(own_lab, opened):
    prober = await opened(own_lab, protocol=Protocol.UDP, privileged=False)
    assert await origins(prober, own_lab) == {own_lab.scenario.segment_between("home", "a").addresses["home"]}
    new = renumber(own_lab, "home", "a")
    assert await origins(prober, own_lab) == {new}


@pytest.fixture
def temporary(own_lab):
    """Gives `home` a stable address and a temporary one, which the kernel prefers."""
    segment = own_lab.scenario.segment_between("home", "a")
    device = own_lab.scenario.node("home").interface(segment)
    route_back(own_lab, "home", "a", PREFIX)
    own_lab.sysctl("home", {f"ipv6/conf/{device}/use_tempaddr": 2})
    own_lab.run("home", "ip", "address", "add", f"{STABLE}/64", "dev", device, "mngtmpaddr", "nodad")
    # Deprecated, so that the choice is between the other two.
    first = f"{segment.addresses['home']}/{segment.network.prefixlen}"
    own_lab.run("home", "ip", "address", "change", first, "dev", device, "preferred_lft", "0")

    def usable():
        shown = own_lab.run(
            "home", "ip", "-json", "address", "show", "dev", device, "temporary", "-tentative"
        )
        return [
            each["local"] for link in json.loads(shown) for each in link["addr_info"] if each.get("temporary")
        ]

    [address] = wait_until(usable, "a temporary address", PATIENCE)
    with entered(own_lab.netns("home")), socket.socket(socket.AF_INET6, socket.SOCK_DGRAM) as ordinary:
        ordinary.connect((own_lab.scenario.receivers["far"], 9))
        assert ordinary.getsockname()[0] == address
    return address


@pytest.mark.parametrize("version", [6])
@pytest.mark.parametrize("privileged", [True, False])
async def test_a_stable_address_is_preferred_unless_another_is_set(own_lab, temporary, opened, privileged):
    protocols = tuple(Protocol) if privileged else (Protocol.UDP,)
    for source_address, expected in [(None, STABLE), (temporary, temporary)]:
        options = {"protocol": Protocol.UDP, "privileged": privileged, "source_address": source_address}
        prober = await opened(own_lab, **options)
        assert await origins(prober, own_lab, protocols) == {expected}
        await prober.close()
