"""Replay tells moves from other flows by the traces alone."""

import random

import pytest

from monitord.replay import replay
from monitord.round.analyzer import Options
from tests.support.recordings import sample

PRIMARY = "a: 1.2 2.2 3.2 7.2 8.2 9.2"
EARLY, LATE = "b: 4.2 5.2 3.2 7.2 8.2 9.2", "b: 4.2 6.2 11.2 12.2 8.2 9.2"


def replayed(ecmp_paths, flows, origins=None, primaries=None):
    samples = []
    for number, (ecmp_path, flow) in enumerate(zip(ecmp_paths, flows, strict=True)):
        ours = sample(ecmp_path, number * 60.0)
        trace = ours.trace._replace(flow=flow, origin=origins and origins[number])
        samples += [
            sample(primaries[number] if primaries else PRIMARY, number * 60.0),
            ours._replace(trace=trace),
        ]
    return replay(samples, "a", Options())


def moves(*arguments, **options):
    return [(each["shared"], int(each["time"] / 60)) for each in replayed(*arguments, **options).history]


@pytest.mark.parametrize("seed", range(20))
def test_runs_that_each_have_new_ports_are_no_move(seed):
    ecmp_paths = random.Random(seed).choices([EARLY, LATE], k=60)
    result = replayed(ecmp_paths, range(60))
    assert (result.history, len(result.report.topology.joins["b", "198.18.9.2"].other_routers)) == ([], 1)


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("weights", [(1, 1), (3, 1)])
def test_flows_that_a_nat_shuffles_are_no_move(seed, weights):
    ecmp_paths = random.Random(seed).choices([EARLY, LATE], weights, k=100)
    assert moves(ecmp_paths, [number % 16 for number in range(100)]) == []


def test_a_path_that_comes_back_beside_the_new_one_is_no_move():
    ecmp_paths = [EARLY] * 20 + [LATE] * 25 + [EARLY, EARLY, LATE, EARLY, LATE, LATE, EARLY, LATE] * 6
    assert moves(ecmp_paths, [number % 16 for number in range(len(ecmp_paths))]) == [("shrank", 21)]


def test_a_path_that_only_ends_sooner_gains_no_redundancy():
    said = [
        shared
        for shared, _ in moves(
            ["b: 4.2 5.2 3.2 7.2 8.2 10.2 9.2"] * 3 + ["b: 4.2 5.2 3.2 7.2 9.2"] * 3,
            [0] * 6,
            primaries=["a: 1.2 2.2 3.2 7.2 8.2 10.2 9.2"] * 6,
        )
    ]
    assert said == ["same"]


def test_runs_that_each_have_new_ports_still_show_a_move():
    assert moves([EARLY] * 12 + [LATE] * 6, range(18)) == [("shrank", 14)]


def test_the_result_is_that_of_the_last_trace_even_before_its_move_is_proven():
    join = replayed([LATE, EARLY], range(2)).report.topology.joins["b", "198.18.9.2"]
    assert (join.shared_range[0], len(join.other_routers), join.match.ours.trace.hops[1].address) == (
        1,
        1,
        "198.18.5.2",
    )


def test_a_branch_that_stops_being_taken_is_a_move():
    assert [shared for shared, _ in moves([EARLY, LATE] * 8 + [LATE] * 20, range(36))] == ["shrank"]


def test_a_flap_in_the_first_cycle_of_flows_does_not_hide_a_later_move_to_the_same_place():
    ecmp_paths = [EARLY] * 3 + [LATE] + [EARLY] * 16 + [LATE] * 20
    assert moves(ecmp_paths, [number % 16 for number in range(40)]) == [("shrank", 21)]


def test_a_new_source_address_is_no_move():
    origins = ["198.18.4.1"] * 5 + ["198.18.4.9"] * 5
    assert moves([EARLY] * 5 + [LATE] * 5, [0] * 10, origins=origins) == []
    assert moves([EARLY] * 5 + [LATE] * 5, [0] * 10, origins=origins[:1] * 10) == [("shrank", 6)]


def test_a_move_in_which_both_paths_change_next_to_silent_hops():
    primaries = ["a: 1.2 2.2 * * 3.2 8.2 9.2"] * 4 + ["a: 1.2 2.2 * * 13.2 8.2 9.2"] * 4
    ecmp_paths = ["b: 4.2 5.2 6.2 14.2 9.2"] * 4 + ["b: 4.2 15.2 * * 13.2 8.2 9.2"] * 4
    assert moves(ecmp_paths, [0] * 8, primaries=primaries) == [("grew", 5)]


def test_one_trace_on_another_path_is_no_move_there_or_back():
    ecmp_paths = [EARLY] * 20 + [LATE] + [EARLY] * 6
    assert moves(ecmp_paths, [number % 16 for number in range(len(ecmp_paths))]) == []
