"""What a sample keeps of round trips and lost probes."""

import json

import pytest

from monitord.replay.samples import Timing, condense, pack_timings

HEADER = "traceroute to 203.0.113.7 (203.0.113.7), 30 hops max\n 1  192.0.2.1  1 ms\n"


@pytest.fixture
def timings(one):
    return lambda text: condense([one(text)])[0].timings()


def counts(timings):
    return {ttl: (each.answered, each.sent) for ttl, each in timings.items()}


@pytest.mark.parametrize(
    ("name", "expected", "last_ms"),
    [
        ("linux.txt", [(3, 3), (0, 3), (3, 3), (2, 3), (3, 3)], [12.004, 12.11, 11.987]),
        ("tracert.txt", [(3, 3), (0, 3), (3, 3), (2, 3), (2, 3)], [12, 12]),
        ("mtr.txt", [(10, 10), (0, 10), (10, 10), (7, 10), (10, 10)], [12.1]),
        ("cisco.txt", [(3, 3), (0, 3), (3, 3), (2, 3), (2, 3)], [12, 13]),
        ("mikrotik.txt", [(3, 3), (0, 3), (3, 3), (2, 3), (3, 3)], [12.1]),
        ("pathping.txt", [(100, 100), (0, 100), (100, 100), (70, 100), (100, 100)], [12]),
        ("tracepath.txt", [(2, 2), (0, 3), (1, 1), (1, 1), (1, 1)], [12.004]),
        ("mtr.raw", [(2, 2), (0, 2), (2, 2), (1, 2), (2, 2)], [12.1]),
        *(
            (name, [(10, 10), (0, 10), (10, 10), (7, 10), (10, 10)], [12])
            for name in ("winmtr.txt", "mtr.csv", "mtr.xml", "trippy.json")
        ),
        ("atlas.jsonl", [(2, 2), (0, 2), (3, 3), (1, 2), (1, 1)], [12]),
    ],
)
def test_each_ttl_has_its_counts_and_times(timings, sample, name, expected, last_ms):
    found = timings(sample(name))
    assert counts(found) == dict(enumerate(expected, 1))
    assert [rtt * 1000 for rtt in found[5].rtts] == pytest.approx(last_ms, rel=1e-3)


def test_silence_and_refusals_at_the_end_count_as_lost(timings):
    found = timings(HEADER + " 2  * * *\n 3  192.0.2.1  3000 ms !H *\n")
    assert (counts(found), found[3].rtts) == ({1: (1, 1), 2: (0, 3), 3: (0, 2)}, ())


def test_the_destination_has_one_row_and_five_times_at_most(timings):
    found = timings(HEADER + f" 2  203.0.113.7{'  2 ms' * 9}\n 3  * * *\n")
    assert (list(found), found[2]) == ([1, 2], Timing(9, 9, (0.002,) * 5))


@pytest.mark.parametrize(("probes", "first", "second"), [(9, 1, 2), (12, 3, 3)])
def test_scampers_attempts(timings, probes, first, second):
    hops = [{"addr": f"192.0.2.{ttl}", "probe_ttl": ttl, "probe_id": ttl} for ttl in (1, 2, 2)]
    trace = {"type": "trace", "dst": "203.0.113.7", "attempts": 3, "hop_count": 4, "hops": hops}
    found = timings(json.dumps(trace | {"probe_count": probes}))
    assert counts(found) == {1: (1, first), 2: (1, second), 3: (0, 3), 4: (0, 3)}


def test_figures_too_large_to_pack_are_scaled(one):
    packed = pack_timings({1: Timing(10**6, 200_000, (1e9,))})
    sample = condense([one(HEADER)])[0]._replace(packed_timings=packed)
    assert sample.timings() == {1: Timing(65535, 13107, (65.504,))}


@pytest.mark.parametrize("loss", ["3.00E+01", "\uff13\uff10", "30%", '"30,00"'])
def test_mtrs_loss_is_read_however_a_spreadsheet_spells_it(timings, sample, loss):
    assert counts(timings(sample("mtr.csv").replace(",30.00,", f",{loss},")))[4] == (7, 10)


@pytest.mark.parametrize("loss", ["", "NaN", "#VALUE!"])
def test_a_damaged_loss_is_named_and_not_taken_for_none(read, sample, loss):
    _, problems = read(sample("mtr.csv").replace(",30.00,", f",{loss},"))
    assert "Loss% is" in str(problems[0])
