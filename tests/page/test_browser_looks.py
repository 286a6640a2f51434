"""The verdict, the networks and the report in a browser, with their looks measured."""

import re
from dataclasses import replace

import pytest
from playwright.async_api import expect

from monitord.lab.demo import demo_scenario, demo_settings
from monitord.lab.simulator import Simulator
from monitord.model.networks import Network, Owner, Owners
from monitord.views.html_report import render_report
from monitord.views.names import Names
from monitord.views.verdicts import verdict_documents
from tests.support import published
from tests.support.pasts import Past, material_of, trouble_on, troubled_reroute
from tests.support.recordings import replayed
from tests.support.rounds import one_round

pytestmark = [pytest.mark.needs("chromium"), pytest.mark.asyncio(loop_scope="module")]

PHONE = {"width": 360, "height": 640}
MARKUP = "</title><img src=x>\"'&amp;"
CORE, MOBILE = Network(64500, f"Core{MARKUP}"), Network(64501, "Mobile")

BROKEN_ADDRESSES = r"""() => {
    const [texts, range, found] = [document.createTreeWalker(document.body, 4), new Range(), []];
    while (texts.nextNode()) {
        const text = texts.currentNode;
        for (const { 0: address, index } of text.data.matchAll(/\d+(\.\d+){3}|2001:[\da-f:]+/g)) {
            range.setStart(text, index);
            range.setEnd(text, index + address.length);
            found.push([address, new Set([...range.getClientRects()].map(({ top }) => top)).size]);
        }
    }
    if (!found.some(([, lines]) => lines)) throw new Error("no address is shown");
    return found.filter(([, lines]) => lines > 1);
}"""
LABELS_ON_LINKS = """([labels, links]) => {
    const frames = [...document.querySelectorAll(labels)].map((each) => [each, each.getBoundingClientRect()]);
    const [lines, found] = [document.querySelectorAll(links), new Set()];
    if (!frames.length || !lines.length) throw new Error("nothing is drawn");
    for (const line of lines) {
        const [matrix, length] = [line.getScreenCTM(), line.getTotalLength()];
        for (let along = 0; along < length; along += 6) {
            const { x, y } = line.getPointAtLength(along).matrixTransform(matrix);
            for (const [label, { left, right, top, bottom }] of frames) {
                if (left < x && x < right && top < y && y < bottom) found.add(label.textContent);
            }
        }
    }
    return [...found];
}"""
SPILLS_SIDEWAYS = "document.documentElement.scrollWidth > innerWidth"


def owners_by_name(routers, graph):
    def owner(router):
        name = Names(routers).name(router.addresses)
        if name == "ams-transit":
            return Owner(CORE, (MOBILE,))
        return Owner(MOBILE) if name.startswith("mobile") else Owner(CORE) if "core" in name else None

    return Owners(True, {router.id: owner(router) for router in graph.routers.values() if router.addresses})


@pytest.fixture
def demo():
    network = demo_scenario()
    routers = demo_settings(network)["routers"]
    report = one_round(Simulator(network), routers=routers)
    report = replace(
        report, topology=report.topology._replace(owners=owners_by_name(routers, report.topology.graph))
    )
    return Past(1, routers).add(report, troubles=[trouble_on(report, ("fibre", "shop"), 5)]).view


@pytest.fixture
def long_addresses():
    core, edge, end = (f"2001:db8:aaaa:bbbb:cccc:dddd:eeee:{last}" for last in ("1001", "2001", "3001"))
    paths = f"dsl: 203.100.113.101 {core} {edge} {end}", f"lte: 192.100.200.101 {core} {edge} {end}"
    return published.view(
        replayed(*paths).report, [published.event(1, old=("192.100.200.202",), new=(core,))]
    )


@pytest.fixture
def marked_up():
    return troubled_reroute(MARKUP).view


async def test_the_verdict_comes_first_at_every_width_and_a_click_shows_it_on_the_map(visit, marked_up):
    page = await visit(marked_up)
    verdicts = verdict_documents(marked_up.report, marked_up.names)
    await expect(page.locator("#verdict .sentence")).to_have_text([each["summary"] for each in verdicts])
    first = page.locator("#verdict .verdict").first
    for size in (page.viewport_size, PHONE):
        await page.set_viewport_size(size)
        await expect(first).to_be_in_viewport(ratio=1)
        assert (await first.bounding_box())["y"] < (await page.locator("#alerts").bounding_box())["y"]
        assert not await page.evaluate(SPILLS_SIDEWAYS)

    await first.click()
    await expect(page.locator("#map .router.chosen")).to_have_accessible_name(re.compile("metro"))
    await expect(page.locator("#map .router.chosen")).to_be_in_viewport()
    lit = await page.locator(".strand.lit").evaluate_all("all => all.map(each => each.dataset.source)")
    assert set(lit) == {f"{MARKUP}dsl", f"{MARKUP}lte"}
    await page.locator("#verdict .all").click()
    await expect(page.locator("#panel .card")).to_have_count(len(verdicts))
    assert await page.locator("img[src=x]").count() == 0


async def test_a_past_moment_has_its_own_verdict_or_none(visit, marked_up, withheld):
    async def as_first_stored(route):
        await route.fulfill(json=await (await route.fetch()).json() | {"verdicts": None})

    page = await visit(marked_up, "at=1")
    band = page.locator("#verdict")
    await expect(band).to_contain_text(re.compile("^As of .*hub"))
    await expect(band).not_to_contain_text("metro")
    await page.route("**/api/v1/map?moment=2", as_first_stored)
    await page.keyboard.press("]")
    await expect(band).to_have_text("No verdict was kept for this moment.")
    await page.evaluate("location.hash = 'at=99'")
    await expect(page.locator("#panel")).to_contain_text("may have expired")
    await expect(band).to_be_empty()
    await page.keyboard.press("n")
    await expect(band).to_contain_text(re.compile("^Shared.*metro"))
    withheld.add("/")
    await expect(band).to_contain_text(re.compile("^As of .*metro"))


async def test_routers_are_grouped_by_network_and_no_label_lies_on_a_link(visit, demo):
    page = await visit(demo)
    plots = await page.locator(".plot").evaluate_all("all => all.map(each => each.dataset.network)")
    assert (plots.count(CORE.label), plots.count(MOBILE.label)) == (8, 2)
    border = page.locator("#map .router", has_text="ams-transit")
    await expect(border.locator(".doubt")).to_have_text("or Mobile")
    await expect(page.locator(".plot.border")).to_have_count(1)
    await expect(page.locator("#map .owner", has_text="Mobile")).to_have_count(1)
    labels = "#map .router > text, #map .tag rect, #map .flag rect"
    assert await page.evaluate(LABELS_ON_LINKS, [labels, "#map .strand, #map .trunk"]) == []

    await border.click()
    await expect(page.locator("#panel dl")).to_contain_text(f"{CORE.label} or {MOBILE.label}In doubt")
    await page.locator("#panel").get_by_role("link", name=MOBILE.label).click()
    await expect(page.locator("#panel dl")).to_have_text("Crossed byltePerhaps byams")
    assert await page.locator("img[src=x]").count() == 0


async def test_no_address_breaks_across_lines(visit, long_addresses):
    page = await visit(long_addresses)
    desk = page.viewport_size
    for title in ("Incidents", "Before"):
        await expect(page.locator("#panel h3", has_text=title)).to_be_visible()
        for size in (PHONE, desk):
            await page.set_viewport_size(size)
            assert await page.evaluate(BROKEN_ADDRESSES) == []
            assert not await page.evaluate(SPILLS_SIDEWAYS)
        await page.evaluate("document.querySelector('#panel .card')?.click()")


async def test_the_report_needs_no_script_and_no_other_file(
    browser, tmp_path, demo, marked_up, long_addresses
):
    page = await browser.new_page(viewport=PHONE)
    noticed = []
    page.on("request", lambda asked: noticed.append(asked.url))
    page.on("console", lambda line: noticed.append(line.text))
    for number, view in enumerate((demo, long_addresses, marked_up)):
        file = tmp_path / f"{number}.html"
        file.write_text(render_report(material_of(view)))
        await page.goto(file.as_uri())
        assert noticed.pop() == file.as_uri() and not noticed
        await expect(page.locator(".verdict .standing").first).to_be_in_viewport(ratio=1)
        await expect(page.locator("svg .shared rect").first).to_have_css("stroke", "rgb(192, 34, 44)")
        assert await page.locator("script, img").count() == 0
        assert await page.evaluate(BROKEN_ADDRESSES) == []
        assert not await page.evaluate(SPILLS_SIDEWAYS)
    await expect(page.locator("h1")).to_contain_text(MARKUP)
    await page.evaluate(
        "document.body.insertAdjacentHTML('beforeend', '<img src=x><b style=color:red>x</b>')"
    )
    await expect(page.locator("body > b")).not_to_have_css("color", "rgb(255, 0, 0)")
    await page.close()
