import pytest

from monitord.lab.scenario import Scenario
from monitord.model.health import TroubleKind
from tests.support.faults import ends
from tests.support.guest_delay import troubles_with_netem

pytestmark = [pytest.mark.lab, pytest.mark.needs("linux.uml")]


def test_netems_delay_is_placed_on_its_link_and_clears(guest):
    network = Scenario()
    network.chain("access", "core", "edge")
    network.source("office", "access")
    network.receiver("shop", "edge")
    [trouble], afterwards = guest.call(troubles_with_netem, network, ("core", "edge"))
    assert (trouble.kind, ends(network, trouble), afterwards) == (TroubleKind.DELAY, ("core", "edge"), ())
    assert trouble.amount == pytest.approx(0.02, abs=0.008)
