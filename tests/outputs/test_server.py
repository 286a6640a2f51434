import base64
import json

import aiohttp
import pytest

from monitord.config import Web
from monitord.model.changes import ChangesInMemory
from monitord.model.errors import InputError
from monitord.model.pairs import SinglePointsOfFailure
from monitord.model.report import Cost, Join, Outcome, Status
from monitord.views.document import topology_document
from monitord.views.names import Names
from tests.support.published import BRANCHING, JOINING, JOINING_ALIAS, NEW, change, event, report, view


async def get(client, path, **parameters):
    response = await client.get(f"/api/v1/{path}", params=parameters)
    assert response.status == 200
    return await response.json()


async def pages(client, path, **parameters):
    found = []
    for _ in range(50):
        page = await get(client, path, **parameters)
        found.append(page[path])
        if page["next"] is None:
            return found
        parameters["before"] = page["next"]
    raise AssertionError("the pages do not end")


async def test_the_topology_document(connect):
    outcome = Outcome("diverse", "shop", True, "they share 2 hops")
    published = report(cost=Cost(1, 41, 0.8), down={"ams": "no route"}, outcomes=(outcome,))
    exact = published.topology.joins["ams", "shop"]
    steps = (exact.match.steps[0], *(each._replace(proven=False) for each in exact.match.steps[1:]))
    doubtful = exact.match._replace(least=1, most=3, steps=steps)
    published.topology.joins["ams", "shop"] = exact._replace(match=doubtful)
    published.topology.joins["ams", "mail"] = Join("ams", "mail", Status.UNKNOWN, reason="no answer")
    results = published.topology.results
    only_the_last = SinglePointsOfFailure(results["shop"].points_of_failure.routers[1:], is_whole=False)
    results["shop"] = results["shop"]._replace(points_of_failure=only_the_last)
    results["mail"] = results["mail"]._replace(points_of_failure=None)
    document = await get(await connect(view(published, routers={"<core>": [JOINING_ALIAS]})), "topology")
    known, unknown = document.pop("joins")
    router = [JOINING, JOINING_ALIAS]
    assert "operator" in known.pop("evidence")
    assert known == {
        "source": "ams",
        "receiver": "shop",
        "status": "exact",
        "link": "trunk",
        "candidates": ["trunk"],
        "overruled": None,
        "inferred_ttls": [],
        "other_inferred_ttls": [],
        "router": router,
        "router_name": "<core>",
        "other_routers": [],
        "shared_hops": 2,
        "shared_hops_range": [1, 3],
        "shared_routers": [
            {"router": ["203.0.113.1"], "ttl": 1, "other_ttl": 1, "certain": False, "every_flow": False},
            {"router": router, "ttl": 2, "other_ttl": 2, "certain": False, "every_flow": False},
            {"router": [BRANCHING], "ttl": 3, "other_ttl": 3, "certain": True, "every_flow": True},
        ],
        "shared_networks": [],
        "flows": "some",
        "violations": [],
        "reason": None,
        "stale": False,
        "first_merge": {"with": "fra", "router": router, "shared_hops": 2},
    }
    assert {key: value for key, value in unknown.items() if value} == {
        "source": "ams",
        "receiver": "mail",
        "status": "unknown",
        "flows": "some",
        "reason": "no answer",
    }
    assert document.pop("single_points_of_failure") == {"shop": [[BRANCHING]]}
    assert document.pop("more_points_of_failure_possible") == ["shop", "mail"]
    assert [each["standing"] for each in document.pop("verdicts")] == ["shared"]
    assert document == {
        "schema": 1,
        "provisional": False,
        "looks_for_troubles": False,
        "unjudged_pairs": None,
        "troubles": [],
        "paths": [],
        "time": 1000.0,
        "primary": "fra",
        "departures": [],
        "balanced_paths": [],
        "sources": [
            {"name": "fra", "up": True, "reason": None, "exits": [], "warnings": []},
            {"name": "ams", "up": False, "reason": "no route", "exits": [], "warnings": []},
        ],
        "silences": [],
        "switched_receivers": [],
        "explored_paths": [],
        "receivers": [{"name": "shop", "address": "198.18.0.2"}, {"name": "mail", "address": "198.18.0.6"}],
        "tree": [
            {"link": "trunk", "parent": None, "to": [BRANCHING], "receiver": None, "ttl": 3},
            {"link": "leaf0", "parent": "trunk", "to": ["198.18.0.2"], "receiver": "shop", "ttl": 4},
            {"link": "leaf1", "parent": "trunk", "to": ["198.18.0.6"], "receiver": "mail", "ttl": 4},
        ],
        "expectations": [outcome._asdict()],
        "cost": {"quartets": 1, "probes": 41, "seconds": 0.8},
    }


async def test_a_big_document_arrives_whole_and_follows_the_names(connect):
    seen = view(report(receivers=[f"r{n}" for n in range(1001)]))
    client = await connect(seen)
    assert await get(client, "topology") == json.loads(json.dumps(topology_document(seen.report, seen.names)))
    seen.names = Names({"core": [JOINING]})
    assert (await get(client, "topology"))["joins"][0]["router_name"] == "core"


async def test_readiness_and_health(connect):
    seen = view()
    client = await connect(seen)

    async def statuses():
        return [(await client.get(path)).status for path in ("/-/healthy", "/-/ready", "/api/v1/topology")]

    assert await statuses() == [200, 503, 503]
    seen.report, seen.vitals.healthy = report(), False
    assert await statuses() == [503, 200, 200]


@pytest.mark.parametrize("path", ["/", "/metrics", "/api/v1/topology", "/nothing"])
async def test_every_response_has_the_protective_headers(connect, path):
    headers = (await (await connect(view())).get(path)).headers
    assert headers["X-Content-Type-Options"] == "nosniff"
    assert "default-src 'none'" in headers["Content-Security-Policy"]
    assert "unsafe" not in headers["Content-Security-Policy"]


@pytest.mark.parametrize(
    ("parameters", "expected"),
    [
        ({"limit": 2}, [[4, 3], [2, 1]]),
        ({"limit": 1, "source": "lte"}, [[3], [1]]),
        ({"receiver": "r2"}, [[2]]),
        ({"incident": 1}, [[2, 1]]),
        ({"since": 1003}, [[4, 3]]),
        ({"since": "1970-01-01T00:16:44"}, [[4]]),
        ({"source": "nobody"}, [[]]),
    ],
)
async def test_events_are_filtered_and_paged(connect, parameters, expected):
    events = [event(1, source="lte"), event(2), event(3, 3, source="lte"), event(4, 3)]
    found = await pages(await connect(view(events=events, routers={"core": [NEW]})), "events", **parameters)
    assert [[each["id"] for each in page] for page in found] == expected
    assert all(each["after"]["router_name"] == "core" for each in found[0])


async def test_changes_are_filtered_and_paged(connect):
    shown = view()
    assert await pages(await connect(shown), "changes") == [[]]
    shown.change_log = ChangesInMemory([change(1), change(2, "up", "down"), change(3, receivers=["mail"])])
    client = await connect(shown)
    for parameters, expected in (
        ({"limit": 2}, [[3, 2], [1]]),
        ({"limit": 1, "source": "fra"}, [[3], [1]]),
        ({"receiver": "mail"}, [[3]]),
        ({"kind": "source"}, [[2]]),
        ({"since": 1002}, [[3, 2]]),
    ):
        found = await pages(client, "changes", **parameters)
        assert [[each["id"] for each in page] for page in found] == expected
    assert found[0][1] == change(2, "up", "down") | {"summary": "The source ams is down."}


@pytest.mark.parametrize("path", ["events", "incidents", "changes"])
@pytest.mark.parametrize(
    "query",
    [
        "limit=0",
        "limit=1001",
        "limit=",
        "before=x",
        f"incident={2**63}",
        "since=nan",
        "sorce=a",
        "kind=verdicts",
        "limit=1&limit=2",
    ],
)
async def test_a_bad_parameter_is_named(connect, path, query):
    response = await (await connect(view())).get(f"/api/v1/{path}?{query}")
    assert response.status == 400
    assert query.partition("=")[0] in (await response.json())["error"]


async def test_incidents_are_whole_however_their_events_interleave(connect):
    events = [event(1, 1), event(2, 2), event(3, 3, source="lte"), event(4, 3)]
    events += [event(number, 1) for number in range(5, 2500)]
    client = await connect(view(events=events))
    found = await pages(client, "incidents", limit=1)
    assert [(each["incident"], each["event_count"]) for [each] in found] == [(3, 2), (2, 1), (1, 2496)]
    assert found[-1][0]["summary"].startswith("Redundancy lost: toward r1, r5 and 2,494 more, ams")
    assert len(found[-1][0]["events"]) == 100
    [[chosen]] = await pages(client, "incidents", source="lte")
    assert [each["id"] for each in chosen["events"]] == [3, 4]


@pytest.mark.parametrize(
    ("authorization", "status"),
    [
        ("Bearer sesame", 200),
        ("bearer sesame", 200),
        (f"Basic {base64.b64encode('zoë:pä:ss'.encode()).decode()}", 200),
        (f"Basic {base64.b64encode(b'zoe:wrong').decode()}", 401),
        ("Basic sesame", 401),
        ("Bearer sésame", 401),
        ("Bearer", 401),
        ("", 401),
    ],
)
async def test_a_login_guards_all_but_the_health_routes(connect, tmp_path, authorization, status):
    (tmp_path / "token").write_text("sesame\n")
    (tmp_path / "password").write_text("pä:ss\n")
    web = Web(token_file=tmp_path / "token", username="zoë", password_file=tmp_path / "password")
    client = await connect(view(report()), web)
    for path in ("/metrics", "/api/v1/events", "/api/v1/topology", "/-/healthy", "/-/ready"):
        response = await client.get(path, headers={"Authorization": authorization})
        assert response.status == (200 if path.startswith("/-/") else status)
        assert ("WWW-Authenticate" in response.headers) == (response.status == 401)


async def test_tls_with_and_without_client_certificates(connect, identity):
    files = {"cert_file": identity.cert, "key_file": identity.key}
    anyone = await connect(view(), Web(tls=files))
    assert (await anyone.get("/metrics", ssl=identity.client)).status == 200
    strict = await connect(view(), Web(tls={**files, "client_ca_file": identity.cert}))
    with pytest.raises(aiohttp.ClientError):
        await strict.get("/metrics", ssl=identity.client)
    identity.client.load_cert_chain(identity.cert, identity.key)
    assert (await strict.get("/metrics", ssl=identity.client)).status == 200


async def test_a_bad_certificate_is_refused_by_name(connect, identity):
    with pytest.raises(InputError, match=r"key\.pem"):
        await connect(view(), Web(tls={"cert_file": identity.key, "key_file": identity.key}))
