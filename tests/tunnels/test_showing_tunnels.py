"""Labels, revealed routers and hidden stretches, in `explain` and in the page's document for a pair."""

import pytest
from aiohttp.test_utils import TestClient, TestServer

from monitord.cli.side_by_side import show_explanation
from monitord.daemon.server import make_app
from monitord.lab.simulator import Simulator
from monitord.views.names import Names
from tests.support import published
from tests.support.guest_networks import merge_in_a_tunnel
from tests.support.rounds import one_round

# A cloud, the words of `explain`, the page's key, and the hops of a's path that have it.
CASES = [
    ({}, "MPLS", "labels", [3, 4, 5]),
    ({"propagates_ttl": False}, "(revealed)", "revealed", [3, 4, 5]),
    ({"propagates_ttl": False, "reveals": False}, "(hidden routers)", "hides_hops", [2]),
]


@pytest.fixture(params=CASES, ids=[each[2] for each in CASES])
def case(request):
    cloud, *shown = request.param
    return one_round(Simulator(merge_in_a_tunnel(vendor="cisco", **cloud))), *shown


def test_explain_shows_it(case, capsys, monkeypatch):
    report, words, *_ = case
    monkeypatch.setenv("COLUMNS", "200")
    show_explanation(report.topology.joins["b", "r"], report.topology, [], Names())
    text = capsys.readouterr().out
    assert [each[1] for each in CASES if each[1] in text] == [words]


async def test_the_page_is_told(case):
    report, _, key, places = case
    async with TestClient(TestServer(make_app(published.view(report)))) as client:
        pair = await (await client.get("/api/v1/pair", params={"source": "b", "receiver": "r"})).json()
    assert [place for place, hop in enumerate(pair["primary_path"]["hops"], 1) if hop[key]] == places
