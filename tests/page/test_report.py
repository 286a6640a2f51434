"""`monitord report`, from a daemon's state and from recordings."""

import contextlib
import html
import ipaddress
import re
import socket
from dataclasses import replace

import pytest
from typer.testing import CliRunner

from monitord.cli import app
from monitord.config import EventSettings, HistorySettings
from monitord.lab.scenario import Scenario
from monitord.lab.simulator import Simulator
from monitord.model.errors import InputError, MonitordError
from monitord.model.report import Vitals
from monitord.round.memory import capture
from monitord.store.store import Store
from monitord.views.html_report import Material, Scope, contents, render_report
from monitord.views.names import Names
from monitord.views.verdicts import verdict_documents
from probes.model import ProbeError
from tests.support.daemon import write_config
from tests.support.fleet import wait_until
from tests.support.lab.announcements import Announcement
from tests.support.lab.dns_server import CymruServer
from tests.support.lab.virtual_time import run_in_virtual_time
from tests.support.pasts import material_of, troubled_reroute
from tests.support.recordings import replayed
from tests.support.rounds import monitoring, one_round, settings_for
from tests.support.stories import wide_network

SECRET_FILE = "/etc/private/agent-token"


def report(*arguments):
    return CliRunner().invoke(app, ["report", *map(str, arguments)], catch_exceptions=False).stdout


def text_of(document, section):
    (markup,) = re.findall(rf'<section id="{section}">(.*?)</section>', document, re.DOTALL)
    return " ".join(html.unescape(re.sub("<[^>]*>", "", markup)).split())


def apart_but_for_the_last_router():
    network = Scenario()
    for name in ("dsl", "lte"):
        network.source(name, f"{name}-gw")
        network.chain(f"{name}-gw", f"{name}-core", "edge")
    network.receiver("shop", "edge")
    return network


def stored(folder, rounds, *, meddle=lambda monitor: None, edit=lambda memory: memory, **options):
    """Runs what the daemon runs, and gives its config's file and its last report."""
    lab = Simulator(apart_but_for_the_last_router(), round_trip=0.02)

    async def run(store):
        async with monitoring(lab, **options) as monitor:
            for _ in range(rounds):
                measured = (await monitor.run_round()).report
                meddle(monitor)
            store.recorder.record(measured, [], HistorySettings())
            store.save(
                edit(capture(monitor, Vitals(), measured.time)), [], [], EventSettings(), measured.time
            )
        return measured

    with contextlib.closing(Store(folder / "state")) as store:
        store.load()
        measured = run_in_virtual_time(run(store))
    return write_config(folder, settings_for(lab, state_dir="state", **options)), measured


def test_from_the_state_it_has_the_last_rounds_verdict_names_and_times_and_asks_nobody(tmp_path, monkeypatch):
    hostnames = dict.fromkeys(apart_but_for_the_last_router().addresses_of("edge"), "edge.example.net")
    config, measured = stored(
        tmp_path,
        4,
        meddle=lambda monitor: setattr(monitor, "hostnames", hostnames),
        reverse_dns=True,
        notify=[{"webhook": "http://127.0.0.1:1/secret-path"}],
    )
    wanted = []
    monkeypatch.setattr("monitord.owners.lookups.Lookups.want", lambda _, keys: wanted.extend(keys))
    monkeypatch.setattr(socket, "getaddrinfo", lambda *query: wanted.append(query))
    report("-c", config, "-o", tmp_path / "paths.html")
    document = (tmp_path / "paths.html").read_text()
    (verdict,) = verdict_documents(measured, Names())
    assert verdict["standing"] == "apart"
    assert f"Apart {verdict['summary']}" in text_of(document, "verdict")
    assert re.search(r"3 [\d.]+ \d+ ms edge.example.net .* are one router, as", text_of(document, "evidence"))
    assert not wanted
    assert not [each for each in ("secret-path", str(tmp_path)) if each in document]


def test_what_the_last_round_could_not_check_is_not_called_apart_and_its_reason_stays_private(tmp_path):
    def take_down(monitor):
        async def refuse():
            raise ProbeError(f"cannot read {SECRET_FILE}")

        monitor.vantage_points["lte"].prober.open = refuse
        monitor.vantage_points["lte"].fail(ProbeError(f"cannot read {SECRET_FILE}"))

    config, measured = stored(tmp_path, 2, meddle=take_down)
    assert SECRET_FILE in verdict_documents(measured, Names())[0]["summary"]
    document = report("-c", config)
    assert re.match("Verdict Unknown .* lte was down", text_of(document, "verdict"))
    assert SECRET_FILE not in document


def test_state_that_does_not_say_what_was_checked_proves_nothing_apart(tmp_path):
    config, _ = stored(tmp_path, 1, edit=lambda memory: memory | {"checks": {}})
    assert text_of(report("-c", config), "verdict").startswith("Verdict Unknown")


@pytest.mark.lab
def test_the_owners_that_the_daemon_looked_up_are_named_without_a_query(tmp_path):
    def wait_for_owners(monitor):
        def are_named():
            answers = monitor.directory.service.answers()
            return all(
                answers.get(each, [(0, None)])[0][1] for each in monitor.analyzer.routers.graph.addresses
            )

        wait_until(are_named, "the look-ups")

    everything = Announcement(ipaddress.ip_network("198.18.0.0/15"), 64500, "Only Carrier")
    with CymruServer([everything]) as server:
        config, _ = stored(tmp_path, 2, meddle=wait_for_owners, asn_lookup=True)
        asked = list(server.asked)
        document = report("-c", config)
        assert server.asked == asked
    assert re.match("Verdict Shared .*Only Carrier", text_of(document, "verdict"))


def test_from_recordings_it_shows_which_hops_are_one_router_and_why(tmp_path):
    paths = {
        "dsl": ["198.18.1.1", "198.18.3.1", "198.18.4.1"],
        "lte": ["198.18.2.1", "198.18.2.5", "198.18.3.9"],
    }
    paths["lte"].append("198.18.4.1")
    for source, hops in paths.items():
        lines = [f" {ttl}  {hop}  {ttl}.5 ms" for ttl, hop in enumerate([*hops, "198.18.9.9"], 1)]
        header = "traceroute to 198.18.9.9 (198.18.9.9), 30 hops max, 60 byte packets"
        (tmp_path / source).write_text("\n".join([header, *lines, ""]))
    files = [f"{source}={tmp_path / source}" for source in paths]
    document = report(*files, "--router", "hub=198.18.3.1,198.18.3.9")
    assert re.match("Verdict Shared dsl and lte share the router hub", text_of(document, "verdict"))
    row = "2 198.18.3.1 2.5 ms hub 3 198.18.3.9 3.5 ms hub Hops 2 and 3 are one router, as the operator"
    assert row in text_of(document, "evidence")
    assert "not looked for" in text_of(document, "troubles")
    assert str(tmp_path) not in document
    doubted = "198.18.3.9 3.5 ms likely router 198.18.3.1 Hops 2 and 3 may be one router"
    assert doubted in text_of(report(*files), "evidence")

    with pytest.raises(InputError, match="made from this file"):
        report(*files, "-o", tmp_path / "lte")
    with pytest.raises(InputError, match=r"no receiver is named 'shop'; choose from 198\.18\.9\.9"):
        report(*files, "--receiver", "shop", "-o", tmp_path / "paths.html")
    assert sorted(each.name for each in tmp_path.iterdir()) == ["dsl", "lte"]


def test_with_nothing_to_report_it_says_what_to_do(tmp_path):
    config = write_config(
        tmp_path, {"sources": [{"name": "a"}], "receivers": ["127.0.0.2"], "state_dir": "no"}
    )
    with pytest.raises(MonitordError, match="holds no round of this config; start the daemon"):
        report("-c", config)
    with pytest.raises(InputError, match="--primary is for recordings"):
        report("-c", config, "--primary", "a")


def test_routers_that_two_paths_cross_in_opposite_orders_are_all_shown():
    measured = replayed("a: 1.1 5.1 6.1 7.1 8.1 9.9", "b: 2.1 6.1 5.1 3.1 8.1 9.9").report
    evidence = text_of(render_report(Material(measured, Names(), [], [], is_recorded=True)), "evidence")
    assert re.findall(r"Hops (\d) and (\d) are one", evidence) == [("3", "2"), ("2", "3"), ("5", "5")]
    assert len(re.findall(r"\d 198\.18\.\d\.\d", evidence)) == 12


def test_it_has_the_troubles_and_incidents_in_utc_and_narrowing_hides_all_others():
    material = material_of(troubled_reroute("x-").view)
    material = material._replace(report=replace(material.report, time=86400.0))
    whole = render_report(material)
    assert "1970-01-02 00:00:00 UTC" in whole
    assert re.search(
        r"Loss of up to 50%.*Not over.*delay of up to 40 ms.*It has cleared", text_of(whole, "troubles")
    )
    assert re.search("UTC Redundancy lost.*Before: .*After: ", text_of(whole, "incidents"))
    assert "x-far" in whole and "x-mail" in whole

    narrow = render_report(material, Scope({"x-dsl", "x-lte"}, {"x-shop"}))
    assert not re.search("x-far|x-mail", narrow)
    assert "x-dsl, x-lte toward x-shop" in text_of(narrow, "troubles").replace("x-lte, x-dsl", "x-dsl, x-lte")
    unhurt = render_report(material, Scope({"x-far"}, {"x-shop"}))
    assert "x-dsl and x-far" in text_of(unhurt, "verdict")
    assert "x-dsl and x-lte" not in unhurt
    assert "None is on record" in text_of(unhurt, "troubles")


def test_a_large_network_gives_a_short_report_that_counts_what_it_left_out():
    measured = one_round(Simulator(wide_network(10, regions=5, towns=4, receivers_in_a_town=2)))
    document = render_report(Material(measured, Names(), [], [], is_recorded=False))
    assert len(document) < 200_000
    assert document.count("<table>") == contents.MOST_CASES
    about = text_of(document, "about")
    assert "verdicts on 15 of 45 pairs" in about
    assert re.search(r"evidence for 12 of \d+ findings \d+ of 400 paths on its map", about)
