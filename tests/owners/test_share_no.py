"""`share_no`, on the demo's carriers and on small networks of its own."""

import re

import pytest

from monitord.lab.demo import advance, demo_scenario, demo_settings
from monitord.lab.scenario import Scenario
from monitord.lab.simulator import Simulator
from monitord.owners import cymru
from monitord.views.names import Names
from monitord.views.verdicts import verdict_documents
from tests.support.lab.announcements import Announcement, iptoasn_table
from tests.support.prometheus import eventually
from tests.support.rounds import in_virtual_time, monitoring, one_round, rounds

# A router's first letter is its network. The receiver's is r.
ASNS = {letter: 64500 + place for place, letter in enumerate("abcr")}
APART = ("a1 a2 r1 r3 r4", "b1 b2 r2 r3")
ONE_CARRIER = ("a1 c1 c2 r1 r3 r4", "b1 c3 c4 r2 r3")
ONE_ROUTER = ("a1 c1 c2 c3 r1 r3 r4", "b1 c4 c2")
ONE_BORDER = ("a1 a2 r3 r4", "b1 b2 r3")


def internet(paths, tmp_path):
    """With its table. c numbers its links to others, and r only its own."""
    network = Scenario(scatter_seed=1)
    for path in paths:
        network.chain(*path.split())
    network.source("a", paths[0].split()[0])
    network.source("b", paths[1].split()[0])
    network.receiver("r", "r4")
    owners = {
        each.network: min((name[0] for name in each.addresses), key="cabr".index) for each in network.segments
    }
    rows = (Announcement(prefix, ASNS[owner], owner.upper()) for prefix, owner in owners.items())
    (tmp_path / "t.tsv").write_text(iptoasn_table(rows))
    return network


def judged(network, table, form, *listed):
    routers = {name: sorted(network.addresses_of(name)) for name in listed if name in network.nodes}
    expectation = {"name": "e", "sources": ["a", "b"], "share_no": form, "except": listed}
    options = {"expectations": [expectation], "routers": routers, "asn_database": table}
    return one_round(Simulator(network), **options).outcomes[0]


@pytest.mark.parametrize(
    ("paths", "form", "listed", "broken", "words"),
    [
        (APART, "router", [], False, "a and b share no router but the receiver's own"),
        (APART, "network", [], False, "a and b share no network but the receiver's own"),
        (ONE_BORDER, "router", [], False, "share no router"),
        (ONE_CARRIER, "router", [], False, "share no router"),
        (ONE_CARRIER, "network", [], True, "a and b share C (AS 64502); expected no network"),
        (ONE_CARRIER, "network", ["as64502"], False, "and those listed"),
        (ONE_CARRIER, "network", ["c1"], True, "C (AS 64502)"),
        (ONE_ROUTER, "router", [], True, "expected no router but the receiver's own"),
        (ONE_ROUTER, "router", ["AS64502"], False, "and those listed"),
        (ONE_ROUTER, "router", ["c2"], True, "and those listed"),
        (ONE_ROUTER, "router", ["c2", "c3"], None, "nothing shows whether that is one of those"),
        (ONE_ROUTER, "router", ["c2", "c3", "r1"], False, "and those listed"),
    ],
)
def test_what_breaks_and_what_keeps_it(tmp_path, paths, form, listed, broken, words):
    outcome = judged(internet(paths, tmp_path), tmp_path / "t.tsv", form, *listed)
    assert outcome.broken is broken and words in outcome.detail, outcome


@pytest.mark.parametrize(
    ("paths", "standing", "sentence"),
    [
        (APART, "apart", r"a and b are apart until the receiver's own network, toward r\."),
        (ONE_BORDER, "apart", r"a and b are apart until the receiver's own network, toward r\."),
        (ONE_CARRIER, "shared", r"a and b share C \(AS 64502\) from hop 2, though no router .+, toward r\."),
        (ONE_ROUTER, "shared", r"a and b share C \(AS 64502\) from hop 2, and the router .+, toward r\."),
    ],
)
def test_the_verdict_says_the_same(tmp_path, paths, standing, sentence):
    report = one_round(Simulator(internet(paths, tmp_path)), asn_database=tmp_path / "t.tsv")
    [verdict] = verdict_documents(report, Names())
    assert verdict["standing"] == standing and re.fullmatch(sentence, verdict["summary"])


@pytest.mark.parametrize(("listed", "broken"), [([], True), (["AS64501"], False), (["AS64999"], False)])
def test_a_company_breaks_it_and_any_of_its_numbers_excuses_it(tmp_path, listed, broken):
    expectation = {"name": "e", "sources": ["a", "b"], "share_no": "network", "except": listed}
    report = one_round(
        Simulator(internet(APART, tmp_path)),
        expectations=[expectation],
        asn_database=tmp_path / "t.tsv",
        companies={"Both": ["AS64500", "AS64501", "AS64999"]},
    )
    assert report.outcomes[0].broken is broken
    assert ("share Both (AS 64500 and AS 64501)" in report.outcomes[0].detail) is broken


@pytest.mark.parametrize("form", ["router", "network"])
def test_a_network_that_holds_both_sources_is_not_exempt_as_the_receivers(tmp_path, form):
    network = internet(APART, tmp_path)
    (tmp_path / "t.tsv").write_text(iptoasn_table([Announcement(network.pool, 64500, "A")]))
    outcome = judged(network, tmp_path / "t.tsv", form)
    assert outcome.broken and "is the sources' too" in outcome.detail
    assert judged(network, tmp_path / "t.tsv", form, "AS64500").broken is False


def test_with_no_owners_only_the_last_router_is_the_receivers(tmp_path):
    outcome = judged(internet(APART, tmp_path), None, "router")
    assert outcome.broken and "but the receiver's last, since its network is not known" in outcome.detail
    assert judged(internet(APART, tmp_path), None, "router", "r3").broken is False


@pytest.mark.parametrize("form", ["router", "network"])
def test_silence_that_may_hide_something_shared_is_no_all_clear(tmp_path, form):
    network = internet(ONE_ROUTER, tmp_path)
    for name in ("c1", "c2", "c3", "c4", "r1"):
        network.node(name).silent = True
    assert judged(network, tmp_path / "t.tsv", form).broken is None
    network = internet(APART, tmp_path)
    network.node("r").silent = True
    assert judged(network, tmp_path / "t.tsv", form).broken is None


@in_virtual_time
async def test_the_demos_uplinks_come_to_share_a_carrier():
    network = demo_scenario()
    async with monitoring(Simulator(network), **demo_settings(network)) as monitor:
        before, _ = await rounds(monitor)
        advance(network, 1)
        after, _ = await rounds(monitor, 3)
    assert [each.broken for each in before.outcomes + after.outcomes] == [False, False, True, True]
    assert "Example Fibre (AS 64496)" in after.outcomes[0].detail


@pytest.mark.parametrize(
    ("paths", "form", "broken"), [(APART, "router", False), (ONE_CARRIER, "network", True)]
)
@pytest.mark.parametrize("fault", [OSError("no answer"), []], ids=["dead", "denies all"])
@in_virtual_time
async def test_look_ups_that_fail_flip_nothing(tmp_path, paths, form, broken, fault):
    network, now, is_down = internet(paths, tmp_path), 0.0, True
    rows = [line.split("\t") for line in (tmp_path / "t.tsv").read_text().splitlines()]
    prefixes = {str(each.network[0]): each.network for each in network.segments}
    asns = {str(address): asn for first, _, asn, *_ in rows for address in prefixes[first]}

    def resolver(name):
        if is_down and isinstance(fault, OSError):
            raise fault
        asn = asns.get(".".join(name.split(".")[3::-1]))
        return [f"{asn} | 198.18.0.0/24 | ZZ"] if asn and not is_down else []

    async def standing():
        nonlocal now
        now += cymru.ANSWER_LIFETIME + 1
        await rounds(monitor)
        eventually(lambda: not monitor.directory.service.is_busy, "the look-ups")
        return (await rounds(monitor, 2))[0].outcomes[0].broken

    def forget():
        monitor.directory.service = cymru.Cymru(resolver, lambda: now)
        monitor.directory.configure(None, looks_up=True)

    expectations = [{"name": "e", "sources": ["a", "b"], "share_no": form}]
    async with monitoring(Simulator(network), asn_lookup=True, expectations=expectations) as monitor:
        forget()
        assert await standing() is None
        is_down = False
        assert await standing() is broken
        is_down = True
        assert await standing() is broken
        forget()  # as a restart does
        assert await standing() is (broken or None)
