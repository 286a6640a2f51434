import re
from urllib.parse import urlencode

import pytest
from playwright.async_api import expect

from monitord.lab.simulator import Simulator
from monitord.model.health import TroubleKind
from tests.support.pasts import Past, trouble_on, troubled_reroute
from tests.support.rounds import one_round
from tests.support.stories import wide_network

pytestmark = [pytest.mark.needs("chromium"), pytest.mark.asyncio(loop_scope="module")]

MARKUP = "<img src=x>&amp;"


@pytest.fixture
def past():
    return troubled_reroute()


@pytest.fixture
def marked_up():
    return troubled_reroute(MARKUP)


@pytest.fixture
def crowded():
    """One trouble lies inside a folded branch, and one on a link that the primary does not use."""
    report = one_round(Simulator(wide_network(3, regions=5, towns=11, receivers_in_a_town=2)))
    troubles = [
        trouble_on(report, ("s0", "r1-3-1"), 3),
        trouble_on(report, ("s2", "r2-0-0"), 1, 2, TroubleKind.OUTAGE, 1.0),
    ]
    return Past(1).add(report, troubles=troubles)


async def test_a_trouble_comes_first_and_the_timeline_leads_to_the_past_and_back(visit, past):
    page = await visit(past.view)
    transit, flags = page.locator("#map .router", has_text="transit"), page.locator("#map .flag text")
    await expect(page.locator("#panel section").first).to_contain_text(re.compile("50% loss.*from metro"))
    await expect(flags).to_have_text(["50% loss"])
    await expect(page.locator("#map .receiver:has(.triangle)")).to_have_count(2)
    await expect(transit).to_have_count(0)

    for happened in ("loss began", "paths moved", "delay cleared", "delay began, transit → hub"):
        await page.keyboard.press("[")
        await expect(page.locator("#past")).to_contain_text(re.compile(f"^The past: .*{happened}"))
    await page.reload()
    await expect(flags).to_have_text(["+40 ms delay"])
    await expect(page.locator("#alerts")).to_be_empty()
    await expect(page.locator("#panel")).to_contain_text("IncidentsThere had been none")
    await transit.click()
    await expect(page.locator("#panel")).to_contain_text("+40 ms delay, transit → hub")
    assert "at=2" in page.url

    await page.get_by_role("link", name="Back to now 2 problems").click()
    await expect(flags).to_have_text(["50% loss"])
    await expect(page.locator("#past")).to_be_hidden()
    await page.goto(page.url.partition("#")[0] + "#at=99")
    await expect(page.locator("#panel")).to_contain_text(re.compile("may have expired.*the present one"))


async def test_a_pair_has_a_painted_chart_and_names_stay_text(visit, marked_up):
    pair = (f"{MARKUP}lte", f"{MARKUP}shop")
    page = await visit(
        marked_up.view, urlencode({"source": pair[0], "receiver": pair[1]}), color_scheme="light"
    )
    lost = marked_up.view.report.paths[pair].lost
    await expect(page.locator(".readout")).to_contain_text(f"{lost} of 30 probes lost")
    await expect(page.locator(".key")).to_contain_text("1 move2 troubles")
    await expect(page.locator(".ladder")).to_contain_text("8 ms · 3 of 10 unanswered")
    await expect(page.locator("#panel")).to_contain_text("not the path's")
    for number, colour in enumerate(([21, 96, 189], [192, 34, 44])):  # the mean's line, and the loss
        assert (
            await page.locator("canvas")
            .nth(number)
            .evaluate(
                """(canvas, colour) => {
                const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
                return data.some((_, at) => colour.every((part, by) => data[at + by] === part));
            }""",
                colour,
            )
        )
    await page.locator(".u-over").last.hover(position={"x": 3, "y": 20})
    await expect(page.locator(".readout")).to_contain_text("0 of 5 probes lost")

    await page.locator("#map .flag text").click()
    await expect(page.locator("#panel")).to_contain_text(f"{MARKUP}metro → {MARKUP}core")
    await page.get_by_role("link", name="map", exact=True).click()
    await expect(page.locator("#past")).to_contain_text(f"loss began, {MARKUP}metro")
    assert await page.locator("img[src=x]").count() == 0


async def test_troubles_show_inside_folds_and_off_the_primarys_tree(visit, crowded):
    page = await visit(crowded.view)
    await expect(page.locator("#legend")).to_contain_text("The tree of s0")
    await expect(page.locator("#map .halo.inner")).to_have_count(2)
    assert set(await page.locator("#map .flag text").all_text_contents()) == {"20% loss", "Outage"}
    await expect(page.locator("#map .source .label")).to_have_text(["s0", "s2"])
    await expect(page.locator("#map .fold:has(.triangle)")).to_have_count(2)
