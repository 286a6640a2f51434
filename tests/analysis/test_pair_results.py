"""Every two sources have a result. It is plain data, and the order of the sources does not decide it."""

import dataclasses
import enum
import pickle
import random
from collections.abc import Mapping
from itertools import pairwise

import pytest

from monitord.lab.scenario import Scenario
from monitord.lab.simulator import Simulator
from monitord.views.document import topology_document
from monitord.views.names import Names
from tests.support.backbones import real_backbone
from tests.support.lab.virtual_time import run_in_virtual_time
from tests.support.networks import three_lines, two_branches
from tests.support.owners import carriers_table
from tests.support.rounds import changes_in, in_virtual_time, monitoring, one_round, rounds


def standings(report):
    return {
        (*sorted(pair), receiver): result.verdict.standing
        for receiver, found in report.topology.results.items()
        for pair, result in found.pairs.items()
    }


async def course(name, kind, seed, order):
    """The verdicts and the changes of state, while two links of a backbone fail and a source does."""
    lab = Simulator(real_backbone(name, sources=4, receivers=12, seed=seed, kind=kind), seed=seed)
    sources, chance = sorted(lab.scenario.sources), random.Random(seed)
    expectations = [{"name": "diverse", "sources": sources[-2:], "share_no": "router"}]
    async with monitoring(
        lab, sources=[{"name": sources[each]} for each in order], expectations=expectations
    ) as monitor:
        verdicts, changes = [standings((await rounds(monitor, 2))[0])], []
        for _ in range(2):
            paths = [
                lab.true_path(source, receiver) for source in sources for receiver in lab.scenario.receivers
            ]
            links = sorted({link for path in paths for link in pairwise(path[1:-1])})
            for link in chance.sample(links, 3):
                lab.scenario.set_cost(*link, 1e6)
            changes += await changes_in(monitor, monitor.config.refresh_rounds + 2)
            verdicts.append(standings((await rounds(monitor))[0]))
        lab.down.add(sources[0])
        changes += await changes_in(monitor, 3)
    return verdicts, sorted(
        (each["kind"], sorted(each["sources"]), receiver, each["before"], each["after"])
        for each in changes
        for receiver in each["receivers"]
    )


@pytest.mark.parametrize(
    ("name", "kind", "seed"), [("Dfn", "clean", 1), ("Geant2012", "clean", 2), ("Dfn", "hard", 3)]
)
def test_shuffled_sources_give_the_same_verdicts_and_changes_of_state(name, kind, seed):
    orders = [[0, 1, 2, 3], [3, 2, 1, 0], random.Random(seed).sample(range(4), 4)]
    first, *others = (run_in_virtual_time(course(name, kind, seed, order)) for order in orders)
    assert {each[0] for each in first[1]} >= {"verdict", "source"}
    assert others == [first, first]


@pytest.mark.parametrize(("count", "pairs"), [(10, 45), (11, 10 + 1)])
def test_of_more_than_ten_sources_only_pairs_with_the_primary_or_an_expectation_are_judged(count, pairs):
    network = Scenario()
    for number in range(count):
        network.chain(f"gateway{number}", f"carrier{number}", "edge")
        network.source(f"s{number}", f"gateway{number}")
    network.receiver("shop", "edge")
    expectations = [{"name": "diverse", "sources": ["s4", "s7"], "share_no": "router"}]
    found = standings(one_round(Simulator(network), expectations=expectations))
    assert (len(found), set(found.values()), ("s4", "s7", "shop") in found) == (pairs, {"apart"}, True)


@in_virtual_time
async def test_a_quiet_round_works_out_no_result_again():
    async with monitoring(Simulator(three_lines())) as monitor:
        before, _ = await rounds(monitor, 2)
        after, _ = await rounds(monitor)
    assert after.topology.results["r1"] is before.topology.results["r1"] is before.topology.results["r2"]


def types_in(value):
    yield type(value)
    if isinstance(value, enum.Enum):
        return
    if dataclasses.is_dataclass(value):
        value = vars(value)
    parts = [*value, *value.values()] if isinstance(value, Mapping) else value
    for each in parts if isinstance(parts, tuple | list | frozenset) else ():
        yield from types_in(each)


@pytest.mark.parametrize("is_balanced", [False, True])
def test_a_report_holds_only_records_and_reads_the_same_after_it_was_serialised(is_balanced, tmp_path):
    network = two_branches() if is_balanced else three_lines()
    options = (
        {"probe": {"flows": "auto"}}
        if is_balanced
        else {"asn_database": carriers_table(network, tmp_path / "t")}
    )
    report = one_round(Simulator(network), **options)
    homes = {each.__module__ for each in types_in(report)} - {"builtins", "collections"}
    assert {
        each for each in homes if not each.startswith("monitord.model.") and each.count(".") != 1
    } == set()
    assert not {type(len), type(types_in)} & {*types_in(report)}
    assert topology_document(pickle.loads(pickle.dumps(report)), Names()) == topology_document(
        report, Names()
    )
