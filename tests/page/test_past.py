"""The history's routes, and that a stored map is the map that was served."""

import json
from dataclasses import replace

import pytest

from monitord.lab.simulator import Simulator
from monitord.model.health import TroubleKind
from monitord.model.history import Moment, Scene
from monitord.views.names import Names
from monitord.views.page import stored_map
from monitord.views.page.documents import map_document, routers_document
from monitord.views.page.pair import pair_document
from monitord.views.page.past_map import PastMap
from monitord.views.page.stored_map import compact_map, pack_map
from monitord.views.page.trouble_marks import marked_troubles
from probes.model import TraceEnd
from tests.support import stories
from tests.support.guest_networks import tunnel_behind_a_diamond
from tests.support.pasts import trouble_on, troubled_reroute
from tests.support.published import in_doubt
from tests.support.rounds import one_round


def crowd():
    """Receivers that are reached alike, with inferred hops, and among them some that only seem to be."""
    network = stories.wide_network(3, regions=2, towns=2, receivers_in_a_town=18)
    network.node("town1-1").silent = True
    network.node("r0-0-3").ignores_probes = True
    report = one_round(Simulator(network))
    topology, odd = report.topology, ("s1", "r0-1-5")
    assert any(map(topology.inferred_ttls, topology.traces))
    joins = {**topology.joins, odd: in_doubt(topology.joins[odd])}
    return replace(report, topology=topology._replace(joins=joins), down={"s2": "its agent hung"})


def on_one_host():
    """The paths share no router, so they join at each receiver."""
    network = stories.Scenario()
    for name in ("dsl", "lte"):
        network.source(name, f"{name}-gw")
        network.link(f"{name}-gw", "far-end")
    for name in ("one", "two"):
        network.stub_receiver(name, "far-end")
    return one_round(Simulator(network))


def plain(document):
    return json.loads(json.dumps(document))


@pytest.mark.parametrize(
    "make",
    [
        crowd,
        on_one_host,
        stories.doubts,
        lambda: stories.meet_and_part().after,
        lambda: stories.balanced().after,
        lambda: one_round(Simulator(tunnel_behind_a_diamond()), probe={"flows": "auto"}),
    ],
    ids=["crowd", "one host", "doubts", "meet and part", "balanced", "tunnel"],
)
def test_a_stored_map_gives_back_what_was_served_with_todays_names(make, monkeypatch):
    report = make()
    names = Names({"renamed": sorted(report.topology.graph.addresses)[:2]})
    past = PastMap(Scene(Moment(1, report.time, (), 0, ()), pack_map(report), ()))
    # Here no receiver stands for another, so each one's cells come from its own paths.
    monkeypatch.setattr(stored_map, "_models", lambda topology: {each: each for each in topology.receivers})
    assert plain(map_document(compact_map(report), names)).items() <= plain(past.map(names)).items()
    assert plain(routers_document(compact_map(report), names)) == plain(past.routers(names))
    for pair in report.topology.traces:
        then, stored = plain(pair_document(report, names, pair)), past.pair(names, pair)
        for hop in then["path"]["hops"] + then["primary_path"]["hops"]:
            del hop["health"]
        assert [stored[key] for key in ("path", "primary_path", "join", "standing")] == [
            then[key] for key in ("path", "primary_path", "join", "standing")
        ]


def stretch_of(report, trouble, routers=None):
    names = Names(routers or {})
    document = map_document(compact_map(report), names)
    (marked,) = marked_troubles(document, [trouble], names)
    return [document["nodes"][place]["name"] for place in marked["stretch"]]


@pytest.mark.parametrize(
    ("ttl", "links", "stretch"),
    [(0, 1, ["lte", "lte-gw"]), (1, 2, ["lte-gw", "transit", "hub"]), (4, 1, ["edge", "shop"])],
)
def test_a_trouble_is_placed_on_the_maps_nodes(story, ttl, links, stretch):
    trouble = trouble_on(story.before, ("lte", "shop"), ttl, links=links)
    assert stretch_of(story.before, trouble, story.routers) == stretch


def test_a_stretch_is_marked_as_far_as_a_trace_shows_it_and_never_on_another_link(story):
    pair, topology = ("lte", "shop"), story.before.topology
    trouble = trouble_on(story.before, pair, 1, kind=TroubleKind.OUTAGE)._replace(pairs=(pair,))
    assert stretch_of(story.after, trouble) == [], "the path has left that link"
    cut = topology.traces[pair]._replace(hops=topology.traces[pair].hops[:1], end=TraceEnd.SILENCE)
    report = replace(story.before, topology=topology._replace(traces={**topology.traces, pair: cut}))
    assert stretch_of(report, trouble, story.routers) == ["lte-gw", "shop"]


@pytest.fixture
def view():
    return troubled_reroute().view


async def test_moments_lead_to_the_map_and_the_paths_as_they_were(get):
    newest = await get("moments?limit=2")
    moments = (newest["moments"] + (await get(f"moments?before={newest['next']}"))["moments"])[::-1]
    assert [(each["incidents"], [turn["ending"] for turn in each["troubles"]]) for each in moments] == [
        ([], []),
        ([], [None]),
        ([], ["cleared"]),
        ([1], []),
        ([], [None]),
    ]
    then = f"moment={moments[1]['id']}"
    document = await get(f"map?{then}")
    assert [document["nodes"][place]["name"] for place in document["troubles"][0]["stretch"]] == [
        "transit",
        "hub",
    ]
    assert "transit" in [each["name"] for each in (await get(f"routers?{then}"))["ranking"]]
    for moment, second_hop in ((then, "transit"), ("", "metro")):
        assert (await get(f"pair?source=lte&receiver=shop&{moment}"))["path"]["hops"][1]["name"] == second_hop


async def test_troubles_are_listed_open_or_ended(get, monkeypatch):
    monkeypatch.setattr("monitord.views.past.PAIRS_IN_A_LIST", 1)
    listed = (await get("troubles"))["troubles"]
    assert [(each["id"], each["ending"], each["pair_count"], len(each["pairs"])) for each in listed] == [
        (2, None, 4, 1),
        (1, "cleared", 2, 1),
    ]
    assert len((await get("troubles?trouble=2"))["troubles"][0]["pairs"]) == 4
    for query, found in (("source=dsl", [2]), ("source=far", []), ("before=2", [1]), ("limit=1", [2])):
        assert [each["id"] for each in (await get(f"troubles?{query}"))["troubles"]] == found


async def test_a_series_has_only_the_pairs_own_moves_and_troubles(get, view):
    moved, stayed = [await get(f"series?source={source}&receiver=shop") for source in ("lte", "dsl")]
    assert [[each["id"] for each in series["troubles"]] for series in (moved, stayed)] == [[1, 2], [2]]
    assert [len(series["moves"]) for series in (moved, stayed)] == [1, 0]
    assert sum(each["lost"] for each in moved["points"]) == view.report.paths["lte", "shop"].lost > 0
    early = await get(f"series?source=lte&receiver=shop&until={moved['points'][1]['end'] - 1}")
    assert (early["points"], early["troubles"], early["moves"]) == (moved["points"][:2], [], [])


async def test_a_pair_has_each_hops_own_replies_with_a_warning(get):
    pair = await get("pair?source=lte&receiver=shop")
    assert pair["path"]["hops"][1]["health"] == {"rtt": 0.008, "probes": 10, "lost": 3}
    assert "not the path's" in pair["hop_warning"]


async def test_bad_requests_say_what_is_wrong(get, view, monkeypatch):
    for route, status, words in (
        ("map?moment=x", 400, "moment must be a whole number"),
        (f"map?moment={2**63}", 400, "moment must be a whole number"),
        ("routers?moment=99", 404, "may have expired"),
        ("pair?source=lte&receiver=gone&moment=1", 404, "no receiver is named 'gone'"),
        ("pair?source=lte&other=far&receiver=shop&moment=1", 400, "only with the primary"),
        ("series?source=lte", 400, "give both"),
        ("series?source=gone&receiver=shop", 404, "no source is named"),
        ("series?source=lte&receiver=shop&until=nan", 400, "until must be seconds"),
        ("series?source=lte&receiver=shop&since=2&until=1", 400, "later than until"),
        ("troubles?kind=loss", 400, "unknown parameter 'kind'"),
        ("moments?limit=1001", 400, "from 1 to 1000"),
    ):
        assert words in (await get(route, status))["error"]
    damaged = view.history.scene(1)._replace(stored_map=b"not a map")
    monkeypatch.setattr(view.history, "scene", lambda _: damaged)
    assert "cannot be read" in (await get("map?moment=1", 503))["error"]
