"""What the last release served and sent is still there. `released.txt` is frozen: it only ever gains."""

from dataclasses import replace
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families

from monitord.daemon.server import make_app
from monitord.model.events import Notification, TroubleNotice
from monitord.notify.bodies import forms_of
from probes.model import ProberStats
from tests.support import published, stories

ROUTES = ["topology", "events", "incidents", "map", "routers", "status", "pair?source=lte&receiver=shop"]


def keys_in(value, place):
    if isinstance(value, dict):
        for key, each in value.items():
            yield place, key
            yield from keys_in(each, f"{place}.{key}")
    elif isinstance(value, list | tuple):
        for each in value:
            yield from keys_in(each, place)


@pytest.fixture
def view():
    return stories.reroute().view()


async def names_offered(view, connect):
    trouble = published.trouble(pairs=(("lte", "shop"),))
    view.report, view.hop_metrics = replace(view.report, troubles=(trouble,)), True
    view.vitals.probers = {"lte": ProberStats()}
    client = await connect(view)
    routes = {each.canonical for each in make_app(view).router.resources()}
    names = {("routes", each) for each in routes if not each.startswith("/static/")}
    for route in ROUTES:
        document = await (await client.get(f"/api/v1/{route}")).json()
        names.update(keys_in(document, route.partition("?")[0]))
    notice = TroubleNotice("started", trouble, 0.0, 0.0, ("critical",))
    for place, notification in (
        ("incident-body", Notification(1, "", list(view.log))),
        ("trouble-body", Notification(2, "", [], notice=notice)),
    ):
        names.update(keys_in(forms_of(notification, view.names, 100)[0], place))
    for family in text_string_to_metric_families(await (await client.get("/metrics")).text()):
        if family.name.startswith("monitord_"):
            names.add((family.name, family.type))
            # As one word, since a further label makes another series.
            names.update((family.name, f"{{{','.join(sorted(each.labels))}}}") for each in family.samples)
    return names


async def test_every_released_route_key_and_metric_is_still_offered(view, connect):
    lines = map(str.split, Path(__file__).with_name("released.txt").read_text().splitlines())
    released = {(place, name) for place, *names in lines for name in names}
    assert len(released) > 400
    assert released - await names_offered(view, connect) == set()
