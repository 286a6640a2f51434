"""Round trips need a guest for real delay, and for a wall clock that may be set."""

import pytest

from tests.support.guest_calls import round_trips_over_steps
from tests.support.lab.guest.uml import KERNEL

pytestmark = [pytest.mark.lab, pytest.mark.needs(KERNEL)]


def test_a_step_of_the_kernels_clock_spoils_only_the_probe_in_flight_and_gives_it_no_time(guest):
    *stepped, steady = guest.call(round_trips_over_steps, 0.1, [-0.05, 0.05, -3600, 3600, 0])
    assert stepped == [0, 0, 0, 0]
    assert 0.1 <= steady < 5
