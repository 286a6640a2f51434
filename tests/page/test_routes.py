import threading
from dataclasses import replace

import pytest

from monitord.views.names import Names
from monitord.views.page import stored_map
from tests.support import published
from tests.support.owners import with_owners


@pytest.fixture
def view(story):
    return story.view()


async def test_the_map_has_every_path_and_join(get):
    document = await get("map")
    names = [node["name"] for node in document["nodes"]]
    assert [names[each["node"]] for each in document["sources"]] == ["dsl", "lte", "far"]
    assert [names[place] for place in document["paths"][2][0]] == ["far", "far-gw", "edge", "shop"]
    assert document["joins"][0] == [None, None]
    metro = names.index("metro")
    assert document["joins"][1] == [
        ["exact", metro, hops, False, metro, True, [hops, hops], [], True] for hops in (4, 3)
    ]


async def test_routers_shared_above_the_join_are_in_the_map_and_the_pair(get, view, parted):
    view.report, view.names = parted.after, Names(parted.routers)
    document = await get("map")
    *_, certain, span, above, _ = document["joins"][1][0]
    assert (certain, span) == (True, [3, 3])
    named = [(document["nodes"][place]["name"], proven) for place, proven in above]
    assert named == [("metro", True), ("core", True)]
    pair = await get("pair?source=lte&receiver=shop")
    shared = pair["join"]["match"]["shared_routers"]
    assert [pair["path"]["hops"][each["ttl"] - 1]["name"] for each in shared] == ["metro", "core", "edge"]
    assert (pair["changes"]["total"], pair["sharing_changes"]["total"]) == (0, 1)


async def test_an_empty_list_of_points_of_failure_names_the_receivers_in_doubt(get, view, in_doubt):
    assert (await get("routers"))["more_points_of_failure_possible"] == []
    view.report = in_doubt
    document = await get("routers")
    assert document["single_points_of_failure"] == []
    assert document["more_points_of_failure_possible"] == ["likely", "dark", "cut"]


async def test_routers_are_ranked_and_single_points_of_failure_named(get):
    document = await get("routers")
    assert [each["pairs"] for each in document["ranking"]] == [5, 4, 4, 4, 2, 2, 2]
    assert document["ranking"][0]["name"] == "hub"
    points = {each["name"]: each["receivers"] for each in document["single_points_of_failure"]}
    assert points == {"hub": ["mail"], "edge": ["shop"]}


async def test_a_pair_has_both_paths_and_its_evidence(get):
    pair = await get("pair?source=lte&receiver=mail")
    assert [hop["name"] for hop in pair["path"]["hops"]] == ["lte-gw", "metro", "core", "hub"]
    match = pair["join"]["match"]
    assert pair["primary_path"]["hops"][match["primary_ttl"] - 1]["node"] == match["node"]
    assert "operator" in match["evidence"]
    assert pair["changes"]["total"] == 1
    assert (await get("pair?source=dsl&receiver=mail"))["join"] is None


@pytest.mark.parametrize(
    ("query", "status", "reason"),
    [
        ("source=lte", 400, "give both source and receiver"),
        ("source=x&receiver=mail", 404, "no source is named 'x'"),
        ("source=lte&other=x&receiver=mail", 404, "no source is named 'x'"),
        (
            "source=lte&other=lte&receiver=mail",
            400,
            "source and other are both 'lte'; name two different sources",
        ),
        ("source=lte&receiver=", 404, "no receiver is named ''"),
    ],
)
async def test_a_bad_pair_is_refused(get, query, status, reason):
    assert await get(f"pair?{query}", status) == {"error": reason}


async def test_nothing_is_served_before_the_first_round(get, view):
    view.report = None
    assert (await get("status"))["revision"] is None
    for route in ("map", "routers", "pair?source=lte&receiver=mail"):
        assert "no topology yet" in (await get(route, 503))["error"]


async def test_the_graph_is_built_once_for_each_report_and_off_the_loop(get, view, monkeypatch):
    threads, build = [], stored_map.draw

    def watched(*arguments):
        threads.append(threading.current_thread())
        return build(*arguments)

    monkeypatch.setattr(stored_map, "draw", watched)
    for moment in (1.0, 2.0):
        view.report = replace(view.report, time=moment)
        await get("pair?source=lte&receiver=mail")
        assert [(await get(route))["time"] for route in ("map", "routers", "map")] == [moment] * 3
    assert len(threads) == 2
    assert threading.current_thread() not in threads


async def test_new_names_make_a_new_revision(get, view, story):
    await get("map")
    revision = (await get("status"))["revision"]
    assert (await get("status"))["revision"] == revision
    address = story.routers["hub"][0]
    view.names = Names({"renamed": story.routers["hub"]})
    assert (await get("status"))["revision"] != revision
    assert "renamed" in [node["name"] for node in (await get("map"))["nodes"]]
    assert await get(f"names?address={address}&address=x") == {address: "renamed", "x": None}


async def test_only_a_traced_pair_from_a_source_that_is_up_can_be_unreachable(get, view):
    topology = view.report.topology
    traces = {pair: trace for pair, trace in topology.traces.items() if pair != ("lte", "mail")}
    view.report = replace(
        view.report, topology=topology._replace(traces=traces), reachable=frozenset(), down={"far": "gone"}
    )
    assert [each["unreachable_from"] for each in (await get("map"))["receivers"]] == [[0, 1], [0]]


async def test_an_event_has_both_paths_before_and_after(get):
    event = next(each for each in (await get("events"))["events"] if each["kind"] == "join")
    shown = await get(f"event?id={event['id']}")
    assert (shown["moved"], shown["outcome"]) == ("lte", "the shared stretch grew")
    assert [hop["name"] for hop in shown["before"]["sides"][1]["above"] if hop["is_new"]] == ["transit"]
    assert [hops[0]["name"] for hops in shown["after"]["tail"]][:3] == ["metro", "core", "hub"]
    assert "may have expired" in (await get("event?id=999", 404))["error"]
    assert "give the event's id" in (await get("event", 400))["error"]


async def test_any_two_sources_are_compared_in_either_order(get, view):
    view.report = with_owners("a: 1.1 1.2 9.1 9.9", "b: 2.1 5.1 5.2 9.1 9.9", "c: 3.1 3.2 5.1 5.2 9.1 9.9")
    (receiver,) = view.report.topology.receivers
    one, other = [
        await get(f"pair?{each}&receiver={receiver}") for each in ("source=b&other=c", "source=c&other=b")
    ]
    assert (one["standing"], one["summary"]) == ("shared", other["summary"])
    assert one["summary"].startswith("b and c share net5 (AS 5)")
    assert (one["path"], one["other_path"]) == (other["other_path"], other["path"])
    for pair, ttls in ((one, (2, 3)), (other, (3, 2))):
        first = next(each for each in pair["shared_routers"] if each["certain"])
        assert (first["router"], first["ttl"], first["other_ttl"]) == (["198.18.5.1"], *ttls)
    with_the_primary = await get(f"pair?source=b&receiver={receiver}")
    assert (with_the_primary["other"], with_the_primary["standing"]) == ("a", "apart")
    assert with_the_primary == await get(f"pair?source=b&other=a&receiver={receiver}")


async def test_pairs_that_are_not_judged_are_owned_up_to(get, view):
    assert (await get("map"))["unjudged_pairs"] is (await get("topology"))["unjudged_pairs"] is None
    view.report = published.report([f"s{n}" for n in range(11)])
    unjudged = (await get("topology"))["unjudged_pairs"]
    assert unjudged["count"] == 45
    assert (await get("map"))["unjudged_pairs"] == unjudged
    assert unjudged["text"] in (await get("pair?source=s1&other=s2&receiver=shop", 404))["error"]
    assert (await get("pair?source=s0&other=s2&receiver=shop"))["standing"] == "shared"
