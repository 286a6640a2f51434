"""Each test opens the page with its choice made, so the map cannot change under it."""

import re
from dataclasses import replace

import pytest
from playwright.async_api import expect

from monitord.model.doubts import DoubtKind
from monitord.model.pairs import Coverage
from monitord.views.drawing import draw
from tests.support.published import in_doubt
from tests.support.stories import apart_on_one_flow, balanced

pytestmark = [pytest.mark.needs("chromium"), pytest.mark.asyncio(loop_scope="module")]


@pytest.fixture
def diamond():
    return balanced()


@pytest.fixture
def seemingly_apart():
    return apart_on_one_flow()


def router_choice(story, name):
    nodes = draw(story.after.topology).nodes
    (key,) = (key for key, node in nodes.items() if set(node.addresses) & set(story.routers[name]))
    return f"router={key}"


async def labels(page, selector):
    return sorted(await page.locator(f"#map {selector} .label").all_text_contents())


@pytest.mark.parametrize("choice", ["", "source=b", "receiver=r1", "source=b&receiver=r1"])
async def test_a_diamond_is_drawn_with_thin_branches(visit, diamond, choice):
    page = await visit(diamond.view(), choice)
    assert await labels(page, ".router.some-flows") == ["lower", "upper"]
    assert await labels(page, ".router.weak") == ["fork", "last", "meet"]
    assert await labels(page, ".router:has(.pip.some-join)") == ["fork", "meet"]
    assert await labels(page, ".router:has(.pip.some-share)") == ["lower", "upper"]
    widths = await page.locator('#map .strand[data-source="b"]').evaluate_all(
        "strands => strands.map(each => parseFloat(getComputedStyle(each).strokeWidth))"
    )
    assert sum(width < max(widths) / 2 for width in widths) == 4
    await expect(page.locator("#legend")).to_contain_text("only some flows")
    await expect(page.locator("#legend")).not_to_contain_text("not looked at")


@pytest.mark.parametrize(("name", "words"), [("upper", "some flows"), ("fork", "every flow")])
async def test_a_router_says_which_flows_it_carries(visit, diamond, name, words):
    page = await visit(diamond.view(), router_choice(diamond, name))
    await expect(page.locator("#panel")).to_contain_text(f"Carries{words} of 2 pairs")


async def test_flows_that_were_not_looked_at_are_owned_up_to(visit, diamond):
    topology = diamond.after.topology
    joins = {
        pair: in_doubt(join, DoubtKind.BALANCED, coverage=Coverage.SOME)
        for pair, join in topology.joins.items()
    }
    story = diamond._replace(after=replace(diamond.after, topology=topology._replace(joins=joins)))
    page = await visit(story.view(), router_choice(story, "fork"))
    await expect(page.locator("#panel")).to_contain_text("Carriesevery flow seen of 2 pairs")
    for part in ("#panel", "#legend"):
        await expect(page.locator(part)).to_contain_text("other flows were not looked at")


async def test_a_receiver_shows_the_range_over_all_flows(visit, seemingly_apart):
    page = await visit(seemingly_apart.view(), "receiver=r1")
    await expect(page.locator("#panel")).to_contain_text(re.compile("the receiver · 0 to 1 hops +some flows"))


async def test_a_pair_shows_its_other_ecmp_paths_and_what_only_they_share(visit, seemingly_apart):
    page = await visit(seemingly_apart.view(), "source=b&receiver=r1")
    panel = page.locator("#panel")
    await expect(panel).to_contain_text("Shared0 to 1 hops")
    await expect(panel).to_contain_text("Shared routersnearproven some flows")
    await expect(panel.locator(".stretch")).to_have_text(re.compile(r"^[\d.]+ → near → r1$"))
