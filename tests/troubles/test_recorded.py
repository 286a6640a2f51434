import json

from monitord.model.health import Ending, TroubleKind
from monitord.replay import condense, replay
from monitord.round.analyzer import Options
from probes.recorded import read_records
from tests.support.daemon import monitord

PATH = ["198.18.1.1", "198.18.2.1", "198.18.3.1", "198.18.9.9"]


def traceroute(minute, *milliseconds):
    """A time of None is a silent hop."""
    lines = [f"2026-03-01T10:{minute:02}:00Z", f"traceroute to {PATH[-1]} ({PATH[-1]}), 30 hops max"]
    for ttl, (address, time) in enumerate(zip(PATH, milliseconds, strict=True), 1):
        lines.append(
            f" {ttl}  " + (f"{address}  {time} ms  {time + 0.2} ms  {time + 0.1} ms" if time else "* * *")
        )
    return "\n".join(lines) + "\n"


def mtr(*percents):
    rows = (
        f"  {ttl}.|-- {address}   {percent:.1f}%   100    1.0   1.0   0.9   1.2   0.1"
        for ttl, (address, percent) in enumerate(zip(PATH, percents, strict=True), 1)
    )
    return "\n".join(["HOST: office   Loss%   Snt   Last   Avg  Best  Wrst StDev", *rows]) + "\n"


def replayed(tmp_path, text):
    (file := tmp_path / "office.txt").write_text(text)
    problems = []
    report = replay(condense(read_records([str(file)], problems.append)), None, Options()).report
    assert problems == []
    return report


def series(*stages):
    return "".join(traceroute(minute, *times) for minute, times in enumerate(stages))


NORMAL = (1, 5, 9, 10)


def test_added_delay_is_placed_from_recorded_times(tmp_path):
    [trouble] = replayed(tmp_path, series(*[NORMAL] * 5, *[(1, 5, 39, 40)] * 4)).troubles
    assert (trouble.kind, trouble.last_fine, trouble.first_hurt) == (
        TroubleKind.DELAY,
        (PATH[1],),
        (PATH[2],),
    )
    assert round(trouble.amount, 3) == 0.03


def test_a_slow_router_alone_is_no_delay(tmp_path):
    report = replayed(tmp_path, series(*[NORMAL] * 5, *[(1, 5, 39, 10)] * 6))
    assert (report.troubles, report.ended_troubles, report.looks_for_troubles) == ((), (), True)


def test_an_outage_that_is_over_is_listed_with_its_ending(tmp_path):
    report = replayed(tmp_path, series(*[NORMAL] * 3, *[(1, 5, None, None)] * 3, *[NORMAL] * 3))
    [(trouble, ending)] = report.ended_troubles
    assert (report.troubles, trouble.kind, ending) == ((), TroubleKind.OUTAGE, Ending.CLEARED)
    assert (trouble.last_fine, trouble.first_hurt) == ((PATH[1],), (PATH[2],))
    file = tmp_path / "office.txt"
    [listed] = json.loads(monitord("replay", "--json", file).stdout)["ended_troubles"]
    assert (listed["kind"], listed["to"], listed["ending"]) == ("outage", [PATH[2]], "cleared")
    assert (
        f"The outage on the link from {PATH[1]} to {PATH[2]} has cleared" in monitord("replay", file).stdout
    )


def test_one_long_mtr_run_shows_loss_that_goes_on_to_the_end(tmp_path):
    [trouble] = replayed(tmp_path, mtr(60, 0, 21, 20)).troubles
    assert (trouble.kind, trouble.amount, trouble.first_hurt) == (TroubleKind.LOSS, 0.2, (PATH[2],))


def test_recorded_loss_at_a_router_or_the_receiver_alone_may_be_rationing(tmp_path):
    assert replayed(tmp_path, mtr(0, 60, 0, 0)).troubles == ()
    assert replayed(tmp_path, mtr(0, 0, 0, 20)).troubles == ()
