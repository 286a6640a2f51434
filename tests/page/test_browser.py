import re
import time
from collections import Counter
from dataclasses import replace
from urllib.parse import urlencode

import pytest
from playwright.async_api import expect

from monitord.lab.scenario import Scenario
from monitord.lab.simulator import Simulator
from monitord.model.report import Caution, CautionKind, SourceFacts
from probes.exits import Exit
from tests.support import published
from tests.support.rounds import one_round
from tests.support.stories import meet_and_part, reroute, wide_network

pytestmark = [pytest.mark.needs("chromium"), pytest.mark.asyncio(loop_scope="module")]

MARKUP = "<img src=x><b>\"'&amp;#"


def stop(page, name):
    return page.locator("#map").get_by_role("button", name=re.compile(rf"^\w+ {re.escape(name)}(\s|$)"))


def overlap(one, other):
    sides = (("left", "right"), ("top", "bottom"))
    return all(one[low] < other[high] and other[low] < one[high] for low, high in sides)


async def drawn(page):
    """The panel can be ahead of the map, which then changes under a click or a key."""
    await expect(page.locator("#map")).to_have_attribute("aria-busy", "false")


async def search(page, text):
    await page.keyboard.press("/")
    await page.keyboard.type(text)
    await page.keyboard.press("Enter")


@pytest.fixture
def marked_up():
    return reroute(MARKUP)


@pytest.fixture
def large():
    return one_round(Simulator(wide_network(10, regions=5, towns=10, receivers_in_a_town=10)))


@pytest.fixture
def doubtful():
    """`s1` joins at a silent router, and the eleventh source, `s10`, must reuse a colour."""
    network = wide_network(11, regions=2, towns=2, receivers_in_a_town=1)
    network.node("region1").silent = True
    return one_round(Simulator(network))


@pytest.fixture
def parting():
    return meet_and_part(MARKUP)


@pytest.fixture
def unproven(in_doubt):
    return published.view(replace(in_doubt, time=time.time()))


@pytest.fixture
def disjoint():
    """The receiver has a link to each source's gateway."""
    network = Scenario()
    for name in ("dsl", "lte"):
        network.source(name, f"{name}-gw")
        network.link(f"{name}-gw", "far-end")
    network.stub_receiver("shop", "far-end")
    return one_round(Simulator(network))


@pytest.fixture
def stuttering():
    """`hub` answers at two TTLs, and the receiver at none."""
    network = Scenario()
    for name in ("dsl", "lte"):
        network.source(name, f"{name}-gw")
        network.link(f"{name}-gw", "metro")
    network.chain("metro", "hub", "edge")
    network.receiver("shop", "edge")
    network.node("hub").answers_twice = True
    network.node("shop").ignores_probes = True
    return one_round(Simulator(network))


async def test_the_map_runs_from_sources_to_receivers_and_a_pair_shows_its_evidence(visit, story):
    page = await visit(story.view("before"))
    order = ["lte", "lte-gw", "transit", "hub", "edge", "shop"]
    lefts = [(await stop(page, name).bounding_box())["x"] for name in order]
    assert lefts == sorted(set(lefts))
    await expect(stop(page, "hub")).to_have_accessible_name(re.compile(r"lte joins here \(exact\)"))
    await expect(page.locator("#map .router.weak .label")).to_have_count(2)
    await expect(page.locator("#alerts")).to_be_empty()

    await stop(page, "lte").click()
    await stop(page, "mail").click()
    await expect(page.locator("#panel")).to_contain_text("Joins dsl athub")
    await expect(page.locator("#panel")).to_contain_text("The operator lists both addresses as one router's")
    await expect(stop(page, "edge")).to_have_class(re.compile("dim"))
    lit = await page.locator(".strand.lit").evaluate_all("all => all.map(each => each.dataset.source)")
    assert Counter(lit) == {"dsl": 5, "lte": 4}


async def test_a_reroute_arrives_live_and_the_viewer_keeps_their_place(visit, story):
    view = story.view("before")
    page = await visit(view)
    await expect(page.locator("#panel")).to_contain_text("IncidentsThere has been none")
    await page.locator("summary").click()
    await stop(page, "core").focus()
    await page.keyboard.press("+")
    zoom = await page.locator("#world").get_attribute("transform")

    view.log.extend(story.view().log)
    view.report = story.view().report
    await expect(page.locator("#alerts")).to_contain_text("Expectation broken: apart")
    await expect(stop(page, "metro")).to_contain_text("moved here")
    await expect(page.locator("#map .broken .label")).to_have_text(["shop"])
    await expect(page.locator(".card .move b")).to_have_text(["hub", "metro"])
    await expect(stop(page, "core")).to_be_focused()
    await expect(page.locator("details[open]")).to_have_count(1)
    assert await page.locator("#world").get_attribute("transform") == zoom

    await page.locator(".card").click()
    before, after = (page.locator(".ladder").nth(place).locator(".differs > b") for place in (0, 1))
    await expect(before).to_have_text(["transit"])  # which has left the map, and still has its name
    await expect(after).to_have_text(["metro", "core"])


async def test_names_that_hold_html_stay_text_in_every_view(visit, marked_up):
    view = marked_up.view()
    view.report = replace(view.report, down={f"{MARKUP}far": MARKUP}, unresolved={f"{MARKUP}mail": MARKUP})
    page = await visit(view)
    injected = page.locator("img[src=x]")
    steps = [
        (page.locator(".card"), "joins moved"),
        (page.locator(".alert", has_text="Expectation"), "1 of 2 broken"),
        (page.locator(".alert", has_text="unresolved"), "1 unresolved"),
        (stop(page, f"{MARKUP}hub"), f"{MARKUP}hub"),
        (page.locator(".alert", has_text="Source down"), f"{MARKUP}far"),
        (stop(page, f"{MARKUP}shop"), f"{MARKUP}far → {MARKUP}shop"),
        (page.locator("#panel h2 a"), re.compile(f"^{re.escape(MARKUP)}shop")),
    ]
    for target, title in steps:
        await target.click()
        await expect(page.locator("#panel h2")).to_contain_text(title)
        await expect(page.locator("#panel")).to_contain_text(MARKUP)
        await drawn(page)
        assert await injected.count() == 0
    await page.get_by_role("combobox").fill("<img")
    await expect(page.get_by_role("option").first).to_contain_text(f"{MARKUP}dsl")
    assert await injected.count() == 0


async def test_each_shared_stretch_is_on_the_map_and_in_the_pair(visit, parting):
    page = await visit(parting.view(), urlencode({"source": f"{MARKUP}lte", "receiver": f"{MARKUP}shop"}))
    metro, core, edge = (MARKUP + name for name in ("metro", "core", "edge"))
    await expect(page.locator(".stretch")).to_have_text([f"proven{metro} → {core}", f"proven{edge}"])
    await expect(page.locator(".ladder .both > b")).to_have_text([metro, core] * 2)
    await expect(page.locator("#map .pip.shared")).to_have_count(2)
    await expect(page.locator("#legend")).to_contain_text("also shared")
    await stop(page, core).click()
    await expect(page.locator("#panel")).to_contain_text(f"Also shared with {MARKUP}dsl")
    assert await page.locator("img[src=x]").count() == 0


async def test_a_change_above_the_join_says_what_is_now_and_no_longer_shared(visit, parting):
    page = await visit(parting.view())
    now, no_longer = f"Now shared{MARKUP}metro, {MARKUP}core", f"No longer shared{MARKUP}old"
    await expect(page.locator(".card .move div")).to_have_text([now, no_longer])
    tagged = page.locator("#map .stop:has(.tag)")
    await expect(tagged.locator(".tag")).to_have_text(["no longer shared", "now shared", "now shared"])
    await expect(tagged.locator("title")).to_contain_text(["#old", "#metro", "#core"])
    await page.locator(".card").click()
    await expect(page.locator("#panel h2")).to_have_text("1 pair changed above the join")
    await expect(page.locator("#panel dl")).to_contain_text(now + no_longer)
    await expect(page.locator(".ladder").first.locator(".both > b")).to_have_text([f"{MARKUP}old"] * 2)
    assert await page.locator("img[src=x]").count() == 0


async def test_a_likely_join_is_not_stated_as_fact(visit, unproven):
    page = await visit(unproven, "source=lte&receiver=likely")
    await expect(page.locator("#panel dl")).to_contain_text(re.compile("Likely joins dsl at.*0 to 1 hops"))
    await expect(page.locator(".stretch .pill")).to_have_text(["possible"])
    await expect(page.locator(".ladder .pill")).to_have_text(["likely join"])
    await expect(page.locator("#map .pip.likely .shape")).to_have_css("stroke-dasharray", "3.5px, 2px")
    await page.locator("#map .guessed").click()
    await expect(page.locator("#panel dl")).to_contain_text(re.compile("not proven.*likely 2 pairs"))


async def test_a_likely_join_on_the_primarys_path_alone_is_marked_there(visit, unproven):
    async def with_two_nodes(route):
        document = await (await route.fetch()).json()
        path = document["paths"][1][0]
        document["nodes"].append({**document["nodes"][path[-2]], "id": "twin"})
        path[-2] = len(document["nodes"]) - 1
        await route.fulfill(json=document)

    page = await visit(unproven)
    await page.route("**/api/v1/map", with_two_nodes)
    await page.reload()
    await expect(page.locator("#map [data-id=twin]")).to_have_count(1)
    await expect(page.locator("#map .router .pip.likely")).to_have_count(1)
    await page.keyboard.press("v")
    await expect(page.locator("#map [data-id=twin]")).to_have_count(0)
    await expect(page.locator("#map .router .pip.likely")).to_have_count(1)
    await expect(page.locator("#map .pip.possible")).to_have_count(0)


async def test_paths_that_end_in_silence_do_not_seem_to_join(visit, unproven):
    page = await visit(unproven, "source=lte&receiver=dark")
    await expect(page.locator("#panel dl")).to_contain_text("Joinnone is seen")
    await expect(page.locator(".ladder .maybe").first).to_contain_text("possibly shared")
    await expect(page.locator(".ladder .joined")).to_have_count(0)
    await expect(page.locator("#map .router.silent")).to_have_count(6)
    await expect(page.locator("#map .lit > .pip:not(.possible)")).to_have_text(["?"])
    await page.locator("#panel h2 a").click()
    await expect(page.locator("#panel")).to_contain_text("no join seen")
    await expect(page.locator("#panel")).to_contain_text("None is known, but there may be some.")


async def test_a_trace_that_is_cut_short_says_so(visit, unproven):
    page = await visit(unproven, "source=lte&receiver=cut")
    await expect(page.locator(".ladder .ending")).to_have_text(["cut short: the rest is unseen"])
    await expect(page.locator("#panel")).to_contain_text("answers in the receiver's place")
    await expect(page.locator("#map .strand.lost")).to_have_count(1)


async def test_a_router_at_two_ttls_is_one_and_an_unseen_end_leaves_the_count_open(visit, stuttering):
    page = await visit(published.view(stuttering), "source=lte&receiver=shop")
    await expect(page.locator("#panel dl")).to_contain_text("3 or more hops")
    await expect(page.locator(".stretch")).to_have_count(1)
    await expect(page.locator(".joined .tail li")).to_have_count(3)
    await expect(page.locator(".ladder .ending")).to_have_text(["no further answer"] * 2)


async def test_the_all_clear_needs_proof(visit, unproven, disjoint):
    all_clear = "No router carries every source's path."
    page = await visit(unproven)
    await expect(page.locator("#panel")).to_contain_text("There may be some toward likely, dark, cut.")
    await expect(page.locator("#panel")).not_to_contain_text(all_clear)
    unproven.report = disjoint
    await expect(page.locator("#panel")).to_contain_text(all_clear)


async def test_events_of_the_last_release_show_and_unproven_ones_say_so(visit):
    old, new = published.event(1, hops=(1, 2)), published.event(2, 2, hops=(2, 2), certain=False)
    shared = [{"router": [published.NEW], "ttl": 2, "other_ttl": 2, "certain": False}]
    new["after"] |= {"certain": False, "shared_hops": 1, "shared_routers": shared}
    page = await visit(published.view(published.report(), [old, new]))
    await expect(page.locator(".card .pill")).to_have_text(["redundancy may have changed", "redundancy lost"])
    await expect(page.locator(".card .move div:last-child")).to_have_text(
        [f"Afterprobably {published.NEW}0 to 1 hops shared", f"After{published.NEW}2 hops shared"]
    )
    await page.locator(".card").last.click()
    await expect(page.locator(".ladder .pill")).to_have_text(["join", "join"])
    await expect(page.locator(".ladder").last.locator(".tail li > :first-child")).to_have_text(
        [published.NEW, "silent", "r1"]
    )


async def test_a_gain_beside_an_unproven_change_is_no_all_clear(visit):
    gain, doubtful = published.event(1, hops=(3, 1)), published.event(2, hops=(2, 2), certain=False)
    proven_gain = published.event(3, 3, hops=(3, 1))
    page = await visit(published.view(published.report(), [gain, doubtful, proven_gain]))
    await expect(page.locator(".card .pill")).to_have_text(
        ["redundancy gained", "redundancy may have changed"]
    )
    await page.locator(".card").last.click()
    await expect(page.locator("#panel .summary")).to_contain_text("Redundancy may have changed: toward r2")
    await page.locator("#panel .row", has_text="r1").click()
    await expect(page.locator("#panel dl")).to_contain_text("the shared stretch shrank")
    await expect(page.locator("#panel")).not_to_contain_text("gained")


async def test_a_verdict_leads_to_the_paths_of_two_sources_that_are_not_the_primary(visit, story):
    page = await visit(story.view(), "verdict=lte&and=far&toward=mail")
    await page.locator("#panel .row", has_text="mail").click()
    await expect(page.locator("#panel h2")).to_contain_text(re.compile("far and .*lte → mail"))
    await expect(page.locator(".ladder .source-name")).to_contain_text(["lte", "far"])
    await expect(page.locator("#panel .standing")).to_be_visible()
    await expect(page.locator("#panel")).not_to_contain_text("dsl")


async def test_it_can_be_used_by_keyboard_alone(visit, story):
    page = await visit(story.view(), color_scheme="light")
    await search(page, "lte sho")
    await expect(page.locator("#panel h2")).to_contain_text("lte → shop")
    await search(page, story.routers["core"][0])
    await expect(page.locator("#panel h2")).to_have_text("core")
    await page.keyboard.press("Escape")
    await expect(page.locator("#panel")).to_contain_text("Most crossed routers")
    await drawn(page)

    for key in ("m", "ArrowRight", "Enter"):
        await page.keyboard.press(key)
    await expect(page.locator("#panel h2")).to_have_text("dsl-gw")
    await drawn(page)
    await stop(page, "hub").press("f")
    await expect(page.locator("#map .fold .label")).to_have_text(["2 receivers"])

    await expect(page.locator("body")).to_have_css("background-color", "rgb(244, 246, 249)")
    await page.keyboard.press("t")
    await page.reload()
    await expect(page.locator("body")).to_have_css("background-color", "rgb(13, 17, 23)")


async def test_bounded_and_stale_joins_and_an_eleventh_source_look_different(visit, doubtful):
    joins = {
        pair: published.in_doubt(join) if pair[0] == "s2" else join
        for pair, join in doubtful.topology.joins.items()
    }
    topology = doubtful.topology._replace(joins=joins)
    report = replace(doubtful, topology=topology, down={"s2": "its agent hung"}, time=time.time())
    page = await visit(published.view(report))
    await expect(page.locator("#alerts")).to_have_text("Source down: s2its agent hung")
    await expect(page.locator("#verdict")).to_contain_text("45 other pairs may share anything")
    for kind, dashes in (("bounded", "3.5px, 2px"), ("exact", "none")):
        await expect(page.locator(f"#map .pip.{kind} .shape").first).to_have_css("stroke-dasharray", dashes)
    assert set(await page.locator("#map .pip:has(.strike)").all_text_contents()) == {"3"}
    looks = await page.locator(".strand.solid").evaluate_all(
        "all => all.map(each => getComputedStyle(each)).map(style => style.stroke + style.strokeDasharray)"
    )
    assert len(set(looks)) == 10  # every source that is up

    await search(page, "s1 r1-0-0")
    await expect(page.locator("#panel")).to_contain_text("a hop at the join is silent")


async def test_ten_sources_and_five_hundred_receivers_fold_into_a_readable_map(visit, large):
    page = await visit(published.view(large))

    async def receivers_and_boxes():
        folds = await page.locator("#map .fold .label").all_text_contents()
        singles = await page.locator("#map .receiver").count()
        return sum(int(text.split()[0]) for text in folds) + singles, len(folds) + singles

    receivers, boxes = await receivers_and_boxes()
    assert receivers == 500
    assert 5 <= boxes <= 15
    frames = await page.locator("#map .label").evaluate_all(
        "all => all.map(each => each.getBoundingClientRect().toJSON())"
    )
    canvas = await page.locator("#map").bounding_box()
    for place, one in enumerate(frames):
        assert one["height"] >= 11
        assert canvas["y"] < one["top"] < one["bottom"] < canvas["y"] + canvas["height"]
        assert not any(overlap(one, other) for other in frames[:place])

    await page.locator("#map .fold", has_text="100 receivers").first.click()
    await expect(page.locator("#map .fold")).to_have_count(boxes + 9)
    assert (await receivers_and_boxes())[0] == 500

    await search(page, "r4-9-9")
    await expect(page.locator("#map .receiver .label")).to_have_text(["r4-9-9"])
    await expect(page.locator("#map .source")).to_have_count(10)


async def test_it_waits_for_the_first_round_and_says_when_the_daemon_is_gone(visit, story):
    view = published.view()
    page = await visit(view)
    await expect(page.get_by_role("status")).to_have_text("Waiting for the first round…")
    view.report = replace(story.before, time=time.time() - 3600)
    await expect(page.locator("#alerts")).to_contain_text("Rounds have stalled")
    await page.context.set_offline(True)
    await expect(page.locator("#alerts")).to_contain_text("Cannot reach monitord")
    await expect(stop(page, "shop")).to_be_visible()
    view.report = replace(story.before, time=time.time())
    await page.context.set_offline(False)
    await expect(page.locator("#freshness")).to_contain_text("Live")
    await expect(page.locator("#alerts")).to_be_empty()


async def test_a_layout_that_overtakes_another_needs_no_daemon(visit, withheld, story):
    page = await visit(story.view())
    withheld.add("/")
    # No worker's answer can come between these clicks: an observer runs before any other event.
    await page.get_by_role("button", name="All paths").evaluate("""async (button) => {
        for (let clicks = 0; clicks < 3; clicks += 1) {
            await new Promise((resume) => {
                new MutationObserver(resume).observe(button, { attributes: true });
                button.click();
            });
        }
    }""")
    await expect(stop(page, "lte-gw")).to_have_count(0)
    await expect(stop(page, "shop")).to_be_visible()
    await expect(page.locator("#notice")).to_be_hidden()


@pytest.mark.parametrize("script", ["layout-worker.js", "dagre.min.js"])
async def test_no_data_is_shown_until_it_can_be_laid_out_and_a_failed_load_heals(
    visit, withheld, story, script
):
    withheld.add(script)
    page = await visit(story.view("before"))
    await expect(page.locator("#alerts")).to_contain_text("the layout library did not load")
    await expect(page.locator("#panel")).to_be_empty()
    withheld.clear()
    await expect(stop(page, "shop")).to_be_visible()
    await expect(page.locator("#notice")).to_be_hidden()
    await expect(page.locator("#alerts")).to_be_empty()


async def test_a_pair_chosen_while_the_daemon_is_gone_shows_when_it_is_back(visit, withheld, story):
    page = await visit(story.view("before"))
    withheld.add("/")
    await search(page, "lte mail")
    await expect(page.locator("#panel")).to_contain_text("Cannot show this")
    await expect(page.locator("#alerts")).to_contain_text("Cannot reach monitord")
    withheld.clear()
    await expect(page.locator("#panel")).to_contain_text("Joins dsl athub")


async def test_an_old_recording_is_not_called_stalled(visit, story):
    view = published.view(replace(story.before, time=1_500_000_000))
    view.vitals.interval = 0
    page = await visit(view, "source=gone&receiver=shop")
    await expect(page.locator("#freshness")).to_contain_text(re.compile("Recording of .*2017"))
    await expect(page.locator("#alerts")).to_be_empty()
    await expect(page.locator("#panel")).to_contain_text("no source is named 'gone'")


async def test_a_round_with_no_paths_says_so(visit):
    report = published.report(sources=["fra"], down={"fra": "no route"}, time=time.time())
    page = await visit(published.view(replace(report, topology=report.topology._replace(traces={}))))
    await expect(page.get_by_role("status")).to_have_text("No path has been traced yet.")
    await expect(page.locator("#alerts")).to_have_text("Source down: frano route")


async def test_a_sources_way_out_and_its_warnings_are_shown_as_text(visit):
    facts = SourceFacts(
        exits=(Exit(MARKUP, "192.0.2.2", "192.0.2.1"),), cautions=(Caution(CautionKind.SAME_UPLINK, MARKUP),)
    )
    page = await visit(published.view(replace(published.report(time=time.time()), sources={"ams": facts})))
    await expect(page.locator("#alerts")).to_contain_text(f"Source ams{MARKUP}")
    await page.locator(".alert", has_text="Source ams").click()
    await expect(page.locator("#panel")).to_contain_text(f"Leaves by{MARKUP} via 192.0.2.1 from 192.0.2.2")
